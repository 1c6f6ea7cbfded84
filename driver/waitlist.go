package driver

import (
	"hash/maphash"
	"math/bits"
	"slices"
)

const minWaitlistIndex = 8

var waitlistSeed = maphash.MakeSeed()

// waitlist holds entries that wait for room in a table. It is a compact map
// that, unlike Go's, shrinks, and can be walked a little at a time in an order
// that repeats from run to run. The zero value is empty.
type waitlist[K comparable, V any] struct {
	entries []waiting[K, V]
	index   []indexCell // open addressing with linear probing
	// untried is how many of the first entries have yet to be offered the room
	// that was last freed.
	untried int
}

type waiting[K comparable, V any] struct {
	value V
	key   K
}

// indexCell keeps the hash so that a probe seldom has to fetch an entry.
type indexCell struct {
	hash     uint32
	position uint32 // in entries, plus one; 0 is an empty cell
}

func (w *waitlist[K, V]) len() int { return len(w.entries) }

func (w *waitlist[K, V]) has(key K) bool {
	_, ok := w.get(key)
	return ok
}

func (w *waitlist[K, V]) get(key K) (value V, ok bool) {
	if len(w.entries) == 0 {
		return value, false
	}
	cell, _ := w.find(key)
	if position := w.index[cell].position; position != 0 {
		return w.entries[position-1].value, true
	}
	return value, false
}

// put sets key's value, and reports whether key is new.
func (w *waitlist[K, V]) put(key K, value V) bool {
	if 4*(len(w.entries)+1) > 3*len(w.index) {
		w.resizeIndex()
	}
	cell, hash := w.find(key)
	if position := w.index[cell].position; position != 0 {
		w.entries[position-1].value = value
		return false
	}
	w.entries = append(w.entries, waiting[K, V]{value, key})
	w.index[cell] = indexCell{hash, uint32(len(w.entries))}
	return true
}

// remove reports whether key was present. The last entry takes its position.
func (w *waitlist[K, V]) remove(key K) bool {
	if len(w.entries) == 0 {
		return false
	}
	cell, _ := w.find(key)
	position := w.index[cell].position
	if position == 0 {
		return false
	}
	last := len(w.entries) - 1
	lastCell, _ := w.find(w.entries[last].key)
	w.index[lastCell].position = position
	w.entries[position-1], w.entries[last] = w.entries[last], waiting[K, V]{}
	w.entries = w.entries[:last]
	w.emptyCell(cell)
	w.untried = min(w.untried, last)
	if len(w.index) > minWaitlistIndex && 8*last < len(w.index) {
		w.entries = slices.Clone(w.entries)
		w.resizeIndex()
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

func (w *waitlist[K, V]) wrap(cell uint32) uint32 { return cell & uint32(len(w.index)-1) }

// find returns the cell that names key, or the empty one that would.
func (w *waitlist[K, V]) find(key K) (cell, hash uint32) {
	hash = uint32(maphash.Comparable(waitlistSeed, key))
	for cell = w.wrap(hash); ; cell = w.wrap(cell + 1) {
		if c := w.index[cell]; c.position == 0 || c.hash == hash && w.entries[c.position-1].key == key {
			return cell, hash
		}
	}
}

// emptyCell closes the gap by moving back the cells that had to step over it.
func (w *waitlist[K, V]) emptyCell(gap uint32) {
	for cell := w.wrap(gap + 1); w.index[cell].position != 0; cell = w.wrap(cell + 1) {
		if w.wrap(cell-w.index[cell].hash) >= w.wrap(cell-gap) {
			w.index[gap], gap = w.index[cell], cell
		}
	}
	w.index[gap] = indexCell{}
}

// resizeIndex makes the index between a third and two thirds full.
func (w *waitlist[K, V]) resizeIndex() {
	old := w.index
	w.index = make([]indexCell, max(minWaitlistIndex, 1<<bits.Len(uint(len(w.entries)*3/2))))
	for _, c := range old {
		if c.position == 0 {
			continue
		}
		cell := w.wrap(c.hash)
		for w.index[cell].position != 0 {
			cell = w.wrap(cell + 1)
		}
		w.index[cell] = c
	}
}
