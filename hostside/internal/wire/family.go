package wire

import (
	"net/netip"
	"time"
)

// Addresses with a meaning of their own.
var (
	BaseGroup = netip.MustParseAddr("224.0.0.0")
	Broadcast = netip.MustParseAddr("255.255.255.255")
)

// A family holds all that differs between the formats of IGMP and MLD.
type family struct {
	ipv6         bool
	addrLen      int
	headerLen    int // of the IP header that we send, with Router Alert
	groupOffset  int // in a query or an older message
	responseUnit time.Duration
	responseBits int // of the mantissa of a Max Resp Code

	unspecified, allHosts, allRouters, allNewRouters netip.Addr
}

var (
	igmp = family{
		addrLen: 4, headerLen: 24, groupOffset: 4, responseUnit: 100 * time.Millisecond, responseBits: 4,
		unspecified:   netip.IPv4Unspecified(),
		allHosts:      netip.MustParseAddr("224.0.0.1"),
		allRouters:    netip.MustParseAddr("224.0.0.2"),
		allNewRouters: netip.MustParseAddr("224.0.0.22"),
	}
	mld = family{
		ipv6: true, addrLen: 16, headerLen: 48, groupOffset: 8, responseUnit: time.Millisecond, responseBits: 12,
		unspecified:   netip.IPv6Unspecified(),
		allHosts:      netip.MustParseAddr("ff02::1"),
		allRouters:    netip.MustParseAddr("ff02::2"),
		allNewRouters: netip.MustParseAddr("ff02::16"),
	}
)

const (
	queryTailLen    = 4 // S, QRV, QQIC and the number of sources
	reportHeaderLen = 8
	recordHeaderLen = 4 // before the group
	intervalBits    = 4 // of the mantissa of a QQIC
	maxPacketLen    = 0xffff
)

func (v Version) family() *family {
	if v.IsMLD() {
		return &mld
	}
	return &igmp
}

// baseLen is the length of an older message, and where a newer query goes on.
func (f *family) baseLen() int { return f.groupOffset + f.addrLen }

func (f *family) addr(b []byte) netip.Addr {
	if !f.ipv6 {
		return netip.AddrFrom4([4]byte(b))
	}
	return netip.AddrFrom16([16]byte(b))
}

// appendAddr appends addr, or zeros if it is unset.
func (f *family) appendAddr(b []byte, addr netip.Addr) []byte {
	bytes := addr.As16()
	return append(b, bytes[16-f.addrLen:]...)
}

// AllHosts returns 224.0.0.1 or ff02::1.
func (v Version) AllHosts() netip.Addr { return v.family().allHosts }

// RouterGroups returns the groups that hosts send to routers at.
func (v Version) RouterGroups() []netip.Addr {
	f := v.family()
	switch {
	case v == IGMPv1:
		return nil
	case v.HasSources():
		return []netip.Addr{f.allRouters, f.allNewRouters}
	}
	return []netip.Addr{f.allRouters}
}

// Unspecified returns 0.0.0.0 or ::.
func (v Version) Unspecified() netip.Addr { return v.family().unspecified }

// MaxQuerySources returns how many sources fit in a query (RFC 3376 §4.1.8).
func (v Version) MaxQuerySources(mtu int) int {
	f := v.family()
	return (min(mtu, maxPacketLen) - f.headerLen - f.baseLen() - queryTailLen) / f.addrLen
}

// IsSSM reports whether group is in 232/8 or ff3x::/32 (RFC 4607 §1).
func IsSSM(group netip.Addr) bool {
	b := group.As16()
	if group.Is4() {
		return b[12] == 232
	}
	return b[0] == 0xff && b[1]>>4 == 3 && b[2] == 0 && b[3] == 0
}

// IsReported reports whether messages are ever sent about group. They are not
// for the all-hosts groups, or for IPv6 scopes 0 and 1 (RFC 3810 §6).
func IsReported(group netip.Addr) bool {
	if group.Is4() {
		return group != igmp.allHosts
	}
	return group != mld.allHosts && group.As16()[1]&0x0f > 1
}

// decodeFloat reads a code with a flag, a 3-bit exponent and a mantissa of the
// given width (RFC 3376 §4.1.1, RFC 3810 §5.1.3).
func decodeFloat(code, bits int) int {
	if code < 1<<(bits+3) {
		return code
	}
	mantissa, exponent := code&(1<<bits-1), code>>bits&7
	return (mantissa | 1<<bits) << (exponent + 3)
}

// encodeFloat returns the greatest code that is not above d.
func encodeFloat(d, unit time.Duration, bits int) int {
	largest := decodeFloat(1<<(bits+4)-1, bits)
	value := int(min(max(d/unit, 0), time.Duration(largest)))
	if value < 1<<(bits+3) {
		return value
	}
	exponent := 0
	for value>>(exponent+3) >= 2<<bits {
		exponent++
	}
	return 1<<(bits+3) | exponent<<bits | value>>(exponent+3)&(1<<bits-1)
}
