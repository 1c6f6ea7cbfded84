package engine

import (
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// Limits that keep forged queries from using up memory or causing a storm of
// reports (RFC 3376 §9.1). A query past a limit is still answered.
const (
	// Past either of these, the answer gives the group's whole state. The second
	// counts room, used or not.
	maxSourcesPerGroup = 4096
	maxSourcesInAll    = 65536

	// A group that is queried again this soon is answered at most this often.
	groupHoldDown = 100 * time.Millisecond
)

// How much room is kept, so that recording a query seldom allocates.
const (
	maxSpareLists   = 16
	maxSpareSources = 512
)

// groupQuery follows rules 1 and 3 to 5 of RFC 3376 §5.2, or RFC 2236 §3.
func (e *Engine) groupQuery(now time.Duration, g *Group, sources []netip.Addr, window time.Duration) {
	due := now + e.randomDelay(window)
	if notBefore := g.lastReport + groupHoldDown; due < notBefore && now < g.lastQuery+groupHoldDown {
		due = notBefore
		e.Counters.Deferred++
	}
	g.lastQuery = now
	switch {
	case !e.version.HasSources():
		e.startOlderTimer(g, due, now+window)
	case e.general.answersBy(due):
	default:
		e.recordSources(g, sources)
		e.timers.start(g, due)
	}
}

// startOlderTimer leaves a running timer alone if it meets the deadline.
func (e *Engine) startOlderTimer(g *Group, due, deadline time.Duration) {
	if g.due == 0 || g.due > deadline {
		e.timers.start(g, due)
	}
}

// recordSources adds a query's sources to those of the pending answer. With
// none recorded, the answer is for the whole group.
func (e *Engine) recordSources(g *Group, sources []netip.Addr) {
	if len(sources) == 0 || g.due != 0 && len(g.queried()) == 0 {
		e.forgetQueried(g)
		return
	}
	if last := len(e.spareLists) - 1; g.lists == nil && last >= 0 {
		g.lists, e.spareLists = e.spareLists[last], e.spareLists[:last]
		e.recordedSources += cap(g.lists.queried)
	}
	lists := g.needLists()
	e.recordedSources -= cap(lists.queried)
	lists.queried = filter.Sorted(append(lists.queried, sources...))
	e.recordedSources += cap(lists.queried)
	if len(lists.queried) > maxSourcesPerGroup || e.recordedSources > maxSourcesInAll {
		e.Counters.SourceOverflows++
		e.forgetQueried(g)
	}
}

func (g *Group) queried() []netip.Addr {
	if g.lists == nil {
		return nil
	}
	return g.lists.queried
}

// forgetQueried drops the sources recorded for g, and keeps a little of the room
// for the next query.
func (e *Engine) forgetQueried(g *Group) {
	lists := g.lists
	if lists == nil {
		return
	}
	room := lists.queried[:0]
	e.recordedSources -= cap(room)
	lists.queried = nil
	if g.trimLists(); g.lists == nil && len(e.spareLists) < maxSpareLists && cap(room) <= maxSpareSources {
		*lists = sourceLists{queried: room}
		e.spareLists = append(e.spareLists, lists)
	}
}

func (e *Engine) stopTimer(g *Group) {
	e.timers.stop(g)
	e.forgetQueried(g)
}

// sendGroupAnswers sends a burst for the groups whose timers have expired.
func (e *Engine) sendGroupAnswers(now time.Duration, out output) {
	for len(e.timers) > 0 && e.timers.next() <= now && out.hasRoom(e.timers[0]) {
		g := e.timers[0]
		switch {
		case !e.version.HasSources():
			e.sendOlderReport(now, &out, g)
		case len(g.queried()) == 0:
			e.sendState(now, &out, g, wire.IsInclude, wire.IsExclude)
		default:
			e.sendSources(now, &out, g, wire.IsInclude, admitted(e.reportedFilter(g), g.queried()))
		}
		e.stopTimer(g)
	}
	out.Flush()
}

// admitted returns, in place, A*B for INCLUDE (A) and B-A for EXCLUDE (A).
func admitted(f *filter.Filter, queried []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(queried, func(source netip.Addr) bool { return !f.Admits(source) })
}
