// Package joins reads the join syntax of the command line and of joins files:
//
//	[SOURCE@]GROUP[/LEN] [vlan N] [tag N] [exclude SOURCE]...
//	MULTICAST-MAC
package joins

import (
	"iter"
	"net"
	"net/netip"
	"strconv"
)

const (
	// MaxGroups is the most groups that one request may name. A group counts
	// once for each distinct join that names it, and a MAC counts as one.
	MaxGroups = 1 << maxGroupBits
	// MaxVLAN is the highest VLAN ID; IEEE 802.1Q reserves 4095.
	MaxVLAN = 4094

	maxGroupBits = 20
	// usualLength is room for the text of most joins.
	usualLength = 64
)

// Join asks for a range of groups, or for a multicast MAC. Joins are the same
// when their Strings are.
type Join struct {
	Prefix  netip.Prefix // the groups; a single group has the full length
	Source  netip.Addr   // the one wanted source; the zero Addr means any
	Exclude []netip.Addr // unwanted sources, sorted and distinct; never beside Source
	VLAN    uint16       // 0 is untagged
	Tag     uint8        // 0 is none
	MAC     [6]byte      // for a MAC join, whose other fields are all zero
}

// IsMAC reports whether j asks for a MAC rather than for groups.
func (j Join) IsMAC() bool { return j.MAC != [6]byte{} }

// Count is the number of groups that j names; a MAC counts as one.
func (j Join) Count() int {
	if j.IsMAC() {
		return 1
	}
	return 1 << hostBits(j.Prefix)
}

// Groups yields j's groups in order. A MAC join has none.
func (j Join) Groups() iter.Seq[netip.Addr] {
	return func(yield func(netip.Addr) bool) {
		for group := j.Prefix.Addr(); j.Prefix.Contains(group); group = group.Next() {
			if !yield(group) {
				return
			}
		}
	}
}

// String is j's canonical form, which Parse reads back.
func (j Join) String() string { return string(j.AppendTo(make([]byte, 0, usualLength))) }

// AppendTo appends the canonical form to text.
func (j Join) AppendTo(text []byte) []byte {
	if j.IsMAC() {
		return append(text, net.HardwareAddr(j.MAC[:]).String()...)
	}
	if j.Source.IsValid() {
		text = append(j.Source.AppendTo(text), '@')
	}
	if j.Prefix.IsSingleIP() {
		text = j.Prefix.Addr().AppendTo(text)
	} else {
		text = j.Prefix.AppendTo(text)
	}
	if j.VLAN != 0 {
		text = strconv.AppendUint(append(text, " vlan "...), uint64(j.VLAN), 10)
	}
	if j.Tag != 0 {
		text = strconv.AppendUint(append(text, " tag "...), uint64(j.Tag), 10)
	}
	for _, source := range j.Exclude {
		text = source.AppendTo(append(text, " exclude "...))
	}
	return text
}

// MarshalText returns the canonical form, so a Join is a string in JSON.
func (j Join) MarshalText() ([]byte, error) { return j.AppendTo(make([]byte, 0, usualLength)), nil }

// IsSSM reports whether group is source-specific: in 232/8 or ff3x::/32 (RFC 4607 §1).
func IsSSM(group netip.Addr) bool {
	if group.Is4() {
		return group.As4()[0] == 232
	}
	b := group.As16()
	return b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}

func hostBits(prefix netip.Prefix) int { return prefix.Addr().BitLen() - prefix.Bits() }
