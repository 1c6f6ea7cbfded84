package querier

import (
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

// A check asks, with specific queries, whether a group or a source still has a
// listener (RFC 3376 §6.6.3). Its timer is lowered only once the first query is on
// its way, so a check that has to wait makes a leave slow and never drops a listener.
type check struct {
	wanted bool  // it starts at the group's startAt
	left   uint8 // how many more queries it sends
}

// Checks start at once until they come faster than one every checkSpacing, after a
// burst. So forged leaves cannot fill the link, on which the host's reports go too.
const (
	checkSpacing = time.Millisecond
	checkBurst   = 1024
)

type pacer struct{ paidUntil time.Duration }

// reserve returns when a check may start. It refuses a time later than latest.
func (p *pacer) reserve(now, latest time.Duration) (at time.Duration, ok bool) {
	at = max(now, p.paidUntil-(checkBurst-1)*checkSpacing)
	if at > latest {
		return 0, false
	}
	p.paidUntil = max(p.paidUntil, now) + checkSpacing
	return at, true
}

// requestChecks is "Send Q(G)" and "Send Q(G,A)". What is about to expire, as it is
// while it is being checked, needs none.
func (q *Querier) requestChecks(now time.Duration, g *group, named []netip.Addr, rule rule) {
	if q.election.Role != Leader {
		return
	}
	soon, wanted := now+q.cfg.lastMemberTime(), false
	if rule.checkGroup && g.excludeUntil > soon {
		g.check.wanted, wanted = true, true
	}
	if (rule.checkNamed || rule.checkOthers) && q.version().HasSources() {
		for i := range g.sources {
			s := &g.sources[i]
			_, isNamed := slices.BinarySearchFunc(named, q.addrOf(s.addr), netip.Addr.Compare)
			if isNamed == rule.checkNamed && s.until > soon {
				s.check.wanted, wanted = true, true
			}
		}
	}
	if wanted && g.startAt == 0 {
		var ok bool
		if g.startAt, ok = q.pacer.reserve(now, now+q.election.timing.silence()); !ok {
			g.eachCheck(func(c *check, _ *time.Duration) { c.wanted = false }) // it expires about as soon
		}
	}
}

// eachCheck visits the group's check and its sources', each with its timer.
func (g *group) eachCheck(visit func(c *check, timer *time.Duration)) {
	visit(&g.check, &g.excludeUntil)
	for i := range g.sources {
		visit(&g.sources[i].check, &g.sources[i].until)
	}
}

// sendDueChecks sends one round of queries for all of g's checks together. Those
// under way go on when we lose the election (RFC 2236 §3), but no new one starts.
func (q *Querier) sendDueChecks(now time.Duration, g *group) {
	starting := expired(g.startAt, now)
	if starting && q.election.Role != Leader {
		g.eachCheck(func(c *check, _ *time.Duration) { c.wanted = false })
		g.startAt, starting = 0, false
	}
	if !starting && !expired(g.repeatAt, now) {
		return
	}
	soon := now + q.cfg.lastMemberTime()
	if err := q.sendRound(g, starting, soon); err != nil && starting {
		g.startAt = now + retryDelay
		g.repeatAt = max(g.repeatAt, g.startAt)
		return
	}
	if g.repeatAt = 0; starting {
		g.startAt = 0
	}
	g.eachCheck(func(c *check, timer *time.Duration) {
		if starting && c.wanted {
			*c, *timer = check{left: uint8(q.cfg.LastMemberCount)}, min(*timer, soon)
		}
		if c.left = max(c.left, 1) - 1; c.left > 0 {
			g.repeatAt = now + q.cfg.LastMemberInterval
		}
	})
}

// sendRound sets the S flag for what a report has refreshed since its check began,
// so that other routers leave their timers alone.
func (q *Querier) sendRound(g *group, starting bool, soon time.Duration) error {
	judge := func(c check, timer time.Duration) (send, suppress bool) {
		isNew := starting && c.wanted
		return isNew || c.left > 0, !isNew && timer > soon
	}
	m := wire.Message{Group: q.addrOf(g.addr), MaxResponse: q.cfg.LastMemberInterval}
	var send bool
	if send, m.Suppress = judge(g.check, g.excludeUntil); send {
		if err := q.send(m); err != nil {
			return err
		}
	}
	for _, m.Suppress = range []bool{true, false} {
		q.addrs = q.addrs[:0]
		for _, s := range g.sources {
			if send, suppress := judge(s.check, s.until); send && suppress == m.Suppress {
				q.addrs = append(q.addrs, q.addrOf(s.addr))
			}
		}
		for m.Sources = range slices.Chunk(q.addrs, max(q.version().MaxQuerySources(q.link.mtu), 1)) {
			if err := q.send(m); err != nil {
				return err
			}
		}
	}
	return nil
}

func (q *Querier) addrOf(stored [16]byte) netip.Addr {
	if q.version().IsMLD() {
		return netip.AddrFrom16(stored)
	}
	return netip.AddrFrom16(stored).Unmap()
}
