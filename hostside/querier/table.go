package querier

import (
	"bytes"
	"container/heap"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/timers"
)

// A group is a record of RFC 3376 §6.2. INCLUDE with no sources is not kept.
type group struct {
	addr     [16]byte
	reporter [16]byte
	sources  []source // sorted

	reported     time.Duration
	excludeUntil time.Duration // the group timer, which runs in EXCLUDE mode only
	// The Host Present timers: for IGMPv1, and for IGMPv2 or MLDv1.
	v1Until, olderUntil time.Duration
	// When the checks that are wanted start, and when those under way are repeated.
	startAt, repeatAt time.Duration

	due     time.Duration // the first of the group's timers, as the heap knows it
	index   int32         // in the heap, or notInTable
	counted uint16        // its part of table.sources
	check   check
}

const notInTable = -1

// A source is a source record. In EXCLUDE mode it stays when its timer has stopped.
type source struct {
	addr  [16]byte
	until time.Duration
	check check
}

func newGroup(addr netip.Addr) *group { return &group{addr: addr.As16(), index: notInTable} }

func (g *group) excludes() bool { return g.excludeUntil != 0 }

func (g *group) isEmpty() bool { return !g.excludes() && len(g.sources) == 0 }

// lists reports whether s belongs in the list of the group's filter.
func (g *group) lists(s source) bool { return !g.excludes() || s.until == 0 }

func search(sources []source, addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(sources, addr.As16(), func(s source, key [16]byte) int { return bytes.Compare(s.addr[:], key[:]) })
}

// expire acts on the timers that have run out (RFC 3376 §6.3, §6.5), and reports
// whether the group's filter changed.
func (g *group) expire(now time.Duration) (changed bool) {
	if !expired(g.due, now) {
		return false
	}
	for i := range g.sources {
		if s := &g.sources[i]; expired(s.until, now) {
			s.until, s.check, changed = 0, check{}, true
		}
	}
	if expired(g.excludeUntil, now) {
		g.excludeUntil, g.check, changed = 0, check{}, true
	}
	if changed && !g.excludes() {
		g.sources = slices.Clone(slices.DeleteFunc(g.sources, func(s source) bool { return s.until == 0 }))
	}
	return changed
}

// lowerTimers is RFC 3376 §6.6.1, for a query about those sources or about none.
func (g *group) lowerTimers(sources []netip.Addr, to time.Duration) {
	if len(sources) == 0 {
		g.excludeUntil = min(g.excludeUntil, to)
	}
	for _, addr := range sources {
		if i, found := search(g.sources, addr); found {
			g.sources[i].until = min(g.sources[i].until, to)
		}
	}
}

func (g *group) firstTimer() time.Duration {
	first := timers.Earliest(g.excludeUntil, g.startAt, g.repeatAt)
	for i := range g.sources {
		first = timers.Earliest(first, g.sources[i].until)
	}
	return first
}

// settle files a group after any change to it: it enters, moves in or leaves the
// table, and the feeds hear if its filter changed.
func (q *Querier) settle(g *group, changed bool) {
	existed := g.index != notInTable
	q.table.file(g)
	if changed {
		for _, f := range q.feeds {
			f.mark(g.addr, existed, !g.isEmpty())
		}
	}
}

// A table finds groups by address, and by which has the first timer.
type table struct {
	byAddr  map[[16]byte]*group
	timers  timerHeap // every group
	sources int

	maxGroups, maxSources int
}

func (t *table) find(addr netip.Addr) *group { return t.byAddr[addr.As16()] }

func (t *table) isFull() bool { return len(t.timers) >= t.maxGroups }

// clear also frees the map, which never shrinks by itself.
func (t *table) clear() { t.byAddr, t.timers, t.sources = nil, nil, 0 }

// next returns the first timer of any group.
func (t *table) next() time.Duration {
	if len(t.timers) == 0 {
		return 0
	}
	return t.timers[0].due
}

func (t *table) file(g *group) {
	t.sources += len(g.sources) - int(g.counted)
	g.counted, g.due = uint16(len(g.sources)), g.firstTimer()
	switch listed := g.index != notInTable; {
	case listed && g.isEmpty():
		heap.Remove(&t.timers, int(g.index))
		if delete(t.byAddr, g.addr); len(t.timers) == 0 {
			t.clear()
		}
	case listed:
		heap.Fix(&t.timers, int(g.index))
	case !g.isEmpty():
		if t.byAddr == nil {
			t.byAddr = map[[16]byte]*group{}
		}
		t.byAddr[g.addr] = g
		heap.Push(&t.timers, g)
	}
}

// timerHeap implements [heap.Interface].
type timerHeap []*group

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = int32(i), int32(j)
}

func (h *timerHeap) Push(value any) {
	g := value.(*group)
	g.index, *h = int32(len(*h)), append(*h, g)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	g := (*h)[last]
	g.index, *h = notInTable, slices.Delete(*h, last, last+1)
	return g
}
