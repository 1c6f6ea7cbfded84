package control

import (
	"net/netip"
	"time"
)

// Listeners lists the network's groups by VLAN and address, as the querier knows
// them. A daemon that runs no querier refuses it.
var Listeners = Stream[ListenersParams, Listener]{"listeners"}

// ListenersParams narrow a listing as those of GroupsParams do.
type ListenersParams struct {
	Within []netip.Prefix `json:"within,omitempty"`
	VLAN   *uint16        `json:"vlan,omitempty"`
}

// Listener is a group that some host on the network listens to.
type Listener struct {
	Group netip.Addr `json:"group"`
	VLAN  uint16     `json:"vlan"`
	// Mode and Sources are the merge of every host's filter.
	Mode    string       `json:"mode"`
	Sources []netip.Addr `json:"sources"`
	// Requested are the sources that a host has asked for by name, in either mode.
	Requested []RequestedSource `json:"requested"`
	// Version is that of the oldest host.
	Version      string     `json:"version"`
	LastReporter netip.Addr `json:"last_reporter"`
	LastReport   time.Time  `json:"last_report"`
	// Expires is when the group goes, unless it is reported again.
	Expires time.Time `json:"expires"`
}

// RequestedSource is a source and the end of its timer.
type RequestedSource struct {
	Source  netip.Addr `json:"source"`
	Expires time.Time  `json:"expires"`
}

// The values of Router.Role.
const (
	RoleQuerier    = "querier"     // we are elected
	RoleNonQuerier = "non-querier" // a router with a lower address is
	RoleWaiting    = "waiting"     // the link is down, or MLD has no link-local address
)

// Router is the state of our own querier, for IGMP or MLD on one VLAN.
type Router struct {
	Role string `json:"role"`
	// Elected is the address that won the election. It is absent while waiting.
	Elected netip.Addr `json:"elected,omitzero"`
	// TakeOver is when a non-querier starts to query, unless it hears another query.
	TakeOver time.Time `json:"take_over,omitzero"`
	// Version is that of our queries.
	Version string `json:"version"`
	// Robustness and the intervals are those in force: a non-querier adopts them.
	Robustness           int   `json:"robustness"`
	QueryIntervalMS      int64 `json:"query_interval_ms"`
	MembershipIntervalMS int64 `json:"membership_interval_ms"`

	// Groups and Sources are the size of the table.
	Groups  Load `json:"groups"`
	Sources Load `json:"sources"`

	GeneralQueries  uint64 `json:"general_queries"`
	SpecificQueries uint64 `json:"specific_queries"`
	// RefusedGroups and RefusedSources count what did not fit in the table.
	RefusedGroups     uint64 `json:"refused_groups"`
	RefusedSources    uint64 `json:"refused_sources"`
	VersionMismatches uint64 `json:"version_mismatches"`
	// Ignored counts messages and records that had no effect, by reason.
	Ignored map[string]uint64 `json:"ignored"`
}

// Elected returns the network's querier, and whether that is the daemon itself.
// With no querier of our own it is the sender of the last General Query. The
// address is not valid if there is none.
func (p Protocol) Elected() (addr netip.Addr, ours bool) {
	switch {
	case p.Router != nil && p.Router.Elected.IsValid():
		return p.Router.Elected, p.Router.Role == RoleQuerier
	case p.Querier != nil:
		return p.Querier.Addr, false
	}
	return netip.Addr{}, false
}
