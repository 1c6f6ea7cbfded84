package datagram

import (
	"cmp"
	"net/netip"

	"example.com/mcnic/hostside/internal/wire"
)

// MinMTU is the smallest MTU that an Encoder works with (RFC 791).
const MinMTU = 68

// MaxPayload returns the size of the largest datagram that can be sent to group.
func MaxPayload(group netip.Addr) int {
	if group.Is4() {
		return maxLength - ipv4HeaderLen - udpHeaderLen
	}
	return maxLength - udpHeaderLen
}

// An Encoder makes IP packets of datagrams. Its zero value is ready.
type Encoder struct {
	udp     []byte
	buffer  []byte
	packets [][]byte
}

// Encode returns d as one packet, or as fragments with that id if it exceeds
// mtu. They are valid until the next call. The payload is at most MaxPayload.
func (e *Encoder) Encode(d *Datagram, id uint32, mtu int) [][]byte {
	e.encodeUDP(d)
	mtu = max(mtu, MinMTU)
	appendHeader, headerLen, extra := appendIPv4Header, ipv4HeaderLen, 0
	if d.Group.Addr().Is6() {
		appendHeader, headerLen, extra = appendIPv6Header, ipv6HeaderLen, fragmentHeaderLen
	}
	step := len(e.udp)
	if headerLen+step > mtu {
		step = (mtu - headerLen - extra) &^ (fragmentUnit - 1)
	}
	e.buffer, e.packets = e.buffer[:0], e.packets[:0]
	for offset := 0; offset < len(e.udp); offset += step {
		body := e.udp[offset:min(offset+step, len(e.udp))]
		start := len(e.buffer)
		e.buffer = appendHeader(e.buffer, *d, piece{id, offset, len(body), offset+step < len(e.udp)})
		e.buffer = append(e.buffer, body...)
		e.packets = append(e.packets, e.buffer[start:len(e.buffer):len(e.buffer)])
	}
	return e.packets
}

func (e *Encoder) encodeUDP(d *Datagram) {
	udp := be.AppendUint16(e.udp[:0], d.Source.Port())
	udp = be.AppendUint16(udp, d.Group.Port())
	udp = be.AppendUint16(udp, uint16(udpHeaderLen+len(d.Payload)))
	udp = append(append(udp, 0, 0), d.Payload...)
	// A sum of zero is sent as its other form (RFC 768).
	be.PutUint16(udp[6:], cmp.Or(checksum(d.Source.Addr(), d.Group.Addr(), udp), 0xffff))
	e.udp = udp
}

// A piece is the part of a datagram that one packet carries.
type piece struct {
	id           uint32
	offset, size int
	more         bool
}

// appendIPv4Header leaves Don't Fragment clear: no ICMP error would tell the
// sender of a multicast datagram that it was too big.
func appendIPv4Header(b []byte, d Datagram, p piece) []byte {
	start := len(b)
	fragment := uint16(p.offset / fragmentUnit)
	if p.more {
		fragment |= ipv4MoreFragments
	}
	b = be.AppendUint16(append(b, 0x45, d.TrafficClass), uint16(ipv4HeaderLen+p.size))
	b = be.AppendUint16(be.AppendUint16(b, uint16(p.id)), fragment)
	source, group := d.Source.Addr().As4(), d.Group.Addr().As4()
	b = append(append(append(b, d.TTL, protoUDP, 0, 0), source[:]...), group[:]...)
	be.PutUint16(b[start+10:], wire.Checksum(0, b[start:]))
	return b
}

func appendIPv6Header(b []byte, d Datagram, p piece) []byte {
	next, length := byte(protoUDP), p.size
	if p.more || p.offset != 0 {
		next, length = protoFragment, fragmentHeaderLen+p.size
	}
	b = be.AppendUint32(b, 6<<28|uint32(d.TrafficClass)<<20)
	b = append(be.AppendUint16(b, uint16(length)), next, d.TTL)
	source, group := d.Source.Addr().As16(), d.Group.Addr().As16()
	b = append(append(b, source[:]...), group[:]...)
	if next == protoUDP {
		return b
	}
	fragment := uint16(p.offset)
	if p.more {
		fragment |= ipv6MoreFragments
	}
	return be.AppendUint32(be.AppendUint16(append(b, protoUDP, 0), fragment), p.id)
}
