package oracle

import (
	"math/rand/v2"
	"net/netip"
	"slices"
)

// Generator makes seeded filters and traffic. Most frames are wanted ones with
// one thing changed, because a fault in a comparison shows only on a near miss.
type Generator struct {
	random *rand.Rand
	filter *Filter
	keys   []Key // the joined groups and some others, in a repeatable order
}

// Size bounds what NewGenerator puts in a filter.
type Size struct {
	Groups, Sources, MACs int
}

// NewGenerator fills the tables and OwnMAC of a filter at random, and returns a
// source of traffic that is aimed at them. A third as many groups again get
// their overflow bit set.
func NewGenerator(seed uint64, filter *Filter, size Size) *Generator {
	g := &Generator{random: rand.New(rand.NewPCG(seed, 0)), filter: filter}
	filter.OwnMAC = MAC(g.bytes(6))
	filter.Groups, filter.MACs, filter.Overflow = map[Key]Group{}, nil, map[int]bool{}
	for sources := size.Sources; len(filter.Groups) < size.Groups; {
		key := g.newKey(!filter.NoIPv6 && g.chance(2))
		if _, taken := filter.Groups[key]; taken {
			continue
		}
		group := Group{Tag: uint8(g.random.Uint32())}
		for range min(sources, g.random.IntN(4)) {
			group.Sources = append(group.Sources, g.unicast(key.Group.Is6()))
		}
		sources -= len(group.Sources)
		group.Exclude = len(group.Sources) == 0 || g.chance(3)
		filter.Groups[key] = group
		g.keys = append(g.keys, key)
	}
	for range size.Groups/3 + 1 {
		g.keys = append(g.keys, g.newKey(g.chance(2)))
		filter.Overflow[OverflowBit(g.keys[len(g.keys)-1])] = true
	}
	for i := range size.MACs {
		mac := MAC(g.bytes(6))
		if mac[0] |= 1; i == 1 {
			mac = GroupMAC(g.keys[0].Group) // rule 5 then comes before that group's entry
		}
		filter.MACs = append(filter.MACs, mac)
	}
	return g
}

// Received returns a frame as a MAC might deliver it.
func (g *Generator) Received() []byte {
	frame := g.datagram().Frame()
	switch g.random.IntN(24) {
	case 0:
		copy(frame, broadcast[:])
	case 1:
		frame[0] &^= 1
	case 2, 3:
		copy(frame[6:], g.nearly(g.filter.OwnMAC[:]))
	case 4, 5:
		if len(g.filter.MACs) > 0 {
			mac := pick(g, g.filter.MACs...)
			copy(frame, g.nearly(mac[:]))
		}
	case 6:
		g.flipBit(frame[:6])
	}
	return g.damage(frame)
}

// Transmitted returns a frame as a NIC might send it, most often for the mapper.
func (g *Generator) Transmitted() []byte {
	frame := g.datagram().Frame()
	if !g.chance(6) {
		clear(frame[:6])
	}
	if g.chance(6) {
		g.flipBit(frame[:6])
	}
	return g.damage(frame)
}

func (g *Generator) damage(frame []byte) []byte {
	const headerReach = 80
	reach := min(len(frame), headerReach)
	switch g.random.IntN(16) {
	case 0, 1:
		return frame[:1+g.random.IntN(reach)]
	case 2, 3:
		g.flipBit(frame[12:reach])
	case 4:
		copy(frame[12:], g.bytes(1+g.random.IntN(8)))
	}
	return frame
}

var wellKnownGroups = []string{"224.0.0.1", "224.0.0.22", "ff02::1", "ff02::16", "ff02::1:ff12:3456", "ff02::1:ff00:0"}

func (g *Generator) datagram() Datagram {
	key := pick(g, g.keys...)
	source := g.unicast(key.Group.Is6())
	if sources := g.filter.Groups[key].Sources; len(sources) > 0 && !g.chance(5) {
		source, _ = netip.AddrFromSlice(g.nearly(pick(g, sources...).AsSlice()))
	}
	switch g.random.IntN(16) {
	case 0, 1:
		key = g.neighbour(key)
	case 2:
		key.Group, _ = netip.AddrFromSlice(g.nearly(netip.MustParseAddr(pick(g, wellKnownGroups...)).AsSlice()))
		source = g.unicast(key.Group.Is6())
	case 3:
		source = g.multicast(key.Group.Is6())
	}
	d := Datagram{Source: source, Group: key.Group, Tags: g.tags(key.VLAN), Length: g.length()}
	if g.chance(6) {
		d.Options = g.random.IntN(11)
	}
	if g.chance(8) {
		d.Type = pick[uint8](g, 0x11, 0x12, 0x16, 0x17, 0x22)
		if key.Group.Is6() {
			d.Type = pick[uint8](g, 129, 130, 130, 131, 132, 133, 135, 143)
		}
	}
	return d
}

// tags puts a frame on a VLAN in any of the ways that there are; a third tag hides its IP header.
func (g *Generator) tags(vlan uint16) []Tag {
	if vlan == 0 && !g.chance(4) {
		return nil
	}
	tags := make([]Tag, pick(g, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3))
	for i := range tags {
		tags[i] = Tag{Service: g.chance(2), Control: uint16(g.random.Uint32())}
	}
	tags[0].Control = tags[0].Control&0xf000 | vlan
	return tags
}

func (g *Generator) length() int {
	switch {
	case g.chance(400):
		return 8950 + g.random.IntN(300)
	case g.chance(60):
		return g.random.IntN(1523)
	default:
		return 30 + g.random.IntN(100)
	}
}

func (g *Generator) newKey(ipv6 bool) Key {
	if len(g.keys) > 0 && g.chance(4) {
		if key := g.neighbour(pick(g, g.keys...)); isMulticast(key.Group) && key.Group.Is6() == ipv6 && key.VLAN < 0xfff {
			return key
		}
	}
	return Key{Group: g.multicast(ipv6), VLAN: pick(g, 0, uint16(g.random.IntN(0xfff)))}
}

// neighbour changes one bit of a key, often one that the MAC does not show.
func (g *Generator) neighbour(key Key) Key {
	raw := key.Group.AsSlice()
	switch g.random.IntN(3) {
	case 0:
		key.VLAN ^= 1 << g.random.IntN(12)
	case 1:
		g.flipBit(raw[:2])
	default:
		g.flipBit(raw)
	}
	key.Group, _ = netip.AddrFromSlice(raw)
	return key
}

func (g *Generator) multicast(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.AddrFrom16([16]byte(append([]byte{0xff}, g.bytes(15)...)))
	}
	return netip.AddrFrom4([4]byte(append([]byte{0xe0 + byte(g.random.IntN(16))}, g.bytes(3)...)))
}

func (g *Generator) unicast(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.AddrFrom16([16]byte(append([]byte{byte(1 + g.random.IntN(0xfe))}, g.bytes(15)...)))
	}
	return netip.AddrFrom4([4]byte(append([]byte{byte(1 + g.random.IntN(0xdf))}, g.bytes(3)...)))
}

// nearly returns a copy, one time in three with a bit changed.
func (g *Generator) nearly(original []byte) []byte {
	changed := slices.Clone(original)
	if g.chance(3) {
		g.flipBit(changed)
	}
	return changed
}

func (g *Generator) flipBit(data []byte) { data[g.random.IntN(len(data))] ^= 1 << g.random.IntN(8) }

func (g *Generator) bytes(count int) []byte {
	data := make([]byte, count)
	for i := range data {
		data[i] = byte(g.random.Uint32())
	}
	return data
}

func (g *Generator) chance(oneIn int) bool { return g.random.IntN(oneIn) == 0 }

func pick[T any](g *Generator, choices ...T) T { return choices[g.random.IntN(len(choices))] }
