package main

import (
	"errors"
	"fmt"
	"io"
	"os/exec"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/demo"
	"example.com/mcnic/internal/netns"
)

func init() { register(newDemoCommand) }

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Join a feed on a private network, and check every step",
		Long: `Plug a simulated card into a snooping Linux bridge, in a network namespace of its
own. Join a feed, send it beside two that share its MAC, and leave. Each step is
checked, and a wrong one gives exit status 1.

Without namespaces, /dev/net/tun or iproute2, it says so and sends the same
frames through the core by replay. The first run builds the simulator.`,
		Example: "  mcnic demo",
		Args:    cobra.NoArgs,
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		outliveReader()
		if netns.Inside() {
			return runDemo(cmd, *asJSON, demo.Prepare())
		}
		err := netns.Rerun(cmd.Context(), []string{"demo", fmt.Sprint("--json=", *asJSON)}, cmd.OutOrStdout(), cmd.ErrOrStderr())
		if errors.Is(err, netns.ErrUnavailable) {
			return runDemo(cmd, *asJSON, err)
		}
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
			return exitStatus(exit.ExitCode())
		}
		return err
	}
	return cmd
}

// demoReport is the demo's result in JSON.
type demoReport struct {
	// NoSwitch says why the frames were replayed instead.
	NoSwitch string      `json:"no_switch,omitempty"`
	Steps    []demo.Step `json:"steps"`
	OK       bool        `json:"ok"`
}

// runDemo uses the switch unless there is an obstacle.
func runDemo(cmd *cobra.Command, asJSON bool, obstacle error) error {
	out := cmd.OutOrStdout()
	report, play := demoReport{Steps: []demo.Step{}}, demo.Switched
	if obstacle != nil {
		notef(cmd, "no switch in this demo, only the filter through replay: %v", obstacle)
		report.NoSwitch, play = obstacle.Error(), demo.Replayed
	}
	building := &buildProgress{terminal: cmd.ErrOrStderr()}
	err := play(cmd.Context(), building, func(step demo.Step) {
		building.stop()
		if report.Steps = append(report.Steps, step); !asJSON {
			printStep(out, step)
		}
	})
	building.stop()
	if report.OK = err == nil; asJSON {
		return errors.Join(err, printJSON(out, report))
	}
	return err
}

func printStep(w io.Writer, step demo.Step) {
	const margin = "      "
	mark := paint(w, green, "ok  ")
	if !step.OK {
		mark = paint(w, red, "FAIL")
	}
	fmt.Fprintf(w, "%s  %s\n", mark, step.Claim)
	if step.Evidence != "" {
		fmt.Fprintf(w, "%s  %s\n", margin, printable(step.Evidence))
	}
	if len(step.Feeds) == 0 {
		return
	}
	t := newTable(margin, "FEED", "SENT", "RECEIVED", "CORE'S COUNTER", "WHY")
	for _, feed := range step.Feeds {
		t.row(margin, feed.Name, feed.Sent, feed.Received, fmt.Sprint(feed.Verdict, " +", feed.Counted), feed.Why)
	}
	_ = t.print(w) // like the lines above
}
