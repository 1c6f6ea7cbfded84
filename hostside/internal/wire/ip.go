package wire

import (
	"encoding/binary"
	"net/netip"
)

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40

	protoHopByHop    = 0
	protoIGMP        = 2
	protoICMPv6      = 58
	protoDestOptions = 60

	ipv4OptionEnd         = 0
	ipv4OptionNop         = 1
	ipv4OptionRouterAlert = 0x94 // RFC 2113
	ipv6OptionPad1        = 0
	ipv6OptionPadN        = 1
	ipv6OptionRouterAlert = 5 // RFC 2711

	internetworkControl = 0xc0 // RFC 3376 §4
	dontFragment        = 0x40
)

var be = binary.BigEndian

// IsControl reports whether an IP packet claims to be IGMP or MLD.
func IsControl(packet []byte) bool {
	_, ok := controlOffset(packet)
	return ok
}

// controlOffset returns where a packet's IGMP or MLD message starts. For IPv4
// that is only what the header claims.
func controlOffset(packet []byte) (int, bool) {
	if len(packet) >= 10 && packet[0]>>4 == 4 {
		return int(packet[0]&0x0f) * 4, packet[9] == protoIGMP
	}
	if len(packet) < ipv6HeaderLen || packet[0]>>4 != 6 {
		return 0, false
	}
	next, offset := packet[6], ipv6HeaderLen
	for (next == protoHopByHop || next == protoDestOptions) && offset+2 <= len(packet) {
		next, offset = packet[offset], offset+extensionLen(packet[offset:])
	}
	if next != protoICMPv6 || offset >= len(packet) {
		return 0, false
	}
	_, _, ok := identify(packet[offset], true)
	return offset, ok
}

func extensionLen(header []byte) int { return 8 + 8*int(header[1]) }

// KindOf returns the kind of a well-formed message, without parsing it.
func KindOf(packet []byte) Kind {
	offset, _ := controlOffset(packet)
	kind, _, _ := identify(packet[offset], packet[0]>>4 == 6)
	return kind
}

// parseIPv4 returns the message at offset. Its length comes from the IP header,
// never from the frame, which may be padded.
func (m *Message) parseIPv4(packet []byte, offset int) ([]byte, Reason) {
	if len(packet) < ipv4HeaderLen {
		return nil, Truncated
	}
	m.TTL, m.Src, m.Dst = packet[8], igmp.addr(packet[12:]), igmp.addr(packet[16:])
	total := int(be.Uint16(packet[2:]))
	switch {
	case offset < ipv4HeaderLen || total < offset:
		return nil, BadIPHeader
	case total > len(packet):
		return nil, Truncated
	case Checksum(0, packet[:offset]) != 0 || !m.parseIPv4Options(packet[ipv4HeaderLen:offset]):
		return nil, BadIPHeader
	case be.Uint16(packet[6:])&0x3fff != 0:
		return nil, Fragment
	}
	return packet[offset:total], OK
}

func (m *Message) parseIPv4Options(options []byte) bool {
	for len(options) > 0 && options[0] != ipv4OptionEnd {
		size := 1
		if options[0] != ipv4OptionNop {
			if len(options) < 2 || options[1] < 2 || int(options[1]) > len(options) {
				return false
			}
			size = int(options[1])
		}
		if options[0] == ipv4OptionRouterAlert && size == 4 && be.Uint16(options[2:]) == 0 {
			m.RouterAlert = true
		}
		options = options[size:]
	}
	return true
}

func (m *Message) parseIPv6(packet []byte, offset int) ([]byte, Reason) {
	m.TTL, m.Src, m.Dst = packet[7], mld.addr(packet[8:]), mld.addr(packet[24:])
	total := ipv6HeaderLen + int(be.Uint16(packet[4:]))
	switch {
	case total > len(packet):
		return nil, Truncated
	case total < offset:
		return nil, BadIPHeader
	}
	if packet[6] == protoHopByHop {
		header := packet[ipv6HeaderLen:]
		if !m.parseHopByHop(header[2:extensionLen(header)]) {
			return nil, BadIPHeader
		}
	}
	return packet[offset:total], OK
}

func (m *Message) parseHopByHop(options []byte) bool {
	for len(options) > 0 {
		size := 1
		if options[0] != ipv6OptionPad1 {
			// The top bits of an unknown option can ask for a discard (RFC 8200 §4.2).
			if len(options) < 2 || 2+int(options[1]) > len(options) || options[0]>>6 != 0 {
				return false
			}
			size = 2 + int(options[1])
		}
		if options[0] == ipv6OptionRouterAlert && size == 4 && be.Uint16(options[2:]) == 0 {
			m.RouterAlert = true
		}
		options = options[size:]
	}
	return true
}

// appendHeader starts a packet with TTL 1 and Router Alert. seal finishes it.
func (f *family) appendHeader(b []byte, src, dst netip.Addr) []byte {
	if !f.ipv6 {
		b = append(b, 0x46, internetworkControl, 0, 0, 0, 0, dontFragment, 0, 1, protoIGMP, 0, 0)
		b = f.appendAddr(f.appendAddr(b, src), dst)
		return append(b, ipv4OptionRouterAlert, 4, 0, 0)
	}
	b = append(b, 0x60, 0, 0, 0, 0, 0, protoHopByHop, 1)
	b = f.appendAddr(f.appendAddr(b, src), dst)
	return append(b, protoICMPv6, 0, ipv6OptionRouterAlert, 2, 0, 0, ipv6OptionPadN, 0)
}

// seal fills in a packet's length and checksums.
func (f *family) seal(packet []byte) {
	body := packet[f.headerLen:]
	if !f.ipv6 {
		be.PutUint16(packet[2:], uint16(len(packet)))
		be.PutUint16(packet[10:], Checksum(0, packet[:f.headerLen]))
	} else {
		be.PutUint16(packet[4:], uint16(len(packet)-ipv6HeaderLen))
	}
	be.PutUint16(body[2:], f.checksum(packet, body))
}

// checksum covers a message, and for MLD the pseudo-header (RFC 8200 §8.1).
func (f *family) checksum(packet, body []byte) uint16 {
	if !f.ipv6 {
		return Checksum(0, body)
	}
	addrs := ^Checksum(0, packet[8:ipv6HeaderLen])
	return Checksum(uint64(addrs)+uint64(len(body))+protoICMPv6, body)
}

// Checksum returns the Internet checksum (RFC 1071) of b, added to sum. It is
// zero for data that holds its own correct checksum.
func Checksum(sum uint64, b []byte) uint16 {
	for ; len(b) >= 4; b = b[4:] {
		sum += uint64(be.Uint32(b))
	}
	for i, c := range b {
		sum += uint64(c) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
