package engine

import (
	"net/netip"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

// ExternalSent reports again each group of ours that m, a message of another
// stack at our address, could make a router or switch stop.
func (e *Engine) ExternalSent(now time.Duration, m *wire.Message) {
	e.expireFallback(now)
	if m.Kind == wire.Leave {
		e.announceIfOurs(m.Group)
	}
	for _, r := range m.Records {
		if r.Type == wire.ToInclude || r.Type != wire.IsInclude && r.Type != wire.Allow && len(r.Sources) > 0 {
			e.announceIfOurs(r.Group)
		}
	}
}

func (e *Engine) announceIfOurs(group netip.Addr) {
	if g := e.Lookup(group); e.active() && e.reports(g) {
		e.announce(g)
	}
}
