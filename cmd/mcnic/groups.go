package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/diagnose"
)

func init() { register(newGroupsCommand) }

func newGroupsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "groups [GROUP[/LEN]]...",
		Short: "List the joined groups and MACs",
		Long: `List what is joined, by whom, and how exactly the card filters it. Arguments and
flags narrow the list. A placement is "exact"; "any-source" when the source list
did not fit; or "overflow" when the group did not. None of them loses a frame.`,
		Example: `  mcnic groups
  mcnic groups 239.2.0.0/22 --vlan 100
  mcnic groups --degraded --json`,
		Args: cobra.ArbitraryArgs,
	}
	var params control.GroupsParams
	flags := addListingFlags(cmd)
	cmd.Flags().StringVar(&params.Owner, "owner", "", "only what an owner holds whose `NAME` starts so: operator, file, kernel, querier or pid")
	cmd.Flags().BoolVar(&params.Degraded, "degraded", false, "only what is not exact")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if params.Within, params.VLAN, err = flags.parse(cmd, args); err != nil {
			return err
		}
		t, now := newTable("GROUP", "VLAN", "SOURCES", "TAG", "PLACEMENT", "PACKETS", "BYTES", "REPORTED", "QUERIED", "OWNERS"), time.Now()
		return printListing(cmd, flags, control.Groups, params, t, func(g control.Group) []any { return groupRow(g, now) })
	}
	return cmd
}

func groupRow(g control.Group, now time.Time) []any {
	placement := painted{text: g.Placement}
	if g.Placement != control.Exact {
		placement.colour = yellow
	}
	owners := strings.Join(g.Owners, ", ")
	if g.Kind == control.KindMAC {
		return []any{g.Group, "all", "any", "-", placement, "-", "-", "-", "-", owners}
	}
	return []any{g.Group, g.VLAN, describeSources(g.Mode, g.Sources), g.Tag, placement, g.Packets, g.Bytes, diagnose.Ago(now, g.LastReport), diagnose.Ago(now, g.LastQuery), owners}
}
