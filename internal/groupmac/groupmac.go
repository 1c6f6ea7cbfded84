// Package groupmac is the mapping between IP multicast groups and Ethernet
// addresses, for tools. On the wire the core's mapper does this job.
package groupmac

import "net/netip"

// Of returns the MAC of a multicast group: 01:00:5e and its low 23 bits
// (RFC 1112 §6.4), or 33:33 and its low 32 bits (RFC 2464 §7).
func Of(group netip.Addr) [6]byte {
	b := group.As16()
	if group.Is4() {
		return [6]byte{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return [6]byte{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

// IPv4Groups returns the 32 groups that map to mac, in order, or nil if none does.
func IPv4Groups(mac [6]byte) []netip.Addr {
	if [3]byte(mac[:3]) != [3]byte{0x01, 0x00, 0x5e} || mac[3] > 0x7f {
		return nil
	}
	groups := make([]netip.Addr, 32)
	for lost := range byte(len(groups)) {
		groups[lost] = netip.AddrFrom4([4]byte{224 | lost>>1, lost<<7 | mac[3], mac[4], mac[5]})
	}
	return groups
}

// IsIPv6 reports whether IPv6 groups map to mac: all that end in its last four bytes.
func IsIPv6(mac [6]byte) bool { return mac[0] == 0x33 && mac[1] == 0x33 }
