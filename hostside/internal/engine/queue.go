package engine

import (
	"container/heap"
	"time"
)

// A queue is a first-in, first-out list of groups.
type queue struct {
	groups []*Group
	head   int
}

func (q *queue) len() int { return len(q.groups) - q.head }

func (q *queue) push(g *Group) { q.groups = append(q.groups, g) }

func (q *queue) peek() *Group { return q.groups[q.head] }

func (q *queue) pop() *Group {
	g := q.groups[q.head]
	q.groups[q.head] = nil
	q.head++
	switch {
	case q.len() == 0 && cap(q.groups) > smallTable:
		*q = queue{}
	case q.head > q.len(): // more than half is spent
		n := copy(q.groups, q.groups[q.head:])
		clear(q.groups[q.head:])
		q.groups, q.head = q.groups[:n], 0
	}
	return g
}

// A timerHeap orders the groups whose report timer runs. The times are random,
// so starting and stopping a timer take constant time on average.
type timerHeap []*Group

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = int32(i), int32(j)
}

func (h *timerHeap) Push(group any) {
	g := group.(*Group)
	g.heapIndex = int32(len(*h))
	*h = append(*h, g)
}

func (h *timerHeap) Pop() any {
	var g *Group
	*h, g = swapRemove(*h, int32(len(*h)-1))
	return g
}

func (h timerHeap) next() time.Duration {
	if len(h) == 0 {
		return 0
	}
	return h[0].due
}

// start sets g's timer for due, unless it is set for sooner.
func (h *timerHeap) start(g *Group, due time.Duration) {
	switch {
	case g.due == 0:
		g.due = due
		heap.Push(h, g)
	case due < g.due:
		g.due = due
		heap.Fix(h, int(g.heapIndex))
	}
}

func (h *timerHeap) stop(g *Group) {
	if g.due != 0 {
		heap.Remove(h, int(g.heapIndex))
		g.due = 0
	}
}
