package engine

import (
	"net/netip"
	"time"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// Receive parses a control packet into m, acts on it and counts it. It returns
// why the packet was ignored, or OK.
func (e *Engine) Receive(now time.Duration, m *wire.Message, packet []byte) wire.Reason {
	reason := m.Parse(packet)
	if reason == wire.OK {
		e.Counters.Received[m.Kind]++
		reason = e.Handle(now, m, false)
	}
	if reason != wire.OK {
		e.Counters.Ignored[reason]++
	}
	return reason
}

// Handle acts on a parsed message, whose sources it may reorder. If own, it is a
// query that the interface itself sends.
func (e *Engine) Handle(now time.Duration, m *wire.Message, own bool) wire.Reason {
	if reason := m.CheckHeader(e.cfg.Strict); reason != wire.OK {
		if reason == wire.BadSource && m.Kind == wire.Query && e.sourceWarning.Allow(now) {
			e.cfg.Log.Warn("ignoring queries from an invalid source; an MLD querier needs a link-local address",
				"querier", m.Src, "version", m.Version.String())
		}
		return reason
	}
	if !e.active() || e.hurried {
		return wire.Disabled
	}
	e.expireFallback(now)
	switch {
	case m.Kind == wire.Query:
		return e.handleQuery(now, m, own)
	case m.Kind == wire.Report && !m.Version.HasSources() && !e.version.HasSources():
		return e.handleOlderReport(m)
	}
	// In the newest version nothing suppresses our reports (RFC 4604 §2.2.1).
	return wire.ForRouters
}

// handleOlderReport is "report received" of RFC 2236 §6.
func (e *Engine) handleOlderReport(m *wire.Message) wire.Reason {
	g := e.Lookup(m.Group)
	switch {
	case m.Dst != m.Group && (e.cfg.Version == wire.IGMPv1 || !e.isAssigned(m.Dst)):
		// RFC 1112 Appendix I wants the group; RFC 3376 §4.2.14 any address of ours.
		return wire.BadDestination
	case e.isOwnAddress(m.Src):
		return wire.OwnReport
	case !e.answers(g):
		return wire.NotMember
	case g.due == 0:
		return wire.ForRouters
	case m.Version > e.version && e.cfg.Version != wire.IGMPv2:
		// An IGMPv1 querier cannot read that report, and in IGMPv1 nor can we
		// (RFC 3376 §7.2.1). Only a plain IGMPv2 host has to (RFC 2236 §5).
		return wire.ForRouters
	}
	e.stopTimer(g)
	g.lastReporter = false
	e.Counters.Suppressed++
	return wire.OK
}

func (e *Engine) handleQuery(now time.Duration, m *wire.Message, own bool) wire.Reason {
	if !e.acceptsQueryAt(m) {
		return wire.BadDestination
	}
	e.learnFromQuery(now, m)
	if own || m.IsGeneralQuery() {
		e.ownQueries = own
	}
	// The last tenth is left for the report to reach the wire in time.
	window := m.MaxResponse - m.MaxResponse/10
	if m.IsGeneralQuery() {
		e.generalQuery(now, window)
	} else if g := e.Lookup(m.Group); e.answers(g) {
		e.groupQuery(now, g, m.Sources, window)
	} else {
		return wire.NotMember
	}
	if !m.RouterAlert {
		e.Counters.NoRouterAlert++
	}
	return wire.OK
}

// acceptsQueryAt allows any of the interface's addresses (RFC 3376 §4.1.12), but
// for an IGMP General Query no group other than 224.0.0.1 (§9.1).
func (e *Engine) acceptsQueryAt(m *wire.Message) bool {
	if m.IsGeneralQuery() && m.Dst.Is4() && m.Dst.IsMulticast() {
		return m.Dst == e.version.AllHosts()
	}
	return m.Dst == m.Group || e.isAssigned(m.Dst)
}

// isAssigned reports whether addr is a unicast or multicast address of ours.
func (e *Engine) isAssigned(addr netip.Addr) bool {
	return addr == e.version.AllHosts() || e.isOwnAddress(addr) || !addr.Is4In6() && e.Merged(addr) != nil
}

// LastQuery returns when a query that covers g was last heard.
func (e *Engine) LastQuery(g *Group) time.Duration { return max(g.lastQuery, e.querier.Heard) }

// Merged returns the merge of all owners' filters for a group.
func (e *Engine) Merged(group netip.Addr) *filter.Filter { return e.Lookup(group).Merged() }
