// Package oracle says in plain Go what the core must do with a frame, and makes
// traffic to ask about. It follows the specification rather than the RTL, shares
// no code with the driver, and is for tests only: no command may import it.
package oracle

import (
	"encoding/binary"
	"net/netip"
)

const (
	ethernetBytes = 14
	tagBytes      = 4
	ipv4Bytes     = 20
	ipv6Bytes     = 40

	typeIPv4        = 0x0800
	typeIPv6        = 0x86dd
	typeCustomerTag = 0x8100
	typeServiceTag  = 0x88a8

	protocolHopByHop = 0
	protocolIGMP     = 2
	protocolUDP      = 17
	protocolICMPv6   = 58

	igmpQuery = 0x11
	mldQuery  = 130
)

// MAC is an Ethernet address.
type MAC = [6]byte

// Class says whether a frame is IGMP or MLD, and how much the mailbox values it.
type Class int

// The classes. Whatever might be a query counts as one.
const (
	NotControl Class = iota
	Report
	Query
)

// header is what the rules ask about a frame.
type header struct {
	hasMACs             bool
	destination, sender MAC
	vlan                uint16
	source, group       netip.Addr // invalid unless the frame is IP; group may be unicast
	class               Class
}

func parse(frame []byte) (h header) {
	if len(frame) < ethernetBytes {
		return h
	}
	h.hasMACs, h.destination, h.sender = true, MAC(frame), MAC(frame[6:])
	etherType, rest := binary.BigEndian.Uint16(frame[12:]), frame[ethernetBytes:]
	for tags := 0; tags < 2 && (etherType == typeCustomerTag || etherType == typeServiceTag) && len(rest) >= tagBytes; tags++ {
		if tags == 0 {
			h.vlan = binary.BigEndian.Uint16(rest) & 0xfff
		}
		etherType, rest = binary.BigEndian.Uint16(rest[2:]), rest[tagBytes:]
	}
	switch {
	case etherType == typeIPv4 && len(rest) >= ipv4Bytes && rest[0]>>4 == 4 && rest[0]&0xf >= 5:
		h.source, h.group = netip.AddrFrom4([4]byte(rest[12:])), netip.AddrFrom4([4]byte(rest[16:]))
		h.class = classifyIPv4(rest)
	case etherType == typeIPv6 && len(rest) >= ipv6Bytes && rest[0]>>4 == 6:
		h.source, h.group = netip.AddrFrom16([16]byte(rest[8:])), netip.AddrFrom16([16]byte(rest[24:]))
		h.class = classifyIPv6(rest)
	}
	return h
}

func classifyIPv4(packet []byte) Class {
	const longestSeenHeader = 48
	typeAt := 4 * int(packet[0]&0xf)
	switch {
	case packet[9] != protocolIGMP:
		return NotControl
	case typeAt > longestSeenHeader || typeAt >= len(packet) || packet[typeAt] == igmpQuery:
		return Query
	default:
		return Report
	}
}

func classifyIPv6(packet []byte) Class {
	const typeAt = ipv6Bytes + 8
	switch {
	case packet[6] != protocolHopByHop || len(packet) < ipv6Bytes+2 || packet[ipv6Bytes] != protocolICMPv6:
		return NotControl
	case packet[ipv6Bytes+1] != 0:
		return Query // a longer hop-by-hop header hides the type
	case len(packet) <= typeAt:
		return NotControl
	}
	switch packet[typeAt] {
	case mldQuery:
		return Query
	case 131, 132, 143:
		return Report
	default:
		return NotControl
	}
}

// isMulticast differs from netip's: on the wire ::ffff:224.0.0.1 is no group.
func isMulticast(address netip.Addr) bool { return address.IsMulticast() && !address.Is4In6() }

// GroupMAC maps a group to its MAC (RFC 1112 §6.4, RFC 2464 §7).
func GroupMAC(group netip.Addr) MAC {
	b := group.As16()
	if group.Is4() {
		return MAC{0x01, 0x00, 0x5e, b[13] & 0x7f, b[14], b[15]}
	}
	return MAC{0x33, 0x33, b[12], b[13], b[14], b[15]}
}

// HeaderBytes is how much of a frame the verdict depends on: the Ethernet
// header, the tags, the fixed IP header, and for what may be IGMP or MLD
// everything up to its type.
func HeaderBytes(d Datagram) int {
	length := ethernetBytes + tagBytes*len(d.Tags)
	switch {
	case d.Group.Is4() && d.Type != 0:
		return length + ipv4Bytes + 4*d.Options + 1
	case d.Group.Is4():
		return length + ipv4Bytes
	case d.Type != 0:
		return length + ipv6Bytes + 8 + 1
	default:
		return length + ipv6Bytes
	}
}
