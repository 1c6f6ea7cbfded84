package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/diagnose"
	"example.com/mcnic/internal/site"
)

func init() { register(newWhyCommand) }

func newWhyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why [SOURCE@]GROUP",
		Short: "Explain what happens to a feed, and why it may be missing",
		Long: `Follow a frame of a feed: its MAC, who joined, its entry, the rule that decides,
its counters, the last report and the last query. Then name the likely cause of
its absence, and a remedy. With --device it also works when the daemon is dead.
The exit status is 0 whatever the answer; --json gives the cause a fixed name.`,
		Example: `  mcnic why 239.1.1.1
  mcnic why 10.0.0.5@232.1.1.1 --vlan 100
  mcnic why ff3e::8000:1 --device pci:01:00.0 --sample 10s`,
	}
	parseFeed, f := addFeedFlag(cmd), addSiteFlags(cmd)
	sample := cmd.Flags().Duration("sample", time.Second, "watch the counters for this `TIME`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		feed, err := parseFeed(args)
		if err = cmp.Or(err, checkInterval("sample", *sample)); err != nil {
			return err
		}
		return f.with(cmd, site.Open, func(s *site.Site) error {
			e, err := diagnose.Why(cmd.Context(), s, feed, *sample)
			if err != nil {
				return err
			}
			return printResult(cmd, f, e, func(w io.Writer) error { return printExplanation(w, e) })
		})
	}
	return cmd
}

func printExplanation(w io.Writer, e diagnose.Explanation) error {
	const indent = 10
	say := func(c colour, label, text string) {
		printWrapped(w, paint(w, c, fmt.Sprintf("%-*s", indent, label)), indent, text)
	}
	for _, step := range e.Steps {
		say(bold, step.Name, step.Detail)
	}
	for _, f := range e.Also {
		say(yellow, "also", f.Detail)
	}
	_, err := fmt.Fprintln(w)
	say(levelColours[e.Level], "cause", e.Detail)
	if e.Remedy != "" {
		say(bold, "remedy", e.Remedy)
	}
	return err
}
