package querier

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

// retryDelay is how long a query waits when the interface has no room for it.
const retryDelay = 50 * time.Millisecond

// election is the first state diagram of RFC 2236 §7.
type election struct {
	Election
	timing timing

	queryAt     time.Duration // the general query timer
	startupLeft int           // how many of the startup queries are still to be sent

	// Any lower address restarts otherUntil, the other querier present timer, but
	// only Addr restarts electedUntil. So the lowest router is the one named.
	otherUntil, electedUntil time.Duration
}

// restartElection is for a new link or address, which other routers know nothing of.
func (q *Querier) restartElection(now time.Duration) {
	e := &q.election
	switch {
	case !q.link.up || q.link.source == netip.IPv6Unspecified():
		// Hosts would discard an MLD query from no address (RFC 3810 §5.1.14).
		q.setElection(election{timing: q.cfg.timing()})
	case e.Role != Follower || !q.losesTo(e.Addr):
		q.lead(now, q.cfg.StartupCount)
	}
}

func (q *Querier) lead(now time.Duration, startupCount int) {
	q.setElection(election{Election: Election{Leader, q.link.source}, timing: q.cfg.timing(), queryAt: now, startupLeft: startupCount})
}

func (q *Querier) setElection(e election) {
	old := q.election.Election
	if q.election = e; e.Election == old {
		return
	}
	for _, f := range q.feeds {
		f.wake()
	}
	// Forged queries from ever lower addresses must not fill the log.
	if e.Role == Leader || e.Role == Follower && (old.Role != Follower || q.warnings.replaced.Allow(q.now())) {
		q.log.Info("querier elected", "querier", e.Addr, "ours", e.Role == Leader)
	}
}

func (q *Querier) runElectionTimers(now time.Duration) {
	e := &q.election
	if expired(e.otherUntil, now) {
		q.lead(now, 0)
	}
	if !expired(e.queryAt, now) {
		return
	}
	switch err := q.send(wire.Message{MaxResponse: q.cfg.ResponseInterval}); {
	case errors.Is(err, hostside.ErrClosed):
		q.setElection(election{timing: q.cfg.timing()})
	case err != nil:
		e.queryAt = now + retryDelay
	case e.startupLeft > 1:
		e.queryAt, e.startupLeft = now+q.cfg.StartupInterval, e.startupLeft-1
	default:
		e.queryAt, e.startupLeft = now+q.cfg.QueryInterval, 0
	}
}

// losesTo reports whether a query from addr silences us. One from 0.0.0.0 is a
// snooping switch's, and takes no part (RFC 4541 §2.1.1). With no address, we query
// as such a switch does: only while nobody with an address does.
func (q *Querier) losesTo(addr netip.Addr) bool {
	return !addr.IsUnspecified() && (q.link.source.IsUnspecified() || lower(addr, q.link.source))
}

// lower compares IPv4 addresses, or the interface IDs of IPv6 ones (RFC 3810 §7.6.2).
func lower(a, b netip.Addr) bool {
	x, y := a.As16(), b.As16()
	return cmp.Or(bytes.Compare(x[8:], y[8:]), a.Compare(b)) < 0
}

// elect takes another router's query into the election.
func (q *Querier) elect(now time.Duration, m *wire.Message) {
	e := q.election
	if e.Role == Waiting || !q.losesTo(m.Src) {
		return
	}
	if e.Role == Leader || !lower(e.Addr, m.Src) || e.electedUntil <= now {
		e = election{Election: Election{Follower, m.Src}, timing: q.adopt(e.timing, m)}
		e.electedUntil = now + e.timing.otherQuerier()
	}
	e.otherUntil = now + e.timing.otherQuerier()
	q.setElection(e)
}

// adopt returns t with what the querier's message says (RFC 3376 §4.1.6, §4.1.7).
func (q *Querier) adopt(t timing, m *wire.Message) timing {
	t.robustness, t.interval = cmp.Or(m.Robustness, q.cfg.Robustness), cmp.Or(m.Interval, q.cfg.QueryInterval)
	if m.IsGeneralQuery() {
		t.response = cmp.Or(m.MaxResponse, q.cfg.ResponseInterval)
	}
	return t
}

// send fills in what all our queries have in common, and sends one.
func (q *Querier) send(m wire.Message) error {
	m.Version, m.Kind, m.Src = q.version(), wire.Query, q.link.source
	m.Robustness, m.Interval = q.election.timing.robustness, q.election.timing.interval
	q.packet = m.Append(q.packet[:0])
	err := q.host.SendQuery(q.packet)
	switch {
	case err != nil:
	case m.IsGeneralQuery():
		q.counters.GeneralQueries++
	default:
		q.counters.SpecificQueries++
	}
	return err
}
