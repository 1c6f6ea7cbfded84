package engine

import (
	"encoding/binary"
	"net/netip"
)

// places maps a group's address to its place in table.all. It holds no pointer
// for the collector to follow, and an IPv4 key takes 4 bytes rather than 16.
type places struct {
	ipv4 map[uint32]int32
	ipv6 map[[16]byte]int32
}

func newPlaces() places { return places{map[uint32]int32{}, map[[16]byte]int32{}} }

func ipv4Key(group netip.Addr) uint32 {
	octets := group.As4()
	return binary.BigEndian.Uint32(octets[:])
}

func (p places) get(group netip.Addr) (place int32, found bool) {
	if group.Is4() {
		place, found = p.ipv4[ipv4Key(group)]
	} else {
		place, found = p.ipv6[group.As16()]
	}
	return place, found
}

func (p places) set(group netip.Addr, place int32) {
	if group.Is4() {
		p.ipv4[ipv4Key(group)] = place
	} else {
		p.ipv6[group.As16()] = place
	}
}

func (p places) remove(group netip.Addr) {
	if group.Is4() {
		delete(p.ipv4, ipv4Key(group))
	} else {
		delete(p.ipv6, group.As16())
	}
}
