package wire

import (
	"net/netip"
	"time"
)

// Append appends m to b as an IP packet. Times are rounded down to what the
// version can say. The caller keeps the lists short enough for its MTU.
func (m *Message) Append(b []byte) []byte {
	f, start := m.Version.family(), len(b)
	b = f.appendHeader(b, m.Src, m.destination())
	messageType := messageTypes[m.Version][m.Kind]
	if m.Kind == Report && m.Version.HasSources() {
		b = appendReportHeader(b, messageType, len(m.Records))
		for _, r := range m.Records {
			b = f.appendRecord(b, r)
		}
	} else {
		b = m.appendGroupMessage(f, b, messageType)
	}
	f.seal(b[start:])
	return b
}

// destination follows RFC 2236 §9 and RFC 3376 §4.1.12 and §4.2.14.
func (m *Message) destination() netip.Addr {
	f := m.Version.family()
	switch {
	case m.Dst.IsValid():
		return m.Dst
	case m.IsGeneralQuery():
		return f.allHosts
	case m.Kind == Leave:
		return f.allRouters
	case m.Kind == Report && m.Version.HasSources():
		return f.allNewRouters
	}
	return m.Group
}

func (m *Message) appendGroupMessage(f *family, b []byte, messageType byte) []byte {
	code := m.responseCode(f)
	if !f.ipv6 {
		b = append(b, messageType, byte(code), 0, 0)
	} else {
		b = append(b, messageType, 0, 0, 0, byte(code>>8), byte(code), 0, 0)
	}
	b = f.appendAddr(b, m.Group)
	if m.Kind != Query || !m.Version.HasSources() {
		return b
	}
	var flags byte
	if m.Robustness <= 7 { // a greater one is sent as zero (RFC 3376 §4.1.6)
		flags = byte(m.Robustness)
	}
	if m.Suppress {
		flags |= 8
	}
	b = append(b, flags, byte(encodeFloat(m.Interval, time.Second, intervalBits)))
	return f.appendAddrs(be.AppendUint16(b, uint16(len(m.Sources))), m.Sources)
}

func (m *Message) responseCode(f *family) int {
	switch {
	case m.Kind != Query || m.Version == IGMPv1:
		return 0
	case m.Version == IGMPv2: // zero would make it IGMPv1
		return int(min(max(m.MaxResponse/f.responseUnit, 1), 0xff))
	case m.Version == MLDv1:
		return int(min(max(m.MaxResponse/f.responseUnit, 0), 0xffff))
	}
	return encodeFloat(m.MaxResponse, f.responseUnit, f.responseBits)
}

func appendReportHeader(b []byte, messageType byte, records int) []byte {
	return be.AppendUint16(append(b, messageType, 0, 0, 0, 0, 0), uint16(records))
}

func (f *family) appendRecord(b []byte, r Record) []byte {
	b = be.AppendUint16(append(b, byte(r.Type), 0), uint16(len(r.Sources)))
	return f.appendAddrs(f.appendAddr(b, r.Group), r.Sources)
}

func (f *family) appendAddrs(b []byte, addrs []netip.Addr) []byte {
	for _, addr := range addrs {
		b = f.appendAddr(b, addr)
	}
	return b
}
