package querier

import (
	"bytes"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside"
)

// Role is a router's part in the election.
type Role uint8

// The roles. A router keeps its table in all of them.
const (
	// Waiting takes no part: the link is down, or MLD has no link-local address.
	Waiting Role = iota
	// Leader sends the queries. It is the RFCs' Querier.
	Leader
	// Follower has heard a router with a lower address. It is the RFCs' Non-Querier.
	Follower
)

// String returns "waiting", "querier" or "non-querier".
func (r Role) String() string {
	switch r {
	case Leader:
		return "querier"
	case Follower:
		return "non-querier"
	}
	return "waiting"
}

// Election is the result of the election.
type Election struct {
	Role Role
	// Addr is the elected querier's. It is not valid while Waiting. A Leader with no
	// IPv4 address queries from 0.0.0.0, and gives way to any router that has one.
	Addr netip.Addr
}

// Status is a snapshot of a [Querier].
type Status struct {
	Election Election
	// TakeOver is when a Follower starts to query, unless it hears another query.
	TakeOver time.Time
	// Version is that of our queries.
	Version hostside.Version
	// Robustness and the intervals are those in force. A Follower adopts them from
	// the elected querier, as far as its queries say.
	Robustness                        int
	QueryInterval, MembershipInterval time.Duration
	// Groups and Sources are the size of the table, and then come its limits.
	Groups, Sources       int
	MaxGroups, MaxSources int
	Counters              Counters
}

// Counters count what a [Querier] has sent, and what it has not acted on.
type Counters struct {
	GeneralQueries, SpecificQueries uint64
	// RefusedGroups and RefusedSources count each time that one did not fit.
	RefusedGroups, RefusedSources uint64
	// VersionMismatches counts other routers' queries of another version.
	VersionMismatches uint64
	// Ignored counts messages and group records by reason, with a key for each reason
	// met so far: the faults of [hostside.Counters]; "off_subnet", "no_router_alert"
	// and "igmpv1" for the defences; "unknown_record"; "source_required" for an
	// any-source join of a source-specific group; and "older_host" for a leave or a
	// block that an older listener could not contest.
	Ignored map[string]uint64
}

// Status returns a snapshot, in constant time.
func (q *Querier) Status() Status {
	q.mu.Lock()
	defer q.mu.Unlock()
	e, counters := &q.election, q.counters
	counters.Ignored = maps.Clone(counters.Ignored)
	return Status{
		Election: e.Election, TakeOver: q.timeOf(e.otherUntil), Version: q.cfg.Version,
		Robustness: e.timing.robustness, QueryInterval: e.timing.interval, MembershipInterval: e.timing.membership(q.version()),
		Groups: len(q.table.timers), Sources: q.table.sources, MaxGroups: q.cfg.MaxGroups, MaxSources: q.cfg.MaxSources,
		Counters: counters,
	}
}

// Group is a snapshot of what the network's hosts, ours included, want of a group.
type Group struct {
	Addr netip.Addr
	// Filter admits the sources that any of them wants (RFC 3376 §6.3).
	Filter hostside.Filter
	// Requested are the sources that have a timer of their own, in address order. In
	// Exclude mode they are what will remain when no host wants any source.
	Requested []Source
	// Version is that of the oldest host heard lately, and never newer than our
	// queries. Below IGMPv3 and MLDv2, sources cannot be blocked; in IGMPv1, leaves
	// are ignored.
	Version hostside.Version
	// LastReporter is the host that last asked for the group, at LastReport.
	LastReporter netip.Addr
	LastReport   time.Time
	// Expires is when the group goes, unless it is reported again.
	Expires time.Time
}

// Source is a source of a [Group], and the end of its timer.
type Source struct {
	Addr    netip.Addr
	Expires time.Time
}

// Group returns one group, and whether it has a listener.
func (q *Querier) Group(addr netip.Addr) (Group, bool) {
	if addr = addr.Unmap(); !addr.IsValid() || addr.Is6() != q.version().IsMLD() {
		return Group{}, false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if g := q.table.find(addr); g != nil {
		return q.describe(g), true
	}
	return Group{}, false
}

// Groups yields every group that has a listener, in address order. However slow the
// loop is, it does not hold up the protocol. A group that comes or goes meanwhile
// may or may not appear.
func (q *Querier) Groups() iter.Seq[Group] {
	return func(yield func(Group) bool) {
		q.mu.Lock()
		groups := slices.Clone(q.table.timers)
		q.mu.Unlock()
		slices.SortFunc(groups, func(a, b *group) int { return bytes.Compare(a.addr[:], b.addr[:]) })
		for _, g := range groups {
			if snapshot, ok := q.Group(q.addrOf(g.addr)); ok && !yield(snapshot) {
				return
			}
		}
	}
}

func (q *Querier) describe(g *group) Group {
	snapshot := Group{
		Addr: q.addrOf(g.addr), Version: hostside.Version(q.oldestHost(q.now(), g)),
		LastReporter: q.addrOf(g.reporter), LastReport: q.timeOf(g.reported),
	}
	if g.excludes() {
		snapshot.Filter.Mode = hostside.Exclude
	}
	last := g.excludeUntil
	for _, s := range g.sources {
		if g.lists(s) {
			snapshot.Filter.Sources = append(snapshot.Filter.Sources, q.addrOf(s.addr))
		}
		if s.until != 0 {
			snapshot.Requested = append(snapshot.Requested, Source{q.addrOf(s.addr), q.timeOf(s.until)})
		}
		last = max(last, s.until)
	}
	snapshot.Expires = q.timeOf(last)
	return snapshot
}
