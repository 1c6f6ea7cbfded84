package oracle

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Words returns an address as the tables hold it: the least significant word
// first, and IPv4 in word 0.
func Words(address netip.Addr) (words [4]uint32) {
	raw := address.AsSlice()
	for i := range len(raw) / 4 {
		words[i] = binary.BigEndian.Uint32(raw[len(raw)-4*(i+1):])
	}
	return words
}

// GroupSlot returns the slot where one way of the group table looks for a key.
func GroupSlot(key Key, way, slots int) int { return slot(groupFold(key), way, slots) }

// SourceSlot returns the slot where one way of the source table looks for a
// group's source.
func SourceSlot(key Key, source netip.Addr, way, slots int) int {
	words := Words(source)
	return slot(groupFold(key)^fold(words[:], [][3]int{{2, 13, 29}, {6, 11, 24}, {8, 21, 31}, {4, 16, 25}}), way, slots)
}

// OverflowBit returns a group's bit in the overflow bitmap.
func OverflowBit(key Key) int { return index(groupFold(key), 0x53884624, 1<<15) }

func groupFold(key Key) uint32 {
	g, info := Words(key.Group), uint32(key.VLAN)
	if key.Group.Is6() {
		info |= 1 << 12
	}
	return fold([]uint32{g[0], g[1], g[2], g[3] & 0xffffff, info},
		[][3]int{{0, 7, 19}, {3, 14, 22}, {1, 10, 27}, {5, 17, 30}, {9, 20, 26}})
}

func fold(words []uint32, rotations [][3]int) (folded uint32) {
	for i, word := range words {
		for _, by := range rotations[i] {
			folded ^= bits.RotateLeft32(word, by)
		}
	}
	return folded
}

func slot(folded uint32, way, slots int) int {
	masks := [...]uint32{0x4a1c8b04, 0x91620d41, 0x2c8531a0, 0xc4290e90}
	perWay := slots / len(masks)
	return way*perWay + index(folded, masks[way], perWay)
}

func index(folded, mask uint32, size int) (result int) {
	const substitutions uint64 = 0x21748fe3da09b65c // nibble n replaces n
	var mixed uint32
	for at := 0; at < 32; at += 4 {
		mixed |= uint32(substitutions>>(4*(folded>>at&0xf))&0xf) << at
	}
	for weight := 1; weight < size; weight, mask = 2*weight, bits.RotateLeft32(mask, 1) {
		result += bits.OnesCount32(mixed&mask) % 2 * weight
	}
	return result
}
