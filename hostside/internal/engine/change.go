package engine

import (
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// sourceLists are the sources that a group has yet to say something about.
type sourceLists struct {
	changed map[netip.Addr]uint8 // how many more reports name each (RFC 3376 §5.1)
	queried []netip.Addr         // sorted; recorded from queries (§5.2)
}

func (g *Group) needLists() *sourceLists {
	if g.lists == nil {
		g.lists = new(sourceLists)
	}
	return g.lists
}

func (g *Group) trimLists() {
	if g.lists != nil && len(g.lists.changed) == 0 && len(g.lists.queried) == 0 {
		g.lists = nil
	}
}

func (g *Group) changedSet() map[netip.Addr]uint8 {
	if g.lists == nil {
		return nil
	}
	return g.lists.changed
}

// forgetChanges drops g's retransmission state.
func (g *Group) forgetChanges() {
	g.modeLeft, g.allowLeft = 0, 0
	if g.lists != nil {
		g.lists.changed = nil
		g.trimLists()
	}
}

// Set makes f an owner's filter for a group, and queues the report. The caller
// has worked out merged with [Group.MergedWith].
func (e *Engine) Set(now time.Duration, owner *Owner, group netip.Addr, f, merged *filter.Filter) {
	e.expireFallback(now)
	g := e.Lookup(group)
	was := g.FilterOf(owner)
	if was.Equal(f) {
		return
	}
	if g == nil {
		g = e.insert(group)
	}
	old, wasOurs := e.reportedFilter(g), e.reports(g)
	e.hold(g, owner, f, merged)
	if !e.answers(g) {
		e.stopTimer(g)
	}
	if e.reports(g) != wasOurs && e.cfg.IsSSM(group) {
		e.countSSM(g)
	}
	switch {
	case !e.active() || g.unreported:
	case owner.External:
		e.externalChanged(g, was, f)
	case !e.version.HasSources():
		e.olderChanged(g, wasOurs)
	default:
		e.changed(g, old, wasOurs)
	}
	e.removeIfDone(g)
}

// reportedFilter returns the state that our records describe. It takes in the
// external owners, since a router sees one host at our address and reads TO_IN
// and TO_EX as its whole state. The exception is an external EXCLUDE filter on
// a source-specific group, which is never reported (RFC 4604 §2.2.2).
func (e *Engine) reportedFilter(g *Group) *filter.Filter {
	if !g.merged.Excludes() || !e.cfg.IsSSM(g.Addr()) {
		return g.merged
	}
	var f *filter.Filter
	for h := range g.holders {
		if !h.filter.Excludes() {
			f = filter.Merge(f, h.filter)
		}
	}
	return f
}

// changed follows the table of RFC 3376 §5.1.
func (e *Engine) changed(g *Group, old *filter.Filter, wasOurs bool) {
	current := e.reportedFilter(g)
	switch {
	case old.Excludes() != current.Excludes():
		// The mode records carry every source for as long as any older change has left.
		g.forgetChanges()
		g.modeLeft = uint8(e.robustness)
		e.queueChange(g)
	case !wasOurs && !current.Excludes():
		e.announce(g)
	default:
		if sources := filter.SymmetricDifference(old.Sources(), current.Sources()); len(sources) > 0 {
			e.sourcesChanged(g, sources)
		}
		if !wasOurs {
			e.announce(g)
		}
	}
}

func (e *Engine) sourcesChanged(g *Group, sources []netip.Addr) {
	lists := g.needLists()
	if lists.changed == nil {
		lists.changed = make(map[netip.Addr]uint8, len(sources))
	}
	for _, source := range sources {
		lists.changed[source] = uint8(e.robustness)
	}
	e.queueChange(g)
}

// olderChanged handles "join group" and "leave group" of RFC 2236 §6.
func (e *Engine) olderChanged(g *Group, wasOurs bool) {
	if joined := !wasOurs; joined || g.merged == nil {
		e.queueChange(g)
	}
}

// externalChanged reports our membership again if the other stack's own report
// of its change could make a router or switch drop something that we want.
func (e *Engine) externalChanged(g *Group, was, is *filter.Filter) {
	onlyAllows := is == filter.Any ||
		!was.Excludes() && !is.Excludes() && len(filter.Difference(was.Sources(), is.Sources())) == 0
	if e.reports(g) && !onlyAllows {
		e.announce(g)
	}
}

// announce queues a report of the whole of g's state, as if it were new.
func (e *Engine) announce(g *Group) {
	switch {
	case !e.version.HasSources():
	case e.reportedFilter(g).Excludes():
		g.modeLeft = uint8(e.robustness)
	default:
		g.allowLeft = uint8(e.robustness)
	}
	e.queueChange(g)
}

func (e *Engine) queueChange(g *Group) {
	g.unsent = true
	e.enqueue(g)
}

func (e *Engine) enqueue(g *Group) {
	if !g.inChanges {
		g.inChanges = true
		e.changes.push(g)
	}
}

// sendChanges sends a burst of state changes. Their repeats share one timer, so
// that they are packed as well as the first reports were.
func (e *Engine) sendChanges(now time.Duration, out output) {
	if e.hurried || e.repeatAt != 0 && e.repeatAt <= now {
		e.repeatAt = 0
		for e.repeats.len() > 0 {
			g := e.repeats.pop()
			g.inRepeats = false
			e.enqueue(g)
		}
	}
	for e.changes.len() > 0 && out.hasRoom(e.changes.peek()) {
		g := e.changes.pop()
		g.inChanges, g.unsent = false, false
		if e.version.HasSources() {
			e.sendChangeRecords(now, &out, g)
			e.repeatLater(now, g)
		} else {
			e.sendOlderChange(now, &out, g)
		}
		e.removeIfDone(g)
	}
	out.Flush()
}

func (e *Engine) repeatLater(now time.Duration, g *Group) {
	if g.inRepeats || g.modeLeft == 0 && g.allowLeft == 0 && len(g.changedSet()) == 0 {
		return
	}
	g.inRepeats = true
	e.repeats.push(g)
	if e.repeatAt == 0 {
		e.repeatAt = now + e.unsolicitedDelay()
	}
}

// sendChangeRecords builds g's part of a State-Change Report from its state now.
func (e *Engine) sendChangeRecords(now time.Duration, out *output, g *Group) {
	defer g.countReport()
	current := e.reportedFilter(g)
	// A TO_IN must not withdraw an external EXCLUDE filter that we do not report.
	if g.modeLeft > 0 && current == g.merged {
		e.sendState(now, out, g, wire.ToInclude, wire.ToExclude)
		return
	}
	if g.allowLeft > 0 && !current.Excludes() {
		e.sendSources(now, out, g, wire.Allow, current.Sources())
	} else {
		e.sendSources(now, out, g, wire.Allow, e.changedSources(g, current.Admits))
	}
	unwanted := func(source netip.Addr) bool { return !g.merged.Admits(source) }
	e.sendSources(now, out, g, wire.Block, e.changedSources(g, unwanted))
}

// countReport counts one State-Change Report against all retransmission state.
func (g *Group) countReport() {
	g.modeLeft, g.allowLeft = max(g.modeLeft, 1)-1, max(g.allowLeft, 1)-1
	for source, left := range g.changedSet() {
		if left > 1 {
			g.lists.changed[source]--
		} else {
			delete(g.lists.changed, source)
		}
	}
	g.trimLists()
}

// changedSources returns the chosen sources with retransmission state, sorted,
// in a list that is valid until the next call.
func (e *Engine) changedSources(g *Group, chosen func(netip.Addr) bool) []netip.Addr {
	e.scratch = e.scratch[:0]
	for source := range g.changedSet() {
		if chosen(source) {
			e.scratch = append(e.scratch, source)
		}
	}
	slices.SortFunc(e.scratch, netip.Addr.Compare)
	return e.scratch
}

// sendState adds a record of g's whole state, of the type for its filter mode.
func (e *Engine) sendState(now time.Duration, out *output, g *Group, include, exclude wire.RecordType) {
	current, recordType := e.reportedFilter(g), include
	if current.Excludes() {
		recordType = exclude
	}
	out.Add(wire.Record{Type: recordType, Group: g.Addr(), Sources: current.Sources()})
	g.lastReport, g.lastReporter = now, true
}

// sendSources adds a record, unless it would have no sources.
func (e *Engine) sendSources(now time.Duration, out *output, g *Group, t wire.RecordType, sources []netip.Addr) {
	if len(sources) > 0 {
		out.Add(wire.Record{Type: t, Group: g.Addr(), Sources: sources})
		g.lastReport, g.lastReporter = now, true
	}
}

func (e *Engine) sendOlderChange(now time.Duration, out *output, g *Group) {
	switch {
	case e.reports(g):
		e.sendOlderReport(now, out, g)
		e.timers.start(g, now+e.unsolicitedDelay())
	case g.merged == nil && (g.lastReporter || e.cfg.AlwaysLeave) && e.version != wire.IGMPv1:
		out.batch.Encode(&wire.Message{Version: e.version, Kind: wire.Leave, Src: e.source, Group: g.Addr()})
	}
}

func (e *Engine) sendOlderReport(now time.Duration, out *output, g *Group) {
	out.batch.Encode(&wire.Message{Version: e.version, Kind: wire.Report, Src: e.source, Group: g.Addr()})
	g.lastReport, g.lastReporter = now, true
}
