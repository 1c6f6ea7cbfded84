package main

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/stats"
	"example.com/mcnic/regmap"
)

func init() { register(newStatsCommand) }

func newStatsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stats",
		Short: "Show every counter by name",
		Long: `Show the counters of the core, of the daemon, and of IGMP and MLD on each VLAN.
With --device and no daemon, show the core's. "mcnic regs list" says what they count.`,
		Example: `  mcnic stats --nonzero
  mcnic stats --device pci:01:00.0 --json`,
		Args: cobra.NoArgs,
	}
	f := addSiteFlags(cmd)
	nonzero := cmd.Flags().Bool("nonzero", false, "leave the counters that are 0 out of the table")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return f.with(cmd, site.OpenEither, func(s *site.Site) error {
			all, err := stats.Read(s)
			if err != nil {
				return err
			}
			if all.Fault != "" {
				notef(cmd, "the core's counters are missing: %s", all.Fault)
			}
			return printResult(cmd, f, all, func(w io.Writer) error { return statsTable(all, *nonzero).print(w) })
		})
	}
	return cmd
}

func statsTable(all stats.Stats, nonzero bool) *table {
	t := newTable("OF", "COUNTER", "VALUE")
	add := func(scope string, counters map[string]uint64, names ...string) {
		if names == nil {
			names = slices.Sorted(maps.Keys(counters))
		}
		for _, name := range names {
			if value, known := counters[name]; known && (value > 0 || !nonzero) {
				t.row(scope, name, value)
			}
		}
	}
	for _, c := range regmap.Counters() {
		add("core", all.Counters, c.String())
	}
	add("daemon", all.Daemon)
	for _, p := range all.Protocols {
		add(fmt.Sprintf("%s/%d", p.Protocol, p.VLAN), p.Counters)
	}
	return t
}
