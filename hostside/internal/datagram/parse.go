// Package datagram encodes, fragments, parses and reassembles multicast UDP over
// IPv4 and IPv6. Nothing here allocates once its buffers have grown.
package datagram

import (
	"encoding/binary"
	"net/netip"

	"example.com/mcnic/hostside/internal/wire"
)

const (
	ipv4HeaderLen     = 20
	ipv6HeaderLen     = 40
	fragmentHeaderLen = 8
	udpHeaderLen      = 8
	maxLength         = 0xffff // of every length field
	fragmentUnit      = 8

	protoHopByHop    = 0
	protoUDP         = 17
	protoRouting     = 43
	protoFragment    = 44
	protoDestOptions = 60

	ipv4MoreFragments = 0x2000
	ipv4OffsetMask    = 0x1fff
	ipv6MoreFragments = 0x0001
)

var be = binary.BigEndian

// A Reason says why a packet reached no connection.
type Reason uint8

// The reasons. Reasons is their number.
const (
	OK Reason = iota
	Truncated
	BadIPHeader
	BadChecksum
	BadSource
	NotMulticast
	NotUDP
	NotMember
	NoListener
	BadFragment
	Incomplete
	QueueFull
	Reasons
)

// String returns the reason's name as a counter.
func (r Reason) String() string {
	return [Reasons]string{
		"ok", "truncated", "bad_ip_header", "bad_checksum", "bad_source", "not_multicast",
		"not_udp", "not_member", "no_listener", "bad_fragment", "incomplete", "queue_full",
	}[r]
}

// A Packet is a parsed IP packet to a multicast group, or a fragment of one.
type Packet struct {
	Source, Group netip.Addr
	TTL           uint8
	// Protocol says what Body starts with, once it is whole.
	Protocol uint8
	Body     []byte

	ID     uint32
	Offset int
	More   bool
}

// IsFragment reports whether p is only part of a datagram.
func (p *Packet) IsFragment() bool { return p.More || p.Offset != 0 }

// Parse reads an IP packet, which may be followed by padding. Body aliases b.
func (p *Packet) Parse(b []byte) Reason {
	*p = Packet{}
	var reason Reason
	switch {
	case len(b) < ipv4HeaderLen:
		return Truncated
	case b[0]>>4 == 4:
		reason = p.parseIPv4(b)
	case b[0]>>4 == 6:
		reason = p.parseIPv6(b)
	default:
		return BadIPHeader
	}
	switch {
	case reason != OK:
		return reason
	case !p.Group.IsMulticast() || p.Group.Is4In6():
		return NotMulticast
	case !IsSource(p.Source):
		return BadSource
	}
	return OK
}

// IsSource reports whether a packet on a link may come from addr (RFC 1112bis
// §7.2, RFC 1122 §3.2.1.3). A mapped address would pass for an IPv4 sender.
func IsSource(addr netip.Addr) bool {
	return !addr.IsMulticast() && !addr.IsLoopback() && !addr.Is4In6() && addr != wire.Broadcast
}

func (p *Packet) parseIPv4(b []byte) Reason {
	headerLen, total := int(b[0]&0x0f)*4, int(be.Uint16(b[2:]))
	switch {
	case headerLen < ipv4HeaderLen || total < headerLen:
		return BadIPHeader
	case total > len(b):
		return Truncated
	case wire.Checksum(0, b[:headerLen]) != 0:
		return BadIPHeader
	}
	p.Source, p.Group = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	p.TTL, p.Protocol, p.Body = b[8], b[9], b[headerLen:total]
	fragment := be.Uint16(b[6:])
	p.ID = uint32(be.Uint16(b[4:]))
	p.Offset, p.More = int(fragment&ipv4OffsetMask)*fragmentUnit, fragment&ipv4MoreFragments != 0
	if p.Protocol != protoUDP {
		return NotUDP
	}
	return OK
}

func (p *Packet) parseIPv6(b []byte) Reason {
	if len(b) < ipv6HeaderLen || ipv6HeaderLen+int(be.Uint16(b[4:])) > len(b) {
		return Truncated
	}
	p.Source, p.Group = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
	p.TTL, p.Protocol, p.Body = b[7], b[6], b[ipv6HeaderLen:][:be.Uint16(b[4:])]
	if p.Protocol == protoHopByHop { // which may only come first (RFC 8200 §4.1)
		p.Protocol = protoDestOptions
	}
	if reason := p.skipExtensions(); reason != OK || p.Protocol != protoFragment {
		return reason
	}
	if len(p.Body) < fragmentHeaderLen {
		return Truncated
	}
	fragment := be.Uint16(p.Body[2:])
	p.Offset, p.More = int(fragment&^(fragmentUnit-1)), fragment&ipv6MoreFragments != 0
	p.Protocol, p.ID, p.Body = p.Body[0], be.Uint32(p.Body[4:]), p.Body[fragmentHeaderLen:]
	return OK
}

// skipExtensions moves Body past IPv6 options and spent routing headers.
func (p *Packet) skipExtensions() Reason {
	for p.Protocol == protoDestOptions || p.Protocol == protoRouting {
		if len(p.Body) < 8 || len(p.Body) < 8+8*int(p.Body[1]) {
			return Truncated
		}
		header := p.Body[:8+8*int(p.Body[1])]
		if p.Protocol == protoRouting && header[3] != 0 || p.Protocol == protoDestOptions && !skippable(header[2:]) {
			return BadIPHeader
		}
		p.Protocol, p.Body = header[0], p.Body[len(header):]
	}
	return OK
}

// skippable reports whether the options are well formed and none asks a host that
// does not know it for a discard (RFC 8200 §4.2).
func skippable(options []byte) bool {
	for len(options) > 0 {
		switch {
		case options[0] == 0: // Pad1
			options = options[1:]
		case options[0]>>6 != 0 || len(options) < 2 || len(options) < 2+int(options[1]):
			return false
		default:
			options = options[2+int(options[1]):]
		}
	}
	return true
}

// A Datagram is a UDP datagram to a group.
type Datagram struct {
	Source, Group netip.AddrPort
	TTL           uint8
	// TrafficClass is only sent. It is IPv4's type of service too.
	TrafficClass uint8
	Payload      []byte
}

// UDP checks the whole packet p and returns its datagram, which aliases Body.
func (p *Packet) UDP() (Datagram, Reason) {
	if reason := p.skipExtensions(); reason != OK {
		return Datagram{}, reason
	}
	udp := p.Body
	switch {
	case p.Protocol != protoUDP:
		return Datagram{}, NotUDP
	case len(udp) < udpHeaderLen || be.Uint16(udp[4:]) < udpHeaderLen || int(be.Uint16(udp[4:])) > len(udp):
		return Datagram{}, Truncated
	}
	udp = udp[:be.Uint16(udp[4:])]
	// Zero means no checksum, which only IPv4 allows (RFC 8200 §8.1).
	if omitted := be.Uint16(udp[6:]) == 0; omitted && p.Group.Is6() || !omitted && checksum(p.Source, p.Group, udp) != 0 {
		return Datagram{}, BadChecksum
	}
	return Datagram{
		Source:  netip.AddrPortFrom(p.Source, be.Uint16(udp)),
		Group:   netip.AddrPortFrom(p.Group, be.Uint16(udp[2:])),
		TTL:     p.TTL,
		Payload: udp[udpHeaderLen:],
	}, OK
}

// checksum covers udp and its pseudo-header. The 0xffff in a mapped IPv4 address
// adds nothing to a one's complement sum, so one form serves both versions.
func checksum(source, group netip.Addr, udp []byte) uint16 {
	s, g := source.As16(), group.As16()
	sum := uint64(^wire.Checksum(0, s[:])) + uint64(^wire.Checksum(0, g[:]))
	return wire.Checksum(sum+protoUDP+uint64(len(udp)), udp)
}
