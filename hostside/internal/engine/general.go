package engine

import (
	"time"

	"example.com/mcnic/hostside/internal/timers"
	"example.com/mcnic/hostside/internal/wire"
)

// General Queries are taken up at once until they come faster than one every
// generalSpacing, after a burst. The rest share one deferred answer, so a flood
// cannot cause a storm, nor crowd out the real querier.
const (
	generalSpacing = 500 * time.Millisecond
	generalBurst   = 8
)

// general is the state of the answers to General Queries.
type general struct {
	paidUntil      time.Duration // moves on by generalSpacing for each query taken up
	deferredAt     time.Duration // when to take up the deferred query
	deferredWindow time.Duration

	// The interface timer of RFC 3376 §5.2, and when its answer must be complete.
	startAt, finishBy time.Duration

	sweep sweep
}

// A sweep is an answer under way. It goes down table.all in bursts that are
// spread until its deadline. Removing a group moves the last one down, so a
// group may be reported twice, but none is missed.
type sweep struct {
	left     int // groups not yet visited
	nextAt   time.Duration
	finishBy time.Duration
}

func (g *general) cancel() { *g = general{paidUntil: g.paidUntil} }

func (g *general) next() time.Duration {
	if g.sweep.nextAt != 0 {
		return timers.Earliest(g.deferredAt, g.sweep.nextAt)
	}
	return timers.Earliest(g.deferredAt, g.startAt)
}

// answersBy reports whether a pending answer covers every group by then.
func (g *general) answersBy(t time.Duration) bool { return g.startAt != 0 && g.finishBy <= t }

func (e *Engine) generalQuery(now, window time.Duration) {
	g := &e.general
	allowedAt := g.paidUntil - (generalBurst-1)*generalSpacing
	switch {
	case g.deferredAt != 0:
		g.deferredWindow = min(g.deferredWindow, window)
	case now < allowedAt:
		g.deferredAt, g.deferredWindow = allowedAt, window
	default:
		e.scheduleGeneralAnswer(now, window)
		return
	}
	e.Counters.Deferred++
}

func (e *Engine) scheduleGeneralAnswer(now, window time.Duration) {
	g := &e.general
	g.paidUntil = max(g.paidUntil, now) + generalSpacing
	if !e.version.HasSources() {
		for _, group := range e.all {
			if e.answers(group) {
				e.startOlderTimer(group, now+e.randomDelay(window), now+window)
			}
		}
		return
	}
	if len(e.all) == 0 {
		return
	}
	// A small table is answered at one random moment. A big one is spread over
	// most of the window, and ends early enough for a slow link to catch up.
	start := now + e.randomDelay(window)
	finish := start
	if len(e.all) > smallAnswer {
		start, finish = now+e.randomDelay(window/4), now+window*3/4
	}
	g.startAt, g.finishBy = timers.Earliest(g.startAt, start), timers.Earliest(g.finishBy, finish)
	if s := &g.sweep; s.nextAt != 0 {
		// The answer under way has passed some groups, so it makes way for a new one.
		s.finishBy = min(s.finishBy, g.startAt)
		s.nextAt = min(s.nextAt, s.finishBy)
	}
}

// smallAnswer is the most groups that are answered without spreading.
const smallAnswer = 512

func (e *Engine) sendGeneralAnswer(now time.Duration, out output) {
	g, s := &e.general, &e.general.sweep
	if g.deferredAt != 0 && g.deferredAt <= now {
		g.deferredAt = 0
		e.scheduleGeneralAnswer(now, g.deferredWindow)
	}
	if s.nextAt == 0 && g.startAt != 0 && g.startAt <= now {
		*s = sweep{left: len(e.all), nextAt: now, finishBy: g.finishBy}
		g.startAt, g.finishBy = 0, 0
	}
	if s.nextAt == 0 || s.nextAt > now {
		return
	}
	s.left = min(s.left, len(e.all))
	before := s.left
	for ; s.left > 0 && out.hasRoom(e.all[s.left-1]); s.left-- {
		if group := e.all[s.left-1]; e.answers(group) {
			e.sendState(now, &out, group, wire.IsInclude, wire.IsExclude)
		}
	}
	out.Flush()
	if s.left == 0 {
		*s = sweep{}
		return
	}
	share := float64(before-s.left) / float64(before)
	s.nextAt = now + time.Duration(share*float64(max(s.finishBy-now, 0)))
}
