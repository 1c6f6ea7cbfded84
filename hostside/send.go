package hostside

import (
	"fmt"
	"os"
	"time"

	"example.com/mcnic/hostside/internal/timers"
	"example.com/mcnic/hostside/internal/wire"
)

const (
	// A Link that takes nothing is tried again after a delay that doubles
	// between these bounds.
	minRetryDelay = 200 * time.Microsecond
	maxRetryDelay = 100 * time.Millisecond
)

// An outbox holds one batch of control packets until the Link has taken it. The
// next batch is built only then, from the state at that time, so a busy Link
// delays reports without losing them or piling them up.
type outbox struct {
	batch  wire.Batch
	unsent [][]byte
}

// A schedule is an interface's one timer, and what decides when it fires.
type schedule struct {
	timer      Timer
	firesAt    time.Duration // zero while the timer is stopped
	sending    bool          // flush is running, and arms the timer when done
	retryAt    time.Duration // non-zero while the outbox waits for the Link
	retryDelay time.Duration
	discard    bool     // the outbox is out of date
	queries    [][]byte // from a querier
	failing    bool     // the last send returned an error
}

func (s *schedule) stop() {
	if s.firesAt != 0 {
		s.timer.Stop()
		s.firesAt = 0
	}
}

// arm sets the timer for the next thing to do. The caller holds mu.
func (ifc *Interface) arm(now time.Duration) {
	s := &ifc.schedule
	if s.sending || ifc.stopped {
		return
	}
	next := ifc.nextEvent(now)
	switch {
	case next == 0:
		s.stop()
	case next == s.firesAt || s.firesAt != 0 && s.firesAt <= now:
		// The timer is right, or about to fire.
	case s.timer == nil:
		s.firesAt, s.timer = next, ifc.host.clock.AfterFunc(next-now, func() { ifc.flush() })
	default:
		s.firesAt = next
		s.timer.Reset(next - now)
	}
}

func (ifc *Interface) nextEvent(now time.Duration) time.Duration {
	s := &ifc.schedule
	if s.retryAt != 0 {
		return max(s.retryAt, now)
	}
	if len(s.queries) > 0 {
		return now
	}
	return timers.Earliest(ifc.igmp.Next(now), ifc.mld.Next(now))
}

// flush sends what is due. It returns false if it must wait for the Link.
func (ifc *Interface) flush() bool {
	ifc.sendMu.Lock()
	defer ifc.sendMu.Unlock()
	for ifc.fillOutbox() {
		if !ifc.sendOutbox() {
			return false
		}
	}
	return true
}

// fillOutbox reports whether there is something to send. If not, it hands the
// schedule back to the timer.
func (ifc *Interface) fillOutbox() bool {
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	if ifc.stopped {
		return false
	}
	s, out, now := &ifc.schedule, &ifc.outbox, ifc.host.now()
	s.stop()
	s.retryAt = 0
	if s.discard {
		s.discard, out.unsent = false, nil
	}
	if len(out.unsent) == 0 {
		out.batch.Reset()
		for _, query := range s.queries {
			out.batch.Add(query)
		}
		s.queries = nil
		for _, e := range ifc.engines() {
			e.Poll(now, &out.batch)
		}
		out.unsent = out.batch.Packets()
	}
	s.sending = len(out.unsent) > 0
	ifc.arm(now)
	return s.sending
}

// sendOutbox offers the outbox to the Link, and reports whether it took it all.
// If not, it sets the timer to try again.
func (ifc *Interface) sendOutbox() bool {
	out := &ifc.outbox
	n, err := ifc.link.SendControl(out.unsent)
	n = min(max(n, 0), len(out.unsent))
	sent := out.unsent[:n]
	out.unsent = out.unsent[n:]
	for _, packet := range sent {
		ifc.notify(Message{Packet: packet, Sent: true})
	}

	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	s := &ifc.schedule
	for _, packet := range sent {
		ifc.engineOfPacket(packet).CountSent(packet)
	}
	if err != nil && !s.failing {
		ifc.host.log.Warn("cannot send IGMP or MLD; still trying", "interface", ifc.Name(), "error", err)
	}
	s.failing = err != nil
	if n > 0 {
		s.retryDelay = 0
	}
	if len(out.unsent) == 0 {
		return true
	}
	ifc.engineOfPacket(out.unsent[0]).Counters.LinkBusy++
	now := ifc.host.now()
	s.retryDelay = min(max(2*s.retryDelay, minRetryDelay), maxRetryDelay)
	s.retryAt, s.sending = now+s.retryDelay, false
	ifc.arm(now)
	return false
}

// drain sends every pending change and its repeats without their usual delays.
// It waits in real time, so that Close returns under a stopped Clock too.
func (ifc *Interface) drain() error {
	timeout := time.AfterFunc(ifc.host.closeTimeout, ifc.stop)
	ifc.mu.Lock()
	for _, e := range ifc.engines() {
		e.Hurry()
	}
	ifc.mu.Unlock()
	for !ifc.flush() {
		time.Sleep(minRetryDelay)
	}
	if !timeout.Stop() {
		return fmt.Errorf("the link of %q did not take every Leave in %v; the groups expire at the querier instead: %w",
			ifc.Name(), ifc.host.closeTimeout, os.ErrDeadlineExceeded)
	}
	return nil
}
