// Package querier is the router side of IGMPv1, v2 and v3 and of MLDv1 and v2. It
// takes part in the election of a network's querier, sends the queries that keep
// snooping switches forwarding, and knows which groups have listeners. It forwards
// no traffic.
//
// A [Querier] runs one of the two protocols on one [hostside.Interface], whose
// host answers its queries like any other's. It has one timer and no goroutine,
// however many groups there are. All methods are safe for concurrent use.
//
// One state machine serves all five versions: that of RFC 3376 §6, which gives the
// diagrams of RFC 2236 §7 when no sources are named. Comments cite IGMP's RFCs,
// which MLD's (2710 and 3810) mirror.
package querier

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/router"
	"example.com/mcnic/hostside/internal/timers"
	"example.com/mcnic/hostside/internal/wire"
)

// A Querier runs from [Start] until it is closed.
type Querier struct {
	ifc   *hostside.Interface
	host  router.Attachment
	cfg   Config // with every default filled in
	epoch time.Time
	log   *slog.Logger

	stopWatch []func()
	closed    chan struct{}

	// mu is taken on the host's receive path, so nothing slow happens under it.
	// Times are durations since epoch, and zero means that a timer is not running.
	mu       sync.Mutex
	timer    router.Timer
	firesAt  time.Duration
	link     link
	election election
	table    table
	pacer    pacer
	feeds    []*feed
	counters Counters
	warnings warnings

	// Reused, so that a report that only refreshes timers does not allocate.
	received wire.Message
	packet   []byte
	addrs    []netip.Addr
	merged   []source
}

// link is what matters of the interface's state.
type link struct {
	up      bool
	source  netip.Addr // of our queries; possibly the unspecified address
	subnets []netip.Prefix
	mtu     int
}

// Start starts a querier on ifc, which must be at [hostside.Level2] for the IP
// version. An interface should have at most one for IGMP and one for MLD. Its Link
// has to deliver IGMP and MLD whatever their destination.
func Start(ifc *hostside.Interface, cfg Config) (*Querier, error) {
	if ifc == nil {
		return nil, fmt.Errorf("start a querier: %w: the interface is nil", hostside.ErrInvalid)
	}
	q, err := start(ifc, cfg)
	if err != nil {
		return nil, fmt.Errorf("start a querier on %q: %w", ifc.Name(), err)
	}
	return q, nil
}

func start(ifc *hostside.Interface, cfg Config) (*Querier, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	host := router.Attach(ifc)
	q := &Querier{
		ifc: ifc, host: host, cfg: cfg,
		epoch:  host.Now().Add(-time.Hour), // so that no time is zero
		log:    cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("interface", ifc.Name(), "version", cfg.Version.String()),
		closed: make(chan struct{}),
		table:  table{maxGroups: cfg.MaxGroups, maxSources: cfg.MaxSources},
	}
	q.election.timing, q.counters.Ignored = cfg.timing(), map[string]uint64{}
	if level := q.hostStatus(ifc.Status()).Level; level != hostside.Level2 {
		return nil, fmt.Errorf("%w: a querier needs level 2, and the interface is at level %v", hostside.ErrLevel, level)
	}
	q.stopWatch = []func(){ifc.Watch(q.receive), host.WatchLink(q.readLink)}
	q.readLink()
	// Leaves and reports go to the routers' groups (RFC 3376 §6).
	if err := host.Join(q.version().RouterGroups()); err != nil {
		return nil, errors.Join(err, q.Close())
	}
	return q, nil
}

// Close stops the querier, empties its table and ends every [Querier.Changes]. The
// protocol has no way to resign: another router takes over when it misses our
// queries. Closing again does nothing.
func (q *Querier) Close() error {
	if !q.stop() {
		return nil
	}
	for _, stop := range q.stopWatch {
		stop()
	}
	return q.host.Leave()
}

// stop reports whether it was the first to be called.
func (q *Querier) stop() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.isClosed() {
		return false
	}
	close(q.closed)
	q.election = election{timing: q.cfg.timing()}
	q.table.clear()
	q.arm(q.now())
	return true
}

func (q *Querier) isClosed() bool {
	select {
	case <-q.closed:
		return true
	default:
		return false
	}
}

func (q *Querier) version() wire.Version { return wire.Version(q.cfg.Version) }

func (q *Querier) hostStatus(s hostside.InterfaceStatus) hostside.ProtocolStatus {
	if q.version().IsMLD() {
		return s.IPv6
	}
	return s.IPv4
}

func (q *Querier) now() time.Duration { return q.host.Now().Sub(q.epoch) }

// timeOf is the inverse of now. It gives the zero Time for a timer that is not running.
func (q *Querier) timeOf(t time.Duration) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return q.epoch.Add(t)
}

// handle runs one event under the lock, and sets the timer for the next.
func (q *Querier) handle(event func(now time.Duration)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.isClosed() {
		now := q.now()
		event(now)
		q.arm(now)
	}
}

func (q *Querier) readLink() {
	q.handle(func(now time.Duration) {
		status, old := q.ifc.Status(), q.link
		q.link = link{up: status.Link.Up, source: q.hostStatus(status).Source, subnets: status.Link.Addrs, mtu: status.Link.MTU}
		if limit := status.Link.ControlMTU; limit > 0 {
			q.link.mtu = min(q.link.mtu, limit)
		}
		if q.link.up != old.up || q.link.source != old.source {
			q.restartElection(now)
		}
	})
}

func (q *Querier) arm(now time.Duration) {
	next := timers.Earliest(q.election.queryAt, q.election.otherUntil, q.table.next())
	switch {
	case next == q.firesAt:
	case next == 0:
		q.timer.Stop()
	case q.firesAt != 0 && q.firesAt <= now:
		return // it is about to fire, and a flood must not keep putting that off
	case q.timer == nil:
		q.timer = q.host.AfterFunc(max(next-now, 0), func() { q.handle(q.runTimers) })
	default:
		q.timer.Reset(max(next-now, 0))
	}
	q.firesAt = next
}

// groupsAtOnce bounds how long runTimers holds the lock.
const groupsAtOnce = 256

func (q *Querier) runTimers(now time.Duration) {
	q.firesAt = 0
	q.runElectionTimers(now)
	for n := 0; n < groupsAtOnce && expired(q.table.next(), now); n++ {
		g := q.table.timers[0]
		changed := g.expire(now)
		q.sendDueChecks(now, g)
		q.settle(g, changed)
	}
}

// expired reports whether a timer is running and has run out.
func expired(timer, now time.Duration) bool { return timer != 0 && timer <= now }
