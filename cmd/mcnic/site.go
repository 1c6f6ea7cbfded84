package main

import (
	"io"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/regs"
	"example.com/mcnic/internal/site"
)

// registerLog returns where --log-registers sends its lines, or nil without it.
func registerLog(cmd *cobra.Command) io.Writer {
	if on, _ := cmd.Flags().GetBool("log-registers"); on {
		return cmd.ErrOrStderr()
	}
	return nil
}

// logging returns a machine whose devices obey --log-registers.
func logging(cmd *cobra.Command, machine device.Machine) device.Machine {
	return regs.Logging(machine, registerLog(cmd))
}

// siteFlags are those of the commands that look at a card, its daemon or both.
type siteFlags struct {
	device, socket *string
	asJSON         *bool
}

func addSiteFlags(cmd *cobra.Command) siteFlags {
	f := siteFlags{addDeviceFlag(cmd), addControlFlag(cmd), addJSONFlag(cmd)}
	cmd.Flags().Lookup("device").Usage += " (default the daemon's)"
	return f
}

func (f siteFlags) options(cmd *cobra.Command) (site.Options, error) {
	options := site.Options{Machine: logging(cmd, device.Machine{}), Socket: *f.socket}
	if cmd.Flags().Changed("device") {
		spec, err := options.Machine.Parse(*f.device)
		if err != nil {
			return options, usageError{err}
		}
		options.Device = &spec
	}
	return options, nil
}

// with calls work with what open finds, and closes that.
func (f siteFlags) with(cmd *cobra.Command, open site.Opener, work func(*site.Site) error) error {
	options, err := f.options(cmd)
	if err != nil {
		return err
	}
	s := open(cmd.Context(), options)
	defer s.Close()
	if err := cmd.Context().Err(); err != nil {
		return err
	}
	return work(s)
}

// printResult writes a result as JSON, or else calls text.
func printResult(cmd *cobra.Command, f siteFlags, result any, text func(io.Writer) error) error {
	if *f.asJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	return text(cmd.OutOrStdout())
}

// addFeedFlag gives cmd --vlan, and returns the parser of its arguments.
func addFeedFlag(cmd *cobra.Command) func(args []string) (cam.Feed, error) {
	cmd.Args, cmd.ValidArgsFunction = cobra.ArbitraryArgs, cobra.NoFileCompletions
	vlan := cmd.Flags().String("vlan", "0", "the feed's VLAN, `N`; 0 is untagged")
	return func(args []string) (cam.Feed, error) {
		if len(args) == 0 {
			return cam.Feed{}, usagef("name a feed, such as 239.1.1.1 or 10.0.0.5@232.1.1.1")
		}
		feed, err := cam.ParseFeed(args, *vlan)
		if err != nil {
			return feed, usageError{err}
		}
		return feed, nil
	}
}
