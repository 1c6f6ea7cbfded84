package hostside

import (
	"bytes"
	"fmt"
	"net/netip"
	"time"

	"example.com/mcnic/hostside/internal/router"
	"example.com/mcnic/hostside/internal/wire"
)

// maxWaitingQueries bounds the queries that are held for a busy Link.
const maxWaitingQueries = 4096

func init() {
	router.Attach = func(to any) router.Attachment {
		ifc := to.(*Interface)
		return attachment{ifc, ifc.host.NewOwner("querier")}
	}
}

// attachment implements [router.Attachment].
type attachment struct {
	ifc   *Interface
	owner *Owner
}

func (a attachment) Now() time.Time { return a.ifc.host.clock.Now() }

func (a attachment) AfterFunc(d time.Duration, f func()) router.Timer {
	return a.ifc.host.clock.AfterFunc(d, f)
}

func (a attachment) IsSSM(group netip.Addr) bool { return a.ifc.host.isSSM(group) }

func (a attachment) Join(groups []netip.Addr) error {
	memberships := make([]Membership, len(groups))
	for i, group := range groups {
		memberships[i] = Membership{a.ifc, group, Filter{Mode: Exclude}}
	}
	return a.owner.Set(memberships...)
}

func (a attachment) Leave() error { return a.owner.Close() }

func (a attachment) WatchLink(changed func()) (stop func()) {
	return a.ifc.addWatcher(&watcher{linkChanged: changed})
}

func (a attachment) SendQuery(packet []byte) error {
	ifc := a.ifc
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	s, m, state := &ifc.schedule, &ifc.received, ifc.state.Load()
	var err error
	switch {
	case ifc.stopped:
		err = ErrClosed
	case m.Parse(packet) != wire.OK || m.Kind != wire.Query:
		err = fmt.Errorf("%w: the packet is not a well-formed query", ErrInvalid)
	case len(packet) > state.controlMTU():
		err = fmt.Errorf("%w: %d bytes with an MTU of %d; split the sources", ErrLimit, len(packet), state.controlMTU())
	case !state.Up:
		err = ErrLinkDown
	case len(s.queries) >= maxWaitingQueries:
		err = fmt.Errorf("%w: %d queries are waiting for the link", ErrLimit, len(s.queries))
	}
	if err != nil {
		return fmt.Errorf("send a query on %q: %w", ifc.Name(), err)
	}
	now := ifc.host.now()
	s.queries = append(s.queries, bytes.Clone(packet))
	ifc.engineOfPacket(packet).Handle(now, m, true)
	ifc.arm(now)
	return nil
}
