package main

import (
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/diagnose"
)

func init() { register(newListenersCommand) }

func newListenersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "listeners [GROUP[/LEN]]...",
		Short: "List the groups that hosts on the network listen to",
		Long: `List the groups that any host on the network listens to, this one included, as the
daemon's querier has learnt them ("mcnic run --querier"). VERSION is that of the
group's oldest host. A group goes when it expires, unless it is reported again.`,
		Example: `  mcnic listeners
  mcnic listeners 239.2.0.0/22 --vlan 100 --json`,
		Args: cobra.ArbitraryArgs,
	}
	flags := addListingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var params control.ListenersParams
		if params.Within, params.VLAN, err = flags.parse(cmd, args); err != nil {
			return err
		}
		t := newTable("GROUP", "VLAN", "MODE", "SOURCES", "VERSION", "LAST REPORTER", "REPORTED", "EXPIRES")
		return printListing(cmd, flags, control.Listeners, params, t, func(l control.Listener) []any { return listenerRow(l, time.Now()) })
	}
	return cmd
}

func listenerRow(l control.Listener, now time.Time) []any {
	expires := "in " + max(l.Expires.Sub(now), 0).Round(time.Second).String()
	return []any{l.Group, l.VLAN, l.Mode, describeSources(l.Mode, l.Sources), l.Version, l.LastReporter, diagnose.Ago(now, l.LastReport), expires}
}
