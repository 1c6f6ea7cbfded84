package wire

import (
	"net/netip"
	"slices"
	"time"
)

// V1MaxResponse is the response time of an IGMPv1 query (RFC 2236 §4).
const V1MaxResponse = 10 * time.Second

// Parse reads an IP packet into m, and returns OK or why it is malformed. It
// keeps no part of the packet. It reuses m's lists, so it stops allocating once
// they have grown, and what they held before is lost.
func (m *Message) Parse(packet []byte) Reason {
	*m = Message{Records: m.Records[:0], addrs: m.addrs[:0]}
	offset, ok := controlOffset(packet)
	if !ok {
		return UnknownType
	}
	var (
		f      = &igmp
		body   []byte
		reason Reason
	)
	if packet[0]>>4 == 4 {
		body, reason = m.parseIPv4(packet, offset)
	} else {
		f = &mld
		body, reason = m.parseIPv6(packet, offset)
	}
	switch {
	case reason != OK:
		return reason
	case len(body) < reportHeaderLen:
		return BadLength
	case f.checksum(packet, body) != 0:
		return BadChecksum
	}
	if m.Kind, m.Version, ok = identify(body[0], f.ipv6); !ok {
		return UnknownType
	}
	// Grown once, so that the lists cut from it stay in place.
	m.addrs = slices.Grow(m.addrs, len(body)/f.addrLen)
	switch {
	case m.Version.HasSources():
		return m.parseRecords(f, body)
	case len(body) < f.baseLen():
		return BadLength
	case m.Kind == Query:
		return m.parseQuery(f, body)
	}
	m.Group = f.addr(body[f.groupOffset:])
	return checkGroup(m.Group)
}

// IsGroup reports whether an address read from the wire is a multicast one.
func IsGroup(addr netip.Addr) bool { return addr.IsMulticast() && !addr.Is4In6() }

func checkGroup(group netip.Addr) Reason {
	if !IsGroup(group) {
		return BadGroup
	}
	return OK
}

// parseQuery tells the versions apart by RFC 3376 §7.1 and RFC 3810 §8.1.
func (m *Message) parseQuery(f *family, body []byte) Reason {
	code, older, newer := int(body[1]), IGMPv2, IGMPv3
	if f.ipv6 {
		code, older, newer = int(be.Uint16(body[4:])), MLDv1, MLDv2
	}
	switch tail := body[f.baseLen():]; {
	case len(tail) == 0 && !f.ipv6 && code == 0:
		// The group field is ignored (RFC 1112 Appendix I).
		m.Version, m.MaxResponse = IGMPv1, V1MaxResponse
		return OK
	case len(tail) == 0:
		m.Version = older
	case len(tail) < queryTailLen:
		return BadLength
	default:
		m.Version, code = newer, decodeFloat(code, f.responseBits)
		m.Suppress, m.Robustness = tail[0]&8 != 0, int(tail[0]&7)
		m.Interval = time.Duration(decodeFloat(int(tail[1]), intervalBits)) * time.Second
		var ok bool
		if m.Sources, ok = m.parseSources(f, tail[queryTailLen:], be.Uint16(tail[2:])); !ok {
			return BadLength
		}
	}
	m.MaxResponse = time.Duration(code) * f.responseUnit
	group := f.addr(body[f.groupOffset:])
	if group == f.unspecified && len(m.Sources) == 0 {
		return OK
	}
	m.Group = group
	return checkGroup(group)
}

// parseRecords skips auxiliary and additional data (RFC 3376 §4.2.10, §4.2.11).
func (m *Message) parseRecords(f *family, body []byte) Reason {
	rest, fixed := body[reportHeaderLen:], recordHeaderLen+f.addrLen
	for range be.Uint16(body[6:]) {
		if len(rest) < fixed {
			return BadLength
		}
		sources, ok := m.parseSources(f, rest[fixed:], be.Uint16(rest[2:]))
		size := fixed + len(sources)*f.addrLen + 4*int(rest[1])
		if !ok || size > len(rest) {
			return BadLength
		}
		m.Records = append(m.Records, Record{RecordType(rest[0]), f.addr(rest[recordHeaderLen:]), sources})
		rest = rest[size:]
	}
	return OK
}

func (m *Message) parseSources(f *family, b []byte, count uint16) ([]netip.Addr, bool) {
	if count == 0 || int(count)*f.addrLen > len(b) {
		return nil, count == 0
	}
	first := len(m.addrs)
	for i := range int(count) {
		m.addrs = append(m.addrs, f.addr(b[i*f.addrLen:]))
	}
	return slices.Clip(m.addrs[first:]), true
}

// CheckHeader judges the IP header of a parsed message.
//
// MLD needs a link-local source, a hop limit of 1 and Router Alert (RFC 3810
// §6.2, §7.4). IGMP may come from 0.0.0.0, as snooping switches send it (RFC 4541
// §2.1.1). Unless strict, it needs no Router Alert, and a query, which it would be
// costly to miss, may have any TTL.
func (m *Message) CheckHeader(strict bool) Reason {
	isMLD := m.Version.IsMLD()
	strict = strict || isMLD
	switch {
	case m.Src.IsMulticast() || m.Src == Broadcast:
		return BadSource
	case isMLD && (!m.Src.IsLinkLocalUnicast() || m.Src.Is4In6()):
		return BadSource
	case m.TTL != 1 && (strict || m.Kind != Query):
		return BadTTL
	case !m.RouterAlert && strict && m.Version != IGMPv1:
		return NoRouterAlert
	}
	return OK
}
