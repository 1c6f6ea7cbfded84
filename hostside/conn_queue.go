package hostside

import (
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	defaultReadBuffer = 4 << 20
	maxReadBuffer     = 1 << 30
	// headerCost covers a queued Header, so that empty datagrams fill a queue too.
	headerCost = 128
)

// A receiveQueue holds a connection's datagrams until they are read.
type receiveQueue struct {
	closed atomic.Bool // set under mu

	mu       sync.Mutex
	changed  sync.Cond
	headers  ring[Header]
	payloads ring[byte]
	limit    int
	deadline time.Time
	timer    *time.Timer // wakes readers at the deadline
}

func (q *receiveQueue) init() { q.changed.L, q.limit = &q.mu, defaultReadBuffer }

// put copies a datagram in, and is false if there is no room.
func (q *receiveQueue) put(header Header, payload []byte) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.isClosed():
		return true
	case q.headers.used > 0 && (q.headers.used+1)*headerCost+q.payloads.used+len(payload) > q.limit:
		return false
	}
	q.headers.push([]Header{header})
	q.payloads.push(payload)
	q.changed.Signal()
	return true
}

func (q *receiveQueue) take(b []byte) (int, Header, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for {
		switch {
		case q.isClosed():
			return 0, Header{}, errConnClosed
		case expired(q.deadline):
			return 0, Header{}, os.ErrDeadlineExceeded
		case q.headers.used > 0:
			var header [1]Header
			q.headers.pop(header[:], 1)
			return q.payloads.pop(b, header[0].Length), header[0], nil
		}
		q.changed.Wait()
	}
}

func (q *receiveQueue) setLimit(bytes int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.isClosed() {
		return errConnClosed
	}
	q.limit = bytes
	return nil
}

func (q *receiveQueue) setDeadline(t time.Time) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.isClosed() {
		return errConnClosed
	}
	if !t.IsZero() {
		// On the monotonic clock, as the timer is, so that they cannot disagree.
		now := time.Now()
		t = now.Add(t.Sub(now))
	}
	q.deadline = t
	switch {
	case !t.IsZero() && q.timer == nil:
		q.timer = time.AfterFunc(time.Until(t), q.wake)
	case !t.IsZero():
		q.timer.Reset(time.Until(t))
	case q.timer != nil:
		q.timer.Stop()
	}
	return nil
}

func (q *receiveQueue) wake() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.changed.Broadcast()
}

func (q *receiveQueue) isClosed() bool { return q.closed.Load() }

// close reports whether it was the first to.
func (q *receiveQueue) close() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.timer != nil {
		q.timer.Stop()
	}
	q.headers, q.payloads = ring[Header]{}, ring[byte]{}
	q.changed.Broadcast()
	return !q.closed.Swap(true)
}

// A ring is a first-in, first-out buffer that grows by doubling.
type ring[T any] struct {
	items      []T
	head, used int
}

func (r *ring[T]) push(items []T) {
	if len(items) == 0 {
		return
	}
	if need := r.used + len(items); need > len(r.items) {
		grown := make([]T, max(need, 2*len(r.items)))
		*r = ring[T]{items: grown, used: r.pop(grown, r.used)}
	}
	n := copy(r.items[(r.head+r.used)%len(r.items):], items)
	copy(r.items, items[n:])
	r.used += len(items)
}

// pop removes count items, copies as many as fit, and returns how many did.
func (r *ring[T]) pop(into []T, count int) int {
	if count == 0 {
		return 0
	}
	into = into[:min(len(into), count)]
	n := copy(into, r.items[r.head:])
	copy(into[n:], r.items)
	r.head, r.used = (r.head+count)%len(r.items), r.used-count
	return len(into)
}

// expired reports whether a deadline, of which zero is none, has passed.
func expired(deadline time.Time) bool { return !deadline.IsZero() && time.Until(deadline) <= 0 }
