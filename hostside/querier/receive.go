package querier

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/timers"
	"example.com/mcnic/hostside/internal/wire"
)

// Why a well-formed message or record is ignored: keys of [Counters.Ignored].
const (
	offSubnet      = "off_subnet"
	igmpV1         = "igmpv1"
	unknownRecord  = "unknown_record"
	sourceRequired = "source_required"
	olderHost      = "older_host"
)

// receive sees every message of the interface, which includes its own reports.
func (q *Querier) receive(seen hostside.Message) {
	if isIPv6 := seen.Packet[0]>>4 == 6; isIPv6 != q.version().IsMLD() {
		return
	}
	q.handle(func(now time.Duration) {
		m := &q.received
		reason := m.Parse(seen.Packet).String()
		if reason == "" {
			reason = q.screen(m, seen.Sent)
		}
		switch {
		case reason != "":
			q.counters.Ignored[reason]++
		case m.Kind != wire.Query:
			q.receiveReport(now, m)
		case !seen.Sent:
			q.receiveQuery(now, m)
		}
	})
}

// screen returns why a message is not to be believed, or nothing.
func (q *Querier) screen(m *wire.Message, own bool) string {
	switch reason := m.CheckHeader(false); {
	case reason != wire.OK:
		return reason.String()
	case own:
	case q.cfg.RequireRouterAlert && !m.RouterAlert:
		return wire.NoRouterAlert.String()
	case q.cfg.IgnoreIGMPv1 && m.Version == wire.IGMPv1:
		return igmpV1
	case q.cfg.IgnoreOffSubnet && !q.onSubnet(m.Src):
		return offSubnet
	}
	return ""
}

// onSubnet takes in a host that has no address yet (RFC 3376 §9.2).
func (q *Querier) onSubnet(addr netip.Addr) bool {
	return addr.Is6() || addr.IsUnspecified() || slices.ContainsFunc(q.link.subnets, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (q *Querier) receiveQuery(now time.Duration, m *wire.Message) {
	// An older specific query proves nothing: switches send them (RFC 3376 §7.3.1).
	if m.Version != q.version() && (m.IsGeneralQuery() || m.Version > q.version()) {
		q.warnOfVersion(now, m)
	}
	q.elect(now, m)
	// RFC 2236 §3 has only a non-querier act on a specific query; RFC 3376 §6.6.1, all.
	if m.IsGeneralQuery() || m.Suppress || q.election.Role == Leader && !m.Version.HasSources() {
		return
	}
	if g := q.table.find(m.Group); g != nil {
		changed := g.expire(now)
		// The sender's count defaults to its robustness (RFC 3376 §8.9).
		wait := time.Duration(max(q.cfg.LastMemberCount, m.Robustness)) * cmp.Or(m.MaxResponse, q.cfg.LastMemberInterval)
		g.lowerTimers(filter.Sorted(m.Sources), now+wait)
		q.settle(g, changed)
	}
}

// receiveReport translates older messages to records, by RFC 3376 §7.3.2.
func (q *Querier) receiveReport(now time.Duration, m *wire.Message) {
	switch {
	case m.Version.HasSources():
		for _, r := range m.Records {
			q.receiveRecord(now, m, r)
		}
	case m.Kind == wire.Leave:
		q.receiveRecord(now, m, wire.Record{Type: wire.ToInclude, Group: m.Group})
	default:
		q.receiveRecord(now, m, wire.Record{Type: wire.IsExclude, Group: m.Group})
	}
}

func (q *Querier) receiveRecord(now time.Duration, m *wire.Message, r wire.Record) {
	if reason := q.screenRecord(m, r); reason != "" {
		q.counters.Ignored[reason]++
		return
	}
	g := q.table.find(r.Group)
	if g == nil {
		if g = q.newGroup(now, r); g == nil {
			return
		}
	}
	changed := g.expire(now)
	if r, ok := compatible(r, q.oldestHost(now, g)); ok {
		changed = q.apply(now, g, r) || changed
		q.noteReporter(now, g, m, r)
	} else {
		q.counters.Ignored[olderHost]++
	}
	q.settle(g, changed)
}

func (q *Querier) screenRecord(m *wire.Message, r wire.Record) string {
	switch {
	case r.Type < wire.IsInclude || r.Type > wire.Block:
		return unknownRecord // RFC 3376 §4.2.12
	case !wire.IsGroup(r.Group) || !wire.IsReported(r.Group) || r.Group == wire.BaseGroup:
		return wire.BadGroup.String()
	case q.version().HasSources() && (excludes(r) || m.Kind == wire.Leave) && q.host.IsSSM(r.Group):
		// RFC 4604 §3.1, §3.5, §3.7. An older querier's hosts cannot name a source.
		return sourceRequired
	}
	return ""
}

func excludes(r wire.Record) bool { return r.Type == wire.IsExclude || r.Type == wire.ToExclude }

// asks reports whether a record shows that its sender listens to something.
func asks(r wire.Record) bool { return excludes(r) || r.Type != wire.Block && len(r.Sources) > 0 }

// newGroup returns a group in INCLUDE {} for r, unless r would leave it so or the
// table is full.
func (q *Querier) newGroup(now time.Duration, r wire.Record) *group {
	switch {
	case !asks(r):
		return nil
	case q.table.isFull():
		q.counters.RefusedGroups++
		q.warnOfFullTable(now)
		return nil
	}
	return newGroup(r.Group)
}

// oldestHost is the Group Compatibility Mode. It is never newer than our queries.
func (q *Querier) oldestHost(now time.Duration, g *group) wire.Version {
	switch v := q.version(); {
	case g.v1Until > now:
		return wire.IGMPv1
	case g.olderUntil > now && v.HasSources():
		return v - 1
	default:
		return v
	}
}

// compatible returns what a record means while hosts of that version listen, and
// whether it means anything (RFC 3376 §7.3.2).
func compatible(r wire.Record, oldest wire.Version) (wire.Record, bool) {
	switch {
	case oldest.HasSources():
	case r.Type == wire.Block, r.Type == wire.ToInclude && oldest == wire.IGMPv1:
		return r, false
	case r.Type == wire.ToExclude:
		r.Sources = nil
	}
	return r, true
}

func (q *Querier) noteReporter(now time.Duration, g *group, m *wire.Message, r wire.Record) {
	if !asks(r) {
		return
	}
	g.reporter, g.reported = m.Src.As16(), now
	switch t := q.election.timing; {
	case m.Version == wire.IGMPv1:
		// Such a host takes up to 10 s to answer, whatever the query allows.
		t.response = max(t.response, wire.V1MaxResponse)
		g.v1Until = now + t.olderHost()
	case !m.Version.HasSources():
		g.olderUntil = now + t.olderHost()
	}
	if g.excludeUntil != 0 && excludes(r) {
		g.excludeUntil = max(g.excludeUntil, g.v1Until)
	}
}

type warnings struct{ version, full, replaced timers.Warning }

func (q *Querier) warnOfVersion(now time.Duration, m *wire.Message) {
	q.counters.VersionMismatches++
	if q.warnings.version.Allow(now) {
		q.log.Warn("another querier speaks another version; set every querier on the network to the oldest",
			"querier", m.Src, "its_version", m.Version.String())
	}
}

func (q *Querier) warnOfFullTable(now time.Duration) {
	if q.warnings.full.Allow(now) {
		q.log.Warn("the querier's table is full, so some listeners are not listed; look for forged reports, or raise its limits",
			"groups", len(q.table.timers), "sources", q.table.sources, "last_reporter", q.received.Src)
	}
}
