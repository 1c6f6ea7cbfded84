package querier

import (
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// A rule is a row of the tables of RFC 3376 §6.4, as what becomes of each source.
// "Requested" are those whose timers run: A in INCLUDE (A), and X in EXCLUDE (X,Y).
type rule struct {
	// add is the timer of a source that is in the record and not in the group.
	add newTimer
	// refresh restarts the timers of the sources that are in both.
	refresh bool
	// prune deletes the sources that are not in the record.
	prune bool
	// checkNamed queries the requested sources that are in the record, and
	// checkOthers those that are not.
	checkNamed, checkOthers bool
	checkGroup              bool
}

type newTimer uint8

const (
	notAdded newTimer = iota
	stopped
	membershipInterval
	groupTimer
)

var (
	inIncludeMode = [...]rule{
		wire.IsInclude: {add: membershipInterval, refresh: true},
		wire.IsExclude: {add: stopped, prune: true},
		wire.Allow:     {add: membershipInterval, refresh: true},
		wire.Block:     {checkNamed: true},
		wire.ToExclude: {add: stopped, prune: true, checkNamed: true},
		wire.ToInclude: {add: membershipInterval, refresh: true, checkOthers: true},
	}
	inExcludeMode = [...]rule{
		wire.IsInclude: {add: membershipInterval, refresh: true},
		wire.IsExclude: {add: membershipInterval, prune: true},
		wire.Allow:     {add: membershipInterval, refresh: true},
		wire.Block:     {add: groupTimer, checkNamed: true},
		wire.ToExclude: {add: groupTimer, prune: true, checkNamed: true},
		wire.ToInclude: {add: membershipInterval, refresh: true, checkOthers: true, checkGroup: true},
	}
)

// apply acts on a record, and reports whether the group's filter changed.
func (q *Querier) apply(now time.Duration, g *group, r wire.Record) (changed bool) {
	rule := inIncludeMode[r.Type]
	if g.excludes() {
		rule = inExcludeMode[r.Type]
	}
	until := now + q.election.timing.membership(q.version())
	named := filter.Sorted(r.Sources)

	merged, sourcesChanged := q.mergeSources(now, g, named, rule, until)
	changed = sourcesChanged || excludes(r) && !g.excludes()
	if len(merged) != len(g.sources) {
		g.sources = nil // so that a group never holds more room than is counted
		if len(merged) > 0 {
			g.sources = slices.Clone(merged)
		}
	}
	copy(g.sources, merged)
	if excludes(r) {
		g.excludeUntil = until
		if !q.version().HasSources() {
			// With no S flag, a further query would make other routers drop the group.
			g.check = check{}
		}
	}
	q.requestChecks(now, g, named, rule)
	return changed
}

// mergeSources returns the group's new sources, in a list that is valid until the
// next call, and whether that changes the list of its filter.
func (q *Querier) mergeSources(now time.Duration, g *group, named []netip.Addr, rule rule, until time.Duration) (merged []source, changed bool) {
	initial := [...]time.Duration{membershipInterval: until, groupTimer: g.excludeUntil}
	room := min(maxGroupSources, q.table.maxSources-q.table.sources+int(g.counted)) - g.countKept(named, rule)
	merged, old := q.merged[:0], g.sources
	keepOthers := func(others []source) {
		if rule.prune {
			changed = changed || slices.ContainsFunc(others, g.lists)
		} else {
			merged = append(merged, others...)
		}
	}
	for _, addr := range named {
		i, found := search(old, addr)
		keepOthers(old[:i])
		switch old = old[i:]; {
		case found:
			s := old[0]
			if old = old[1:]; rule.refresh {
				changed, s.until = changed || s.until == 0, until
			}
			merged = append(merged, s)
		case rule.add == notAdded:
		case room <= 0:
			q.counters.RefusedSources++
			q.warnOfFullTable(now)
		default:
			s := source{addr: addr.As16(), until: initial[rule.add]}
			merged, changed, room = append(merged, s), changed || g.lists(s), room-1
		}
	}
	keepOthers(old)
	q.merged = merged
	return merged, changed
}

// countKept returns how many of the group's sources a record leaves in place.
func (g *group) countKept(named []netip.Addr, rule rule) int {
	if !rule.prune {
		return len(g.sources)
	}
	kept := 0
	for _, addr := range named {
		if _, found := search(g.sources, addr); found {
			kept++
		}
	}
	return kept
}
