package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/flow"
)

// listingFlags are what the commands share that list groups, in any number and in
// constant memory.
type listingFlags struct {
	socket, vlan *string
	asJSON       *bool
}

func addListingFlags(cmd *cobra.Command) listingFlags {
	return listingFlags{addControlFlag(cmd), cmd.Flags().String("vlan", "", "only the groups of VLAN `N`; 0 is untagged"), addJSONFlag(cmd)}
}

// parse returns the ranges and the VLAN that narrow the list.
func (f listingFlags) parse(cmd *cobra.Command, args []string) (ranges []netip.Prefix, vlan *uint16, err error) {
	if ranges, err = parseRanges(args); err != nil || !cmd.Flags().Changed("vlan") {
		return ranges, nil, err
	}
	id, err := parseVLANFlag(*f.vlan)
	return ranges, &id, err
}

func parseRanges(args []string) (ranges []netip.Prefix, err error) {
	for _, arg := range args {
		prefix, _ := netip.ParsePrefix(strings.TrimSpace(arg))
		if group, ok := flow.ParseGroup(arg); ok {
			prefix = netip.PrefixFrom(group, group.BitLen())
		}
		if !prefix.IsValid() || !prefix.Addr().IsMulticast() {
			return nil, usagef("%q is not a group or a range of them; write 239.1.1.1 or 239.2.0.0/16", arg)
		}
		ranges = append(ranges, prefix)
	}
	return ranges, nil
}

// printListing prints the daemon's answer as JSON, or as rows of t.
func printListing[Params, Item any](cmd *cobra.Command, f listingFlags, op control.Stream[Params, Item], params Params, t *table, row func(Item) []any) error {
	client, err := control.Dial(cmd.Context(), *f.socket)
	if err != nil {
		return err
	}
	defer client.Close()
	out := cmd.OutOrStdout()
	add, finish := func(item Item) error { return t.addToPage(out, row(item)) }, func() error { return t.print(out) }
	if *f.asJSON {
		array := &jsonArray{out: bufio.NewWriter(out)}
		add, finish = func(item Item) error { return array.add(item) }, array.finish
	}
	if err := op.Each(cmd.Context(), client, params, add); err != nil {
		return err
	}
	return finish()
}

// jsonArray prints a JSON array with one item a line.
type jsonArray struct {
	out     *bufio.Writer
	started bool
}

func (a *jsonArray) add(item any) error {
	line, err := json.Marshal(item)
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

func (a *jsonArray) finish() error {
	if a.started {
		fmt.Fprintln(a.out, "\n]")
	} else {
		fmt.Fprintln(a.out, "[]")
	}
	return a.out.Flush()
}

func describeSources(mode string, sources []netip.Addr) string {
	const most = 3 // --json has them all
	var names []string
	for _, source := range sources[:min(len(sources), most)] {
		names = append(names, source.String())
	}
	list := strings.Join(names, ",")
	if more := len(sources) - most; more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	if mode == control.Exclude && list != "" {
		return "all but " + list
	}
	return cmp.Or(list, "any")
}
