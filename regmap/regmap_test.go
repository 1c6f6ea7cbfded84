package regmap_test

import (
	"testing"

	"example.com/mcnic/regmap"
)

func TestNothingOverlaps(t *testing.T) {
	checkWords := func(words []regmap.Register, limit uint32) {
		next := uint32(0)
		for _, r := range words {
			if r.Offset < next || r.Offset%4 != 0 || r.Offset >= limit {
				t.Errorf("%s at %#x is misaligned, out of order or past %#x", r.Name, r.Offset, limit)
			}
			next = r.Offset + 4
			var used uint32
			for _, f := range r.Fields {
				if f.Width == 0 || f.Shift+f.Width > 32 || used&f.Mask() != 0 {
					t.Errorf("%s.%s is empty, too wide or on another field", r.Name, f.Name)
				}
				used |= f.Mask()
			}
		}
	}
	checkWords(regmap.Registers(), regmap.CountersOffset)

	next := uint32(regmap.CountersOffset)
	for _, w := range regmap.Windows() {
		checkWords(w.Words, w.Stride)
		if w.Bank == 0 {
			if w.Offset < next || w.Size&(w.Size-1) != 0 || w.Offset%w.Size != 0 {
				t.Errorf("window %s overlaps another or is not aligned to its size", w.Name)
			}
			next = w.Offset + w.Size
		}
	}
	counters := regmap.Counters()
	if last := counters[len(counters)-1]; last.Offset() >= regmap.CountersOffset+regmap.CountersSize {
		t.Errorf("counter %s is outside its window", last)
	}
}

func TestTypedAccessFollowsTheFields(t *testing.T) {
	write := regmap.TableWrite{Slot: 0x10001, Table: regmap.TableMAC, Valid: true}
	const word = 0x8201_0001
	if got := write.Encode(); got != word {
		t.Errorf("Encode() = %#x, want %#x", got, uint32(word))
	}
	if got := regmap.DecodeTableWrite(word); got != write {
		t.Errorf("DecodeTableWrite() = %+v, want %+v", got, write)
	}
	if got := (regmap.StageInfo{VLAN: 0xFFFF}).Encode(); got != 0xFFF {
		t.Errorf("an over-wide VLAN encodes as %#x, spilling into its neighbours", got)
	}
}

func TestFieldKeepsItsNeighbours(t *testing.T) {
	for _, test := range []struct {
		field            regmap.Field
		value, set, read uint32
	}{
		{regmap.Field{Shift: 16, Width: 8}, 0x1A5, 0x12A5_5678, 0x34},
		{regmap.Field{Shift: 31, Width: 1}, 1, 0x9234_5678, 0},
		{regmap.Field{Shift: 0, Width: 32}, 7, 7, 0x1234_5678},
	} {
		if got := test.field.Set(0x1234_5678, test.value); got != test.set {
			t.Errorf("%+v: Set = %#x, want %#x", test.field, got, test.set)
		}
		if got := test.field.Get(0x1234_5678); got != test.read {
			t.Errorf("%+v: Get = %#x, want %#x", test.field, got, test.read)
		}
	}
}
