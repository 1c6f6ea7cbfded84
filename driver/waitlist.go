package driver

import (
	"hash/maphash"
	"math/bits"
	"slices"
)

const minWaitlistIndex = 8

// waitlist holds entries that wait for room in a table. It is a map, but
// half the size of Go's, that shrinks, and that can be walked a little at a
// time in an order that repeats from run to run. The zero value is empty.
type waitlist[K comparable, V any] struct {
	entries []waiting[K, V]
	// index is an open-addressed table of positions in entries, plus one.
	index []uint32
	seed  maphash.Seed
	// untried is how many of the first entries have yet to be offered the room
	// that was last freed.
	untried int
}

type waiting[K comparable, V any] struct {
	value V
	key   K
}

func (w *waitlist[K, V]) len() int { return len(w.entries) }

func (w *waitlist[K, V]) has(key K) bool {
	return len(w.entries) > 0 && w.index[w.cell(key)] != 0
}

// put sets key's value, and reports whether key is new.
func (w *waitlist[K, V]) put(key K, value V) bool {
	if 4*(len(w.entries)+1) > 3*len(w.index) {
		w.rebuildIndex()
	}
	cell := w.cell(key)
	if position := w.index[cell]; position != 0 {
		w.entries[position-1].value = value
		return false
	}
	w.entries = append(w.entries, waiting[K, V]{value, key})
	w.index[cell] = uint32(len(w.entries))
	return true
}

// remove reports whether key was present. The last entry takes its position.
func (w *waitlist[K, V]) remove(key K) bool {
	if len(w.entries) == 0 {
		return false
	}
	cell := w.cell(key)
	position := w.index[cell]
	if position == 0 {
		return false
	}
	last := len(w.entries) - 1
	w.index[w.cell(w.entries[last].key)] = position
	w.entries[position-1], w.entries[last] = w.entries[last], waiting[K, V]{}
	w.entries = w.entries[:last]
	w.emptyCell(cell)
	w.untried = min(w.untried, last)
	if len(w.index) > minWaitlistIndex && 8*last < len(w.index) {
		w.entries = slices.Clone(w.entries)
		w.rebuildIndex()
	}
	return true
}

// roomFreed gives every entry another turn.
func (w *waitlist[K, V]) roomFreed() { w.untried = len(w.entries) }

// nextTurn returns an entry that has not had its turn. The caller may remove it.
func (w *waitlist[K, V]) nextTurn() (entry waiting[K, V], ok bool) {
	if w.untried == 0 {
		return entry, false
	}
	w.untried--
	return w.entries[w.untried], true
}

func (w *waitlist[K, V]) firstCell(key K) int {
	return int(maphash.Comparable(w.seed, key) & uint64(len(w.index)-1))
}

// cell returns the cell of the index that names key, or the empty one that would.
func (w *waitlist[K, V]) cell(key K) int {
	cell := w.firstCell(key)
	for w.index[cell] != 0 && w.entries[w.index[cell]-1].key != key {
		cell = (cell + 1) & (len(w.index) - 1)
	}
	return cell
}

// emptyCell closes the gap by moving back the cells that had to step over it.
func (w *waitlist[K, V]) emptyCell(gap int) {
	mask := len(w.index) - 1
	for cell := (gap + 1) & mask; w.index[cell] != 0; cell = (cell + 1) & mask {
		first := w.firstCell(w.entries[w.index[cell]-1].key)
		if (cell-first)&mask >= (cell-gap)&mask {
			w.index[gap], gap = w.index[cell], cell
		}
	}
	w.index[gap] = 0
}

// rebuildIndex makes an index that is between a third and two thirds full.
func (w *waitlist[K, V]) rebuildIndex() {
	w.seed = maphash.MakeSeed()
	w.index = make([]uint32, max(minWaitlistIndex, 1<<bits.Len(uint(len(w.entries)*3/2))))
	for i, entry := range w.entries {
		w.index[w.cell(entry.key)] = uint32(i + 1)
	}
}
