package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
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
	socket, asJSON := addControlFlag(cmd), addJSONFlag(cmd)
	vlan := cmd.Flags().String("vlan", "", "only the groups of VLAN `N`; 0 is untagged")
	cmd.Flags().StringVar(&params.Owner, "owner", "", "only what an owner holds whose `NAME` starts so: operator, file, kernel or pid")
	cmd.Flags().BoolVar(&params.Degraded, "degraded", false, "only what is not exact")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if params.Within, err = parseRanges(args); err != nil {
			return err
		}
		if cmd.Flags().Changed("vlan") {
			id, err := joins.ParseVLAN(strings.TrimSpace(*vlan))
			if err != nil {
				return usagef("--vlan: %w", err)
			}
			params.VLAN = &id
		}
		client, err := control.Dial(cmd.Context(), *socket)
		if err != nil {
			return err
		}
		defer client.Close()
		var printer groupPrinter = newGroupTable(cmd.OutOrStdout())
		if *asJSON {
			printer = &groupArray{out: bufio.NewWriter(cmd.OutOrStdout())}
		}
		if err := control.Groups.Each(cmd.Context(), client, params, printer.add); err != nil {
			return err
		}
		return printer.finish()
	}
	return cmd
}

func parseRanges(args []string) (ranges []netip.Prefix, err error) {
	for _, arg := range args {
		text := strings.TrimSpace(arg)
		prefix, _ := netip.ParsePrefix(text)
		if addr, err := netip.ParseAddr(text); err == nil {
			prefix = netip.PrefixFrom(addr, addr.BitLen())
		}
		if !prefix.IsValid() || !prefix.Addr().IsMulticast() {
			return nil, usagef("%q is not a group or a range of them; write 239.1.1.1 or 239.2.0.0/16", arg)
		}
		ranges = append(ranges, prefix)
	}
	return ranges, nil
}

// A groupPrinter prints any number of groups in constant memory.
type groupPrinter interface {
	add(control.Group) error
	finish() error
}

// groupArray prints a JSON array with one group a line.
type groupArray struct {
	out     *bufio.Writer
	started bool
}

func (a *groupArray) add(group control.Group) error {
	line, err := json.Marshal(group)
	if err != nil {
		return err
	}
	before := "[\n  "
	if a.started {
		before = ",\n  "
	}
	a.started = true
	_, err = fmt.Fprintf(a.out, "%s%s", before, line)
	return err
}

func (a *groupArray) finish() error {
	if a.started {
		fmt.Fprintln(a.out, "\n]")
	} else {
		fmt.Fprintln(a.out, "[]")
	}
	return a.out.Flush()
}

// groupTable prints a page at a time. Its columns only ever widen.
type groupTable struct {
	*table
	out io.Writer
	now time.Time
}

func newGroupTable(out io.Writer) *groupTable {
	return &groupTable{newTable("GROUP", "VLAN", "SOURCES", "TAG", "PLACEMENT", "PACKETS", "BYTES", "REPORTED", "QUERIED", "OWNERS"), out, time.Now()}
}

func (t *groupTable) add(g control.Group) error {
	const page = 8192
	placement := painted{text: g.Placement}
	if g.Placement != control.Exact {
		placement.colour = yellow
	}
	owners := strings.Join(g.Owners, ", ")
	if g.Kind == control.KindMAC {
		t.row(g.Group, "all", "any", "-", placement, "-", "-", "-", "-", owners)
	} else {
		t.row(g.Group, g.VLAN, describeSources(g), g.Tag, placement, g.Packets, g.Bytes, ago(t.now, g.LastReport), ago(t.now, g.LastQuery), owners)
	}
	if len(t.rows) < page {
		return nil
	}
	return t.finish()
}

func (t *groupTable) finish() error {
	err := t.print(t.out)
	t.rows = t.rows[:0]
	return err
}

func describeSources(g control.Group) string {
	const most = 3 // --json has them all
	var names []string
	for _, source := range g.Sources[:min(len(g.Sources), most)] {
		names = append(names, source.String())
	}
	list := strings.Join(names, ",")
	if more := len(g.Sources) - most; more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	if g.Mode == control.Exclude && list != "" {
		return "all but " + list
	}
	return cmp.Or(list, "any")
}

// ago says how long before now something was, or that it never was.
func ago(now, then time.Time) string {
	if then.IsZero() {
		return "never"
	}
	return max(now.Sub(then), 0).Round(time.Second).String() + " ago"
}
