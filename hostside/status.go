package hostside

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/engine"
	"example.com/mcnic/hostside/internal/wire"
)

// InterfaceStatus is a snapshot of an [Interface].
type InterfaceStatus struct {
	Name       string
	Link       LinkState
	IPv4, IPv6 ProtocolStatus
}

// ProtocolStatus is a snapshot of IGMP or MLD on one interface.
type ProtocolStatus struct {
	Level Level
	// Version is the version in force. It is older than Configured while an
	// older querier is present, which is until FallbackUntil unless it is heard
	// again. Otherwise FallbackUntil is zero.
	Version, Configured Version
	FallbackUntil       time.Time
	// Source is the address that reports come from, possibly the unspecified one.
	Source netip.Addr
	// Querier sent the last General Query. It is zero if none was ever heard.
	Querier Querier
	// Robustness and QueryInterval are the querier's, or else the defaults.
	Robustness    int
	QueryInterval time.Duration
	// Groups is how many groups have an owner.
	Groups   int
	Counters Counters
}

// Querier describes the sender of a General Query.
type Querier struct {
	Addr    netip.Addr
	Version Version
	Heard   time.Time
}

// Counters count the messages of IGMP or MLD on one interface.
type Counters struct {
	// Sent counts what the Link took, and Received every well-formed message,
	// whether or not it was then ignored.
	Sent, Received MessageCounts
	// Ignored counts received messages that had no effect, with a key for every
	// reason. Faults are "truncated", "bad_ip_header", "fragment", "bad_checksum",
	// "bad_length", "unknown_type", "bad_group", "bad_source", "bad_destination",
	// "bad_ttl" and "no_router_alert". A healthy network gives "not_member",
	// "for_routers" (Leaves, and reports that suppress nothing), "own_report"
	// and "disabled" (below level 2, or the link is down).
	Ignored map[string]uint64
	// NoRouterAlert counts queries that were accepted without Router Alert.
	NoRouterAlert uint64
	// Suppressed counts reports not sent because another host's was heard.
	Suppressed uint64
	// Deferred counts queries whose answer was put off because they came too fast.
	Deferred uint64
	// SourceOverflows counts queries answered for the whole group because too
	// many sources were recorded already.
	SourceOverflows uint64
	// LinkBusy counts the times that the Link did not take a whole batch.
	LinkBusy uint64
}

// MessageCounts count messages by kind. MLD's Done is a Leave.
type MessageCounts struct {
	Queries, Reports, Leaves uint64
}

// GroupStatus is a snapshot of one group on an interface.
type GroupStatus struct {
	Group netip.Addr
	// Filter is the merge of the owners' filters.
	Filter Filter
	// Owners are the owners' names, in the order that they joined.
	Owners []string
	// LastReport is when a report of the group was last made for the Link, and
	// LastQuery when a query that covers it was last heard. Zero means never.
	LastReport, LastQuery time.Time
}

// Status returns a snapshot of the interface, in constant time.
func (ifc *Interface) Status() InterfaceStatus {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	return InterfaceStatus{
		Name: ifc.Name(),
		Link: ifc.LinkState(),
		IPv4: ifc.protocolStatus(ifc.igmp, ifc.cfg.IPv4.Level),
		IPv6: ifc.protocolStatus(ifc.mld, ifc.cfg.IPv6.Level),
	}
}

func (ifc *Interface) protocolStatus(e *engine.Engine, level Level) ProtocolStatus {
	s, timeOf := e.Status(), ifc.host.timeOf
	return ProtocolStatus{
		Level:         level,
		Version:       Version(s.Version),
		Configured:    Version(s.Configured),
		FallbackUntil: timeOf(s.FallbackUntil),
		Source:        s.Source,
		Querier:       Querier{s.Querier.Addr, Version(s.Querier.Version), timeOf(s.Querier.Heard)},
		Robustness:    s.Robustness,
		QueryInterval: s.QueryInterval,
		Groups:        s.Groups,
		Counters:      publicCounters(&e.Counters),
	}
}

func publicCounters(c *engine.Counters) Counters {
	byKind := func(n [wire.Kinds]uint64) MessageCounts {
		return MessageCounts{Queries: n[wire.Query], Reports: n[wire.Report], Leaves: n[wire.Leave]}
	}
	ignored := make(map[string]uint64, wire.Reasons)
	for reason := wire.OK + 1; reason < wire.Reasons; reason++ {
		ignored[reason.String()] = c.Ignored[reason]
	}
	return Counters{
		Sent:            byKind(c.Sent),
		Received:        byKind(c.Received),
		Ignored:         ignored,
		NoRouterAlert:   c.NoRouterAlert,
		Suppressed:      c.Suppressed,
		Deferred:        c.Deferred,
		SourceOverflows: c.SourceOverflows,
		LinkBusy:        c.LinkBusy,
	}
}

// Group returns the status of one group, and whether any owner holds it.
func (ifc *Interface) Group(group netip.Addr) (GroupStatus, bool) {
	group = canonical(group)
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	e := ifc.engineFor(group)
	return ifc.groupStatus(e, e.Lookup(group))
}

// Groups yields every group that an owner holds, in address order. It takes 8
// bytes a group, and holds up neither joins nor reports, however slow the loop
// is. A group that is joined or left meanwhile may or may not appear.
func (ifc *Interface) Groups() iter.Seq[GroupStatus] {
	return func(yield func(GroupStatus) bool) {
		for _, e := range ifc.engines() {
			ifc.mu.RLock()
			groups := e.Groups()
			ifc.mu.RUnlock()
			slices.SortFunc(groups, (*engine.Group).Compare)
			for _, g := range groups {
				ifc.mu.RLock()
				status, held := ifc.groupStatus(e, g)
				ifc.mu.RUnlock()
				if held && !yield(status) {
					return
				}
			}
		}
	}
}

func (ifc *Interface) groupStatus(e *engine.Engine, g *engine.Group) (GroupStatus, bool) {
	if ifc.stopped || g.Merged() == nil {
		return GroupStatus{}, false
	}
	return GroupStatus{
		Group:      g.Addr(),
		Filter:     copyFilter(g.Merged()),
		Owners:     g.OwnerNames(),
		LastReport: ifc.host.timeOf(g.LastReport()),
		LastQuery:  ifc.host.timeOf(e.LastQuery(g)),
	}, true
}
