package driver

import "example.com/mcnic/regmap"

// overflowBitmap is the shadow of the bitmap that passes groups with no entry.
// Groups share bits, so each is reference-counted.
type overflowBitmap struct {
	w       *writer
	holders [overflowBits]uint32
	words   [overflowWords]uint32
}

func (b *overflowBitmap) hold(key groupKey) {
	bit := key.fold().overflowBit()
	if b.holders[bit]++; b.holders[bit] == 1 {
		b.flip(bit)
	}
}

func (b *overflowBitmap) release(key groupKey) {
	bit := key.fold().overflowBit()
	if b.holders[bit]--; b.holders[bit] == 0 {
		b.flip(bit)
	}
}

func (b *overflowBitmap) flip(bit int) {
	b.words[bit/32] ^= 1 << (bit % 32)
	b.writeWord(bit / 32)
}

func (b *overflowBitmap) writeWord(i int) { b.w.write(overflowWordOffset(i), b.words[i]) }

func overflowWordOffset(i int) uint32 { return regmap.OverflowOffset + regmap.OverflowStride*uint32(i) }
