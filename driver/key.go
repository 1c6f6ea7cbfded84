package driver

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"example.com/mcnic/regmap"
)

const maxVLAN = 4095

// A Key names a group on a VLAN.
type Key struct {
	Group netip.Addr
	// VLAN is the ID of the outer tag, and 0 for untagged frames.
	VLAN uint16
}

// String returns the key in the join syntax.
func (k Key) String() string {
	if k.VLAN == 0 {
		return k.Group.String()
	}
	return fmt.Sprintf("%v vlan %d", k.Group, k.VLAN)
}

// check refuses a key, or sources for it, that the tables cannot express.
func (k Key) check(sources ...netip.Addr) error {
	if !k.Group.IsMulticast() {
		return fmt.Errorf("%w: %v is not a multicast group; use one in 224.0.0.0/4 or ff00::/8", ErrInvalid, k.Group)
	}
	if k.VLAN > maxVLAN {
		return fmt.Errorf("%w: %v: a VLAN is 0 to %d", ErrInvalid, k, maxVLAN)
	}
	ipv4 := k.Group.Unmap().Is4()
	for _, source := range sources {
		if ipv4 && !source.Unmap().Is4() || !ipv4 && !source.Is6() {
			return fmt.Errorf("%w: source %v of %v must be of the group's IP version", ErrInvalid, source, k)
		}
	}
	return nil
}

// address is an IP or MAC address as the core holds it, the lowest word first.
type address [4]uint32

func ipAddress(ip netip.Addr, ipv6 bool) address {
	b := ip.As16()
	a := address{binary.BigEndian.Uint32(b[12:])}
	if ipv6 {
		a[1], a[2], a[3] = binary.BigEndian.Uint32(b[8:]), binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint32(b[:])
	}
	return a
}

func macAddress(mac [6]byte) address {
	return address{binary.BigEndian.Uint32(mac[2:]), uint32(binary.BigEndian.Uint16(mac[:]))}
}

func (a address) ip(ipv6 bool) netip.Addr {
	var b [16]byte
	for i, word := range a {
		binary.BigEndian.PutUint32(b[12-4*i:], word)
	}
	if ipv6 {
		return netip.AddrFrom16(b)
	}
	return netip.AddrFrom4([4]byte(b[12:]))
}

func (a address) mac() (mac [6]byte) {
	binary.BigEndian.PutUint16(mac[:], uint16(a[1]))
	binary.BigEndian.PutUint32(mac[2:], a[0])
	return mac
}

// compare is an order, though not the numeric one: it starts with the lowest word.
func (a address) compare(b address) int { return slices.Compare(a[:], b[:]) }

func (a address) fitsIPv4() bool { return a == address{a[0]} }

// groupKey is a Key in the core's terms. It is small and has no pointer,
// because there may be a million.
type groupKey struct {
	group address
	vlan  uint16
	ipv6  bool
}

func (k Key) packed() groupKey {
	ipv6 := !k.Group.Unmap().Is4()
	return groupKey{ipAddress(k.Group, ipv6), k.VLAN, ipv6}
}

func (k groupKey) compare(other groupKey) int {
	return cmp.Or(cmp.Compare(k.info(), other.info()), k.group.compare(other.group))
}

func (k groupKey) unpacked() Key { return Key{k.group.ip(k.ipv6), k.vlan} }

// info returns the VLAN and IP version as the probe and the hash take them.
func (k groupKey) info() uint32 {
	return regmap.ProbeInfo{VLAN: uint32(k.vlan), IPv6: k.ipv6}.Encode()
}
