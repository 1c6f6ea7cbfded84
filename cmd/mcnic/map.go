package main

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/flow"
	"example.com/mcnic/internal/groupmac"
)

func init() { register(newMapCommand) }

// addressMapping is the answer for one argument of "mcnic map".
type addressMapping struct {
	// Group is the group that was asked about, if it was not a MAC.
	Group netip.Addr `json:"group,omitzero"`
	MAC   string     `json:"mac"`
	// Groups are the IPv4 groups that share the MAC.
	Groups []netip.Addr `json:"groups,omitempty"`
	// Pattern stands for the IPv6 groups that share the MAC; x is any digit.
	Pattern string `json:"pattern,omitempty"`
}

func newMapCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "map ADDR...",
		Short: "Show a group's MAC, or the groups that share a MAC",
		Long: `Show the Ethernet address of an IPv4 or IPv6 multicast group, or the groups that
share a multicast MAC. A filter on the MAC alone cannot tell those groups apart.`,
		Example: `  mcnic map 239.1.1.1 ff02::fb
  mcnic map 01:00:5e:01:01:01`,
		Args: cobra.MinimumNArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		mappings := make([]addressMapping, len(args))
		for i, arg := range args {
			var err error
			if mappings[i], err = mapAddress(strings.TrimSpace(arg)); err != nil {
				return err
			}
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), mappings)
		}
		t := newTable()
		for _, mapping := range mappings {
			mapping.addRows(t)
		}
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func mapAddress(text string) (addressMapping, error) {
	if mac, err := net.ParseMAC(text); err == nil && len(mac) == 6 {
		mapping := mapMAC([6]byte(mac))
		if mapping.Groups == nil && mapping.Pattern == "" {
			return mapping, fmt.Errorf("no IP group maps to %s; IPv4 groups map to 01:00:5e:00:00:00 up to 01:00:5e:7f:ff:ff, and IPv6 groups to MACs that start with 33:33", mac)
		}
		return mapping, nil
	}
	group, err := netip.ParseAddr(text)
	if written, ok := flow.ParseGroup(text); ok {
		group = written
	} else if err != nil {
		return addressMapping{}, usagef("%q is neither an IP address nor a MAC; give a group such as 239.1.1.1, or a MAC such as 01:00:5e:01:01:01", text)
	}
	group = group.Unmap().WithZone("")
	if !group.IsMulticast() {
		return addressMapping{}, usagef("%s is not a multicast group; groups lie in 224.0.0.0/4 and ff00::/8", group)
	}
	mapping := mapMAC(groupmac.Of(group))
	mapping.Group = group
	return mapping, nil
}

func mapMAC(mac [6]byte) addressMapping {
	mapping := addressMapping{MAC: net.HardwareAddr(mac[:]).String(), Groups: groupmac.IPv4Groups(mac)}
	if groupmac.IsIPv6(mac) {
		mapping.Pattern = fmt.Sprintf("ffxx:xxxx:xxxx:xxxx:xxxx:xxxx:%x:%x", mac[2:4], mac[4:6])
	}
	return mapping
}

func (m addressMapping) addRows(t *table) {
	switch {
	case m.Group.IsValid():
		t.row(m.Group, m.MAC)
	case m.Pattern != "":
		t.row(m.MAC, m.Pattern+" (2^88 groups)")
	default:
		label := m.MAC
		for groups := range slices.Chunk(m.Groups, 4) {
			t.row(label, fmt.Sprintf("%-15s %-15s %-15s %s", groups[0], groups[1], groups[2], groups[3]))
			label = ""
		}
	}
}
