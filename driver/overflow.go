package driver

import "example.com/mcnic/regmap"

// overflowBitmap is the shadow of the bitmap that passes groups with no entry.
// Groups share bits, so each is reference-counted.
type overflowBitmap struct {
	w       *writer
	holders [overflowBits]uint32
	words   [overflowWords]uint32
	// unwritten marks the words that flush has to write.
	unwritten    [overflowWords]bool
	anyUnwritten bool
}

// hold and release write at once, for a group whose frames are wanted meanwhile.
func (b *overflowBitmap) hold(key groupKey) {
	b.holdLater(key)
	b.flush()
}

func (b *overflowBitmap) release(key groupKey) {
	b.releaseLater(key)
	b.flush()
}

// holdLater and releaseLater are for joins and leaves, which need not show
// before their batch ends. A batch of any size then writes each word once.
func (b *overflowBitmap) holdLater(key groupKey) {
	bit := key.fold().overflowBit()
	if b.holders[bit]++; b.holders[bit] == 1 {
		b.flip(bit)
	}
}

func (b *overflowBitmap) releaseLater(key groupKey) {
	bit := key.fold().overflowBit()
	if b.holders[bit]--; b.holders[bit] == 0 {
		b.flip(bit)
	}
}

func (b *overflowBitmap) flip(bit int) {
	b.words[bit/32] ^= 1 << (bit % 32)
	b.unwritten[bit/32], b.anyUnwritten = true, true
}

func (b *overflowBitmap) flush() {
	if !b.anyUnwritten {
		return
	}
	for i, unwritten := range &b.unwritten {
		if unwritten {
			b.writeWord(i)
		}
	}
	b.unwritten, b.anyUnwritten = [overflowWords]bool{}, false
}

func (b *overflowBitmap) writeWord(i int) { b.w.write(overflowWordOffset(i), b.words[i]) }

func overflowWordOffset(i int) uint32 { return regmap.OverflowOffset + regmap.OverflowStride*uint32(i) }
