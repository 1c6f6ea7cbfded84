package joinset

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
)

const (
	blockBits = 6
	blockSize = 1 << blockBits
	pageSize  = 256 * blockSize
)

// A block is 64 neighbouring groups on one VLAN.
type block struct {
	high, low uint64 // the first group's address
	vlan      uint16
}

// blockOf also returns the group's place in its block.
func blockOf(vlan uint16, group netip.Addr) (block, int) {
	addr := group.As16()
	high, low := binary.BigEndian.Uint64(addr[:]), binary.BigEndian.Uint64(addr[8:])
	return block{high, low - low%blockSize, vlan}, int(low % blockSize)
}

func (b block) group(place int) netip.Addr {
	var addr [16]byte
	binary.BigEndian.PutUint64(addr[:], b.high)
	binary.BigEndian.PutUint64(addr[8:], b.low+uint64(place))
	return netip.AddrFrom16(addr).Unmap()
}

func (b block) compare(other block) int {
	switch {
	case b.vlan != other.vlan:
		return cmp.Compare(b.vlan, other.vlan)
	case b.high != other.high:
		return cmp.Compare(b.high, other.high)
	}
	return cmp.Compare(b.low, other.low)
}

// pageStart is the first block of b's page, and slot is b's number there.
func (b block) pageStart() block { return block{b.high, b.low - b.low%pageSize, b.vlan} }
func (b block) slot() uint8      { return uint8(b.low % pageSize / blockSize) }

// A page holds the wants of 256 neighbouring blocks, in order of block and kind.
// With scattered groups, a map entry for each block would cost several times what
// its wants do. A page is replaced and never changed, so a Change may point into it.
type page struct {
	wants []want
	slots []uint8 // the block of each want
}

// span returns where a block's wants start and end.
func (p page) span(slot uint8) (start, end int) {
	start, _ = slices.BinarySearch(p.slots, slot)
	for end = start; end < len(p.slots) && p.slots[end] == slot; {
		end++
	}
	return start, end
}

// with returns p after the changes, which are in order.
func (p page) with(changes []blockChange) page {
	size := len(p.wants)
	for _, c := range changes {
		size += len(c.new) - len(c.old)
	}
	wants, slots, kept := make([]want, 0, size), make([]uint8, 0, size), 0
	for _, c := range changes {
		start, end := p.span(c.slot())
		wants, slots = append(append(wants, p.wants[kept:start]...), c.new...), append(slots, p.slots[kept:start]...)
		for range c.new {
			slots = append(slots, c.slot())
		}
		kept = end
	}
	return page{append(wants, p.wants[kept:]...), append(slots, p.slots[kept:]...)}
}

// wantsOf returns a block's wants, sorted by kind.
func (s *Set) wantsOf(b block) []want {
	p := s.pages[b.pageStart()]
	start, end := p.span(b.slot())
	return p.wants[start:end:end]
}

// pieces returns every want with its block.
func (s *Set) pieces() (pieces []piece) {
	for start, p := range s.pages {
		for i, w := range p.wants {
			b := start
			b.low += uint64(p.slots[i]) * blockSize
			pieces = append(pieces, piece{b, w})
		}
	}
	return pieces
}
