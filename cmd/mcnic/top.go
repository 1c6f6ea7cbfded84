package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/progress"
	"example.com/mcnic/internal/top"
)

func init() { register(newTopCommand) }

func newTopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Show the groups' rates, the drops and the table load, live",
		Long: `Show each group's rate with its history, the drops by reason, and the tables' load.
Keys: q quits, s changes the order, / finds a group; arrows and page keys scroll.

In a pipe, or with --once, --json or --log-registers, it measures one interval and
prints one table. Groups in overflow have no counters, and are not listed.`,
		Example: `  mcnic top
  mcnic top --interval 5s | head -20
  mcnic top --device pci:01:00.0 --json`,
		Args: cobra.NoArgs,
	}
	f := addSiteFlags(cmd)
	interval := cmd.Flags().Duration("interval", time.Second, "the `TIME` between readings")
	once := cmd.Flags().Bool("once", false, "print one table, also on a terminal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := f.options(cmd)
		if err = cmp.Or(err, checkInterval("interval", *interval)); err != nil {
			return err
		}
		take := top.SamplerOf(options)
		if !*once && !*f.asJSON && registerLog(cmd) == nil && progress.IsTerminal(cmd.OutOrStdout()) {
			err := top.Run(cmd.Context(), take, *interval)
			if !errors.Is(err, top.ErrTerminal) {
				return err
			}
			notef(cmd, "%v", err)
		}
		rates, err := top.Measure(cmd.Context(), take, *interval)
		if err != nil {
			return err
		}
		if !rates.Counted {
			notef(cmd, "this core has no group counters; 'mcnic groups' lists the joins")
		}
		return printResult(cmd, f, rates, func(w io.Writer) error { return printRates(w, rates) })
	}
	return cmd
}

func printRates(w io.Writer, r top.Rates) error {
	whole := func(rate float64) uint64 { return uint64(math.Round(rate)) }
	fmt.Fprintf(w, "filter %s, %d frames/s passed, %d dropped\n%v\n", printable(r.Filter), whole(r.Passed), whole(r.Dropped), r.Load)
	for _, d := range r.Drops {
		if d.Frames > 0 {
			fmt.Fprintf(w, "%s %d/s, %d in all\n", d.Reason, whole(d.Rate), d.Frames)
		}
	}
	if d := r.Degraded; d.Overflow > 0 {
		fmt.Fprintf(w, "%d groups in overflow are not listed\n", d.Overflow)
	}
	fmt.Fprintln(w)
	t := newTable("GROUP", "VLAN", "PKT/S", "BIT/S", "PACKETS", "BYTES", "PLACEMENT")
	for _, g := range r.Groups {
		t.row(g.Group, g.VLAN, whole(g.PacketRate), whole(g.BitRate), g.Packets, g.Bytes, g.Placement)
	}
	return t.print(w)
}
