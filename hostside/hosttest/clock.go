package hosttest

import (
	"slices"
	"sync"
	"time"

	"example.com/mcnic/hostside"
)

// A Clock is a [hostside.Clock] that moves only when it is told to.
type Clock struct {
	mu      sync.Mutex
	now     time.Time
	running []*timer // in the order that they were set
}

// NewClock returns a Clock that stands at the start of the year 2000, UTC.
func NewClock() *Clock {
	return &Clock{now: time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)}
}

// Now returns the clock's time.
func (c *Clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// AfterFunc arranges for Advance to call f once d has passed.
func (c *Clock) AfterFunc(d time.Duration, f func()) hostside.Timer {
	t := &timer{clock: c, call: f}
	t.Reset(d)
	return t
}

// Advance moves the clock on by d. It runs each timer that falls due, at its
// own time and on the caller's goroutine, so that everything due has been sent
// when it returns. Advance(0) sends what is due at once, such as a join's report.
func (c *Clock) Advance(d time.Duration) {
	end := c.Now().Add(d)
	for t := c.step(end); t != nil; t = c.step(end) {
		t.call()
	}
}

// Timers returns how many timers are running.
func (c *Clock) Timers() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.running)
}

// step moves to the first timer due by end and returns it, or moves to end.
func (c *Clock) step(end time.Time) *timer {
	c.mu.Lock()
	defer c.mu.Unlock()
	var first *timer
	for _, t := range c.running {
		if !t.due.After(end) && (first == nil || t.due.Before(first.due)) {
			first = t
		}
	}
	if first != nil {
		first.remove()
		end = first.due
	}
	if end.After(c.now) {
		c.now = end
	}
	return first
}

type timer struct {
	clock *Clock
	call  func()
	due   time.Time
}

func (t *timer) Reset(d time.Duration) bool {
	c := t.clock
	c.mu.Lock()
	defer c.mu.Unlock()
	wasRunning := t.remove()
	t.due = c.now.Add(d)
	c.running = append(c.running, t)
	return wasRunning
}

func (t *timer) Stop() bool {
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	return t.remove()
}

func (t *timer) remove() bool {
	i := slices.Index(t.clock.running, t)
	if i >= 0 {
		t.clock.running = slices.Delete(t.clock.running, i, i+1)
	}
	return i >= 0
}
