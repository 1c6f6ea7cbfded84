package diagnose

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/stats"
	"example.com/mcnic/regmap"
)

// A Checkup is the result of Doctor.
type Checkup struct {
	Device   string  `json:"device"`
	Faults   int     `json:"faults"`
	Warnings int     `json:"warnings"`
	Checks   []Check `json:"checks"`
}

// A Check is a finding, with the name of what was checked.
type Check struct {
	Name string `json:"check"`
	Finding
}

func (c *Checkup) add(check string, findings ...Finding) {
	for _, f := range findings {
		c.Checks = append(c.Checks, Check{check, f})
		switch f.Level {
		case Fault:
			c.Faults++
		case Warning:
			c.Warnings++
		}
	}
}

func (c *Checkup) skip(reason string, checks ...string) {
	for _, check := range checks {
		c.add(check, Finding{Level: Skipped, Detail: reason})
	}
}

// Doctor checks a set-up. It writes SCRATCH, which it restores, and the PROBE
// registers. What fails is a finding; the only error is the context's.
func Doctor(ctx context.Context, s *site.Site) (Checkup, error) {
	c, now := Checkup{Device: s.Name}, time.Now()
	status, counters := examine(s)
	c.add("card", cardFinding(s))
	c.add("daemon", daemonFinding(s, status, now))
	if status == nil {
		c.skip("needs the card", "scratch", "watchdog", "filter", "tables")
	} else {
		c.add("scratch", checkScratch(s.Device.Bus))
		c.add("watchdog", checkWatchdog(ctx, s.Card, *status, counters[regmap.WatchdogExpiries.String()]))
		c.add("filter", checkFilter(*status, s.Status != nil))
		c.add("tables", checkTables(ctx, s))
	}
	if s.Status == nil {
		c.skip("needs the daemon", "repairs", "room", "link", "address", "querier", "version")
		return c, ctx.Err()
	}
	c.add("repairs", checkRepairs(s.Status.Card)...)
	c.add("room", checkRoom(s.Status.Card))
	if lost := counters[regmap.RxMailboxDroppedQueries.String()]; lost > 0 {
		c.add("mailbox", warning(MailboxFull, "%d queries did not fit in the receive mailbox since the card's reset", lost).
			remedy("that is usual while no daemon runs; if 'mcnic regs watch rx_mailbox_*' shows it growing, look for a flood of queries"))
	}
	wanted, err := cam.ReadWanted(ctx, s)
	if err != nil {
		c.add("daemon", fromError(Warning, DaemonUnknown, err))
	}
	c.checkNetworks(s.Status, slices.Concat(wanted.Placed, wanted.Overflow), now)
	return c, ctx.Err()
}

// examine returns no status without a working card. It then leaves the cause
// in the site, and gives the daemon's copy of the counters if there is one.
func examine(s *site.Site) (*driver.Status, map[string]uint64) {
	if s.Card != nil {
		status, counters, err := stats.ReadCard(s.Card)
		if err == nil {
			return &status, counters
		}
		s.Card, s.CardErr = nil, err
	}
	if s.Status != nil {
		return nil, s.Status.Card.Counters
	}
	return nil, nil
}

// checkScratch walks a one and a zero through the register. A pattern must fail
// several times, at uneven intervals, since another doctor may be at it too.
func checkScratch(bus driver.Bus) Finding {
	const attempts = 8
	saved, err := bus.Read32(regmap.ScratchOffset)
	var wrong uint32
	for i := 0; i < 64 && err == nil; i++ {
		pattern, failing := uint32(1)<<(i/2)^-uint32(i%2), ^wrong
		for try := 0; try < attempts && failing != 0 && err == nil; try++ {
			if try > 0 {
				pause := time.Millisecond << (try - 1)
				time.Sleep(pause + rand.N(pause))
			}
			var word uint32
			if err = bus.Write32(regmap.ScratchOffset, pattern); err == nil {
				word, err = bus.Read32(regmap.ScratchOffset)
			}
			failing &= word ^ pattern
		}
		wrong |= failing
	}
	if err == nil {
		err = bus.Write32(regmap.ScratchOffset, saved)
	}
	switch {
	case err != nil:
		return fromError(Fault, BusFault, err)
	case wrong != 0:
		return fault(BusFault, "SCRATCH does not read back what is written, in the bits 0x%08x", wrong).
			remedy("check the bus's write path and strobes, and the design's timing")
	}
	return fine("every bit holds a 0 and a 1")
}

func checkWatchdog(ctx context.Context, card *driver.Card, status driver.Status, expiries uint64) Finding {
	switch timeout := status.WatchdogTimeout; {
	case status.WatchdogOpen:
		return fault(WatchdogOpen, "it has opened the filter, so every frame passes; the last kick was %v ago", status.WatchdogElapsed).
			remedy("a working daemon closes it again: start one, or see its log")
	case timeout == 0 && !status.Control.Enable:
		return fine("off, as the filter is")
	case timeout == 0:
		return warning(NoWatchdog, "off, so the filter outlives a dead daemon").remedy("run the daemon without --watchdog 0")
	case !watchdogCounts(ctx, card, status):
		return warning(NoWatchdog, "its time stands still, so it would not open the filter").remedy("check the core's CLOCK_HZ, or its watchdog_tick input")
	case expiries > 0:
		return warning(WatchdogOpen, "closed, but watchdog_expiries is %d: the daemon died or stalled before", expiries).
			remedy("see its log; on a busy machine give it a longer --watchdog")
	default:
		return fine("timeout %v, last kicked %v ago", timeout, status.WatchdogElapsed)
	}
}

func watchdogCounts(ctx context.Context, card *driver.Card, first driver.Status) bool {
	const polls, pause = 50, 3 * time.Millisecond
	for range polls {
		if status, err := card.Status(); err != nil || status.WatchdogElapsed != first.WatchdogElapsed || site.Pause(ctx, pause) != nil {
			return true
		}
	}
	return false
}

func checkFilter(status driver.Status, daemon bool) Finding {
	switch state := control.FilterOf(status.Control, status.WatchdogOpen); {
	case state == control.FilterPromiscuous || state == control.FilterAllMulticast:
		return warning(FilterOpen, "%s, so unwanted multicast passes", state).
			remedy("end the capture, bridge or multicast router that asked for it; a full MAC table also turns all-multicast on")
	case state == control.FilterOff && daemon:
		return warning(FilterOpen, "off, so every frame passes").remedy("a daemon that has just started turns it on within seconds; else see its log")
	case state == control.FilterOn:
		return fine("on")
	}
	return fine("every frame passes")
}

func checkTables(ctx context.Context, s *site.Site) Finding {
	report, err := cam.Verify(ctx, s)
	switch {
	case errors.Is(err, driver.ErrDead):
		return fromError(Fault, CardDead, err)
	case err != nil:
		return fromError(Warning, CardUnusable, fmt.Errorf("not verified: %w", err))
	case len(report.Problems) > 0:
		return corruptionFinding(report.Problems, s.Status != nil)
	}
	return fine("%s", report.Summary())
}

func checkRepairs(card control.Card) []Finding {
	if card.Recoveries == 0 {
		return []Finding{repairsFinding(card)}
	}
	findings := []Finding{warning(Repaired, "the card has reset or vanished and been programmed again, %d in all", card.Recoveries).
		remedy("unless a bitstream was loaded, see the daemon's log and the kernel's")}
	if card.Repairs > 0 {
		findings = append(findings, repairsFinding(card))
	}
	return findings
}

func checkRoom(card control.Card) Finding {
	if d := card.Degraded; d != (control.Degraded{}) {
		return fault(TableFull, "a table is full: %d groups in overflow, %d degraded to any-source, %d MACs in overflow; nothing is lost, but unwanted frames pass",
			d.Overflow, d.AnySource, d.MACs).remedy("'mcnic groups --degraded' lists them; %s", moreRoom)
	}
	load := fmt.Sprintf("%d/%d groups, %d/%d sources, %d/%d MACs",
		card.Groups.Used, card.Groups.Slots, card.Sources.Used, card.Sources.Slots, card.MACs.Used, card.MACs.Slots)
	if !card.IPv6 {
		return fine("every IPv4 join is exact; %s; the core has no IPv6 tables, so all IPv6 multicast passes", load)
	}
	return fine("every join is exact; %s", load)
}

// checkNetworks leaves out a protocol that no join depends on, but for untagged IGMP.
func (c *Checkup) checkNetworks(status *control.Status, groups []control.Group, now time.Time) {
	networks := map[uint16][2]*network{}
	for _, v := range status.VLANs {
		networks[v.VLAN] = [2]*network{newNetwork(status, v, false, now), newNetwork(status, v, true, now)}
	}
	for _, g := range groups {
		if pair, known := networks[g.VLAN]; known && g.Kind == control.KindIPv6 {
			pair[1].add(g)
		} else if known {
			pair[0].add(g)
		}
	}
	for _, v := range status.VLANs {
		pair := networks[v.VLAN]
		if v.VLAN == 0 || len(pair[0].groups)+len(pair[1].groups) > 0 {
			c.add("link", pair[0].link())
		}
		for _, n := range pair {
			if elected, _ := n.Elected(); len(n.groups) == 0 && !elected.IsValid() && (v.VLAN != 0 || n.ipv6) {
				continue
			}
			for _, check := range []Check{{"address", n.address()}, {"querier", n.querier()}, {"version", n.version()}} {
				if check.Cause == Fallback && len(n.groups) == 0 {
					check.Finding = fine("%v is in fallback to %s, which no join minds", n, n.Version)
				}
				if check.Level == Fault && len(n.groups) == 0 {
					check.Level = Warning // no join suffers yet
				}
				c.add(check.Name, check.Finding)
			}
			c.add("messages", n.messages()...)
		}
	}
}
