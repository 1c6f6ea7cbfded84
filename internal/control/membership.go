package control

import (
	"net/netip"
	"time"
)

var (
	// Join adds operator joins, all or none. On return they are stored and the
	// card is programmed.
	Join = Call[JoinParams, JoinResult]{"join"}
	// Leave removes operator joins. One that is not held is noted, not refused.
	Leave = Call[JoinParams, JoinResult]{"leave"}
	// Listen replaces the connection's own filters for some groups, all or none.
	// They are not stored, and end with the connection.
	Listen = Call[ListenParams, None]{"listen"}
	// Groups lists groups by VLAN and address, and then MACs.
	Groups = Stream[GroupsParams, Group]{"groups"}
)

// JoinParams are the joins of one request.
type JoinParams struct {
	Joins JoinList `json:"joins"`
}

// JoinResult counts a group once for each join that names it.
type JoinResult struct {
	Changed int `json:"changed"`
	// Unchanged were joined already, or in a leave were not joined.
	Unchanged int `json:"unchanged"`
	// Notes are for the operator to read.
	Notes []string `json:"notes,omitempty"`
}

// The values of a Mode.
const (
	Include = "include"
	Exclude = "exclude"
)

// ListenParams are at most joins.MaxGroups filters.
type ListenParams struct {
	// Name is shown among a group's owners. That of the first request counts.
	Name    string   `json:"name,omitempty"`
	Filters []Filter `json:"filters"`
}

// Filter is a source filter of RFC 3376 §2. Include with no sources is a leave.
type Filter struct {
	Group   netip.Addr   `json:"group"`
	VLAN    uint16       `json:"vlan,omitempty"`
	Mode    string       `json:"mode"`
	Sources []netip.Addr `json:"sources,omitempty"`
}

// The values of a Placement.
const (
	Exact     = "exact"
	AnySource = "any-source" // the source list did not fit
	Overflow  = "overflow"   // the group did not fit; for a MAC, all multicast passes
)

// The names of the daemon's own owners.
const (
	OwnerOperator = "operator" // mcnic join
	OwnerFile     = "file"     // mcnic run --joins
	OwnerKernel   = "kernel"   // the sockets of --netdev
)

// GroupsParams narrow a listing. A group must meet every field that is set.
type GroupsParams struct {
	// Within lists the groups in any of these prefixes, and no MACs.
	Within []netip.Prefix `json:"within,omitempty"`
	// VLAN lists one VLAN's groups. MACs belong to every VLAN.
	VLAN *uint16 `json:"vlan,omitempty"`
	// Owner lists what an owner holds whose name starts with this.
	Owner string `json:"owner,omitempty"`
	// Degraded lists what is not exact.
	Degraded bool `json:"degraded,omitempty"`
	// Counted lists the groups that have a slot in the card, and so counters.
	Counted bool `json:"counted,omitempty"`
	// NoCounters leaves Packets and Bytes 0, so that no traffic can refuse the listing.
	NoCounters bool `json:"no_counters,omitempty"`
}

// The values of a Kind.
const (
	KindIPv4 = "ipv4"
	KindIPv6 = "ipv6"
	KindMAC  = "mac"
)

// Group is a joined group or MAC.
type Group struct {
	Group     string       `json:"group"`
	Kind      string       `json:"kind"`
	VLAN      uint16       `json:"vlan"`
	Mode      string       `json:"mode"`
	Sources   []netip.Addr `json:"sources"`
	Tag       uint8        `json:"tag"`
	Placement string       `json:"placement"`
	Owners    []string     `json:"owners"`
	// Packets and Bytes are the card's counts. They are 0 for a MAC, for a group
	// in overflow, and while the card does not answer.
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	// LastReport and LastQuery are absent until there has been one.
	LastReport time.Time `json:"last_report,omitzero"`
	LastQuery  time.Time `json:"last_query,omitzero"`
}
