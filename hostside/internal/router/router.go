// Package router is how package querier shares an interface with its host. Nobody
// else needs these operations, so they stay out of the API of package hostside.
package router

import (
	"net/netip"
	"time"
)

// Attach returns a new Attachment to a *hostside.Interface. Package hostside sets it.
var Attach func(ifc any) Attachment

// An Attachment is one router's access to an interface and to its host.
type Attachment interface {
	// Now and AfterFunc are those of the host's Clock.
	Now() time.Time
	AfterFunc(d time.Duration, f func()) Timer
	// IsSSM reports whether group is in the host's source-specific ranges.
	IsSSM(group netip.Addr) bool

	// Join joins the groups for any source, until Leave.
	Join(groups []netip.Addr) error
	Leave() error

	// WatchLink calls changed each time that the Link has given its state, under
	// the rules of Interface.Watch.
	WatchLink(changed func()) (stop func())

	// SendQuery sends a copy of a query, given as a whole IP packet. The host hears
	// it too, and answers also for the external owners, which cannot hear it. It
	// does not wait for the Link, but fails when too many queries are waiting.
	SendQuery(packet []byte) error
}

// A Timer is a hostside.Timer.
type Timer interface {
	Reset(d time.Duration) bool
	Stop() bool
}
