package querier

import (
	"bytes"
	"context"
	"iter"
	"maps"
	"slices"
)

// A Change has one of its fields set.
type Change struct {
	// Election is the new result of the election.
	Election *Election
	// Group is a group whose Filter has changed, as it is now. When the last listener
	// has gone, the Filter is zero and only Addr is set.
	Group *Group
}

// Changes yields the election's result and every group, and then each change to
// either, until ctx ends or the querier is closed. Any number of loops may run.
//
// A slow loop neither holds up the protocol nor piles up a queue. It is given each
// group's latest state and misses those in between, so a group that comes and goes
// unseen is never mentioned, and the same filter may be given twice.
func (q *Querier) Changes(ctx context.Context) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		f := q.subscribe()
		defer q.unsubscribe(f)
		var batch [][16]byte
		for ctx.Err() == nil && !q.isClosed() {
			if len(batch) == 0 {
				batch = q.pending(f)
			}
			if change, ok := q.nextChange(f, &batch); ok {
				if !yield(change) {
					return
				}
				continue
			}
			select {
			case <-f.ready:
			case <-ctx.Done():
			case <-q.closed:
			}
		}
	}
}

// A feed is what one loop over Changes has yet to be told.
type feed struct {
	ready chan struct{}
	// stale has the groups that changed, and whether the loop knows of each. One that
	// it does not know of leaves with the group, so forged reports cannot grow the map.
	stale    map[[16]byte]bool
	election *Election // as last given
}

func (f *feed) wake() {
	select {
	case f.ready <- struct{}{}:
	default:
	}
}

func (f *feed) mark(addr [16]byte, existed, exists bool) {
	known, marked := f.stale[addr]
	if !marked {
		known = existed
	}
	if !known && !exists {
		delete(f.stale, addr)
		return
	}
	f.stale[addr] = known
	f.wake()
}

func (q *Querier) subscribe() *feed {
	q.mu.Lock()
	defer q.mu.Unlock()
	f := &feed{ready: make(chan struct{}, 1), stale: make(map[[16]byte]bool, len(q.table.timers))}
	for _, g := range q.table.timers {
		f.stale[g.addr] = false
	}
	q.feeds = append(q.feeds, f)
	return f
}

func (q *Querier) unsubscribe(f *feed) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.feeds = slices.DeleteFunc(q.feeds, func(other *feed) bool { return other == f })
}

// pending returns the stale groups in address order. Going through one whole batch
// before the next keeps a busy group from starving the others.
func (q *Querier) pending(f *feed) [][16]byte {
	q.mu.Lock()
	batch := slices.Collect(maps.Keys(f.stale))
	q.mu.Unlock()
	slices.SortFunc(batch, func(a, b [16]byte) int { return bytes.Compare(a[:], b[:]) })
	return batch
}

// nextChange takes the next thing to tell from the election or from the batch.
func (q *Querier) nextChange(f *feed, batch *[][16]byte) (Change, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.isClosed() {
		return Change{}, false
	}
	if now := q.election.Election; f.election == nil || *f.election != now {
		f.election = new(now)
		return Change{Election: &now}, true
	}
	for len(*batch) > 0 {
		addr := (*batch)[0]
		*batch = (*batch)[1:]
		if _, marked := f.stale[addr]; !marked {
			continue
		}
		if delete(f.stale, addr); len(f.stale) == 0 {
			f.stale = map[[16]byte]bool{} // a map never shrinks, and is slow to walk when big
		}
		if g := q.table.byAddr[addr]; g != nil {
			return Change{Group: new(q.describe(g))}, true
		}
		return Change{Group: &Group{Addr: q.addrOf(addr)}}, true
	}
	return Change{}, false
}
