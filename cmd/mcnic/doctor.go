package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/diagnose"
	"example.com/mcnic/internal/site"
)

func init() { register(newDoctorCommand) }

var levelColours = map[string]colour{diagnose.OK: green, diagnose.Skipped: bold, diagnose.Warning: yellow, diagnose.Fault: red}

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check the card, the daemon and the network",
		Long: `Check the core's identity and version, its scratch register, the watchdog, the
tables and their room, and for each VLAN the link, the address, the querier and
the version in force. With --device it also works when there is no daemon.
The exit status is 1 if there is a fault; warnings do not count.`,
		Example: `  mcnic doctor
  mcnic doctor --device pci:01:00.0 --json`,
		Args: cobra.NoArgs,
	}
	f := addSiteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return f.with(cmd, site.Open, func(s *site.Site) error {
			checkup, err := diagnose.Doctor(cmd.Context(), s)
			if err == nil {
				err = printResult(cmd, f, checkup, func(w io.Writer) error { return printCheckup(w, checkup) })
			}
			if err == nil && checkup.Faults > 0 {
				return exitStatus(exitFailed)
			}
			return err
		})
	}
	return cmd
}

func printCheckup(w io.Writer, c diagnose.Checkup) error {
	const levelWidth, indent = 9, 19
	for _, f := range c.Checks {
		label := paint(w, levelColours[f.Level], fmt.Sprintf("%-*s", levelWidth, f.Level)) + fmt.Sprintf("%-*s", indent-levelWidth, f.Name)
		printWrapped(w, label, indent, f.Detail)
		if f.Remedy != "" {
			printWrapped(w, strings.Repeat(" ", indent), indent, "remedy: "+f.Remedy)
		}
	}
	_, err := fmt.Fprintf(w, "\nfaults: %d, warnings: %d\n", c.Faults, c.Warnings)
	return err
}
