package driver

import (
	"math/bits"

	"example.com/mcnic/regmap"
)

// This file is the core's hash: a linear fold to 32 bits, one layer of 4-bit
// S-boxes, and a parity matrix for each way. Without the S-boxes consecutive
// groups would collide long before the table is full.

const (
	ways              = regmap.Ways
	stashSlots        = 2
	overflowIndexBits = 15
	overflowBits      = 1 << overflowIndexBits
	overflowWords     = overflowBits / 32
	overflowMask      = 0x53884624
)

var (
	wayMasks = [ways]uint32{0x4A1C8B04, 0x91620D41, 0x2C8531A0, 0xC4290E90}
	sbox     = [16]uint32{0xC, 0x5, 0x6, 0xB, 0x9, 0x0, 0xA, 0xD, 0x3, 0xE, 0xF, 0x8, 0x4, 0x7, 0x1, 0x2}
)

// fold is a key reduced to 32 bits.
type fold uint32

// homes are an entry's slots, one in each way.
type homes [ways]int32

func spread(word uint32, a, b, c int) fold {
	return fold(bits.RotateLeft32(word, a) ^ bits.RotateLeft32(word, b) ^ bits.RotateLeft32(word, c))
}

func (k groupKey) fold() fold {
	g := k.group
	return spread(g[0], 0, 7, 19) ^ spread(g[1], 3, 14, 22) ^ spread(g[2], 1, 10, 27) ^
		spread(g[3]&0xFFFFFF, 5, 17, 30) ^ spread(k.info(), 9, 20, 26)
}

// withSource turns a group's fold into that of one of its sources.
func (f fold) withSource(s address) fold {
	return f ^ spread(s[0], 2, 13, 29) ^ spread(s[1], 6, 11, 24) ^ spread(s[2], 8, 21, 31) ^ spread(s[3], 4, 16, 25)
}

// homes returns the fold's slots in a table of the given size.
func (f fold) homes(slots int) (h homes) {
	indexBits := bits.TrailingZeros(uint(slots / ways))
	mixed := f.mixed()
	for way, mask := range wayMasks {
		h[way] = int32(way<<indexBits | parities(mixed, mask, indexBits))
	}
	return h
}

func (f fold) overflowBit() int { return parities(f.mixed(), overflowMask, overflowIndexBits) }

func (f fold) mixed() (mixed uint32) {
	for shift := 0; shift < 32; shift += 4 {
		mixed |= sbox[f>>shift&0xF] << shift
	}
	return mixed
}

func parities(mixed, mask uint32, count int) (index int) {
	for bit := range count {
		index |= bits.OnesCount32(mixed&bits.RotateLeft32(mask, bit)) & 1 << bit
	}
	return index
}
