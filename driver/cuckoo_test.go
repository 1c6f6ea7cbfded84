package driver

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

// arrangeable applies Hall's theorem: no set of entries may outnumber the slots open to it.
func arrangeable(entries []occupant) bool {
	for set := range uint(1) << len(entries) {
		var open uint
		for i, o := range entries {
			for _, slot := range o.homes {
				open |= set >> i & 1 << slot
			}
		}
		if bits.OnesCount(set) > bits.OnesCount(open)+stashSlots {
			return false
		}
	}
	return true
}

func TestAnEntryIsRefusedOnlyWhenNoArrangementHasRoom(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 4))
	table := newCuckoo(8)
	var present []occupant
	refusals := 0
	for step := range uint32(3000) {
		if len(present) > 0 && r.IntN(5) < 2 {
			i := r.IntN(len(present))
			table.remove(present[i])
			present = slices.Delete(present, i, i+1)
		} else {
			// With so few folds, entries collide while there are slots to spare.
			o := table.occupant(fold(r.Uint32N(3)+step/100), 0, address{step})
			fits := arrangeable(append(present, o))
			if table.insert(o) != fits {
				t.Fatalf("step %d: insert did not return %t", step, fits)
			}
			if fits && r.IntN(8) > 0 {
				present = append(present, o)
			} else {
				table.undo()
			}
			if !fits && table.free() > 0 {
				refusals++
			}
		}
		table.takePlan()
		if table.used != len(present) || slices.ContainsFunc(present, func(o occupant) bool { return table.find(o) == noSlot }) {
			t.Fatalf("step %d: the table holds %v, want %v", step, table.slots, present)
		}
	}
	if refusals == 0 {
		t.Error("no entry was refused beside an empty slot")
	}
}
