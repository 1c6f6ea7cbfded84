package cardlink

import (
	"errors"
	"math"
	"time"

	"example.com/mcnic/driver"
)

const (
	// Each checkInterval, checkEntries of the card are compared with the shadow.
	// The default core is gone round in 19 s.
	checkInterval = time.Second
	checkEntries  = 512

	// longestTick bounds how long a reset goes unnoticed.
	longestTick = 500 * time.Millisecond
	// kicksPerTimeout lets a kick or two be late.
	kicksPerTimeout = 4
	// retryInterval is how often a card that is away is looked for.
	retryInterval = 100 * time.Millisecond
)

// A supervisor is the one goroutine that kicks the watchdog. It goes through
// the same locks as a join, so a process that cannot join does not kick.
type supervisor struct {
	*Card
	health    Health
	lastCheck time.Time
	unwell    bool // Health has returned an error
	opened    bool // the log has told of the watchdog
	off       bool // the filter is off after a recovery
}

// tickInterval divides checkInterval, so that no check waits for a late tick.
func tickInterval(watchdog time.Duration) time.Duration {
	longest := longestTick
	if watchdog > 0 {
		longest = min(longest, max(watchdog/kicksPerTimeout, time.Millisecond))
	}
	return checkInterval / ((checkInterval + longest - 1) / longest)
}

func (s *supervisor) run() {
	ticker := time.NewTicker(tickInterval(s.cfg.Watchdog))
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		case <-s.wake:
		}
		if s.Fault() == nil {
			if err := s.tend(); err != nil {
				s.fail(err)
			}
		}
		if s.Fault() != nil {
			s.recover()
		}
	}
}

// tend returns the card's errors only.
func (s *supervisor) tend() error {
	if time.Since(s.lastCheck) >= checkInterval*9/10 { // ticks jitter
		s.lastCheck = time.Now()
		if err := s.check(checkEntries); err != nil {
			return err
		}
	}
	if !s.enabled.Load() || !s.ask(s.health.Working) {
		return nil
	}
	status, err := s.owner.Status()
	if err != nil {
		return err
	}
	if !status.Owned {
		return driver.ErrReset
	}
	if s.off {
		return s.closeFilter()
	}
	if status.WatchdogOpen {
		return s.afterWatchdog()
	}
	s.unwell = false
	return s.owner.Kick()
}

// ask reports whether one of Health's functions is content.
func (s *supervisor) ask(question func() error) bool {
	if question == nil {
		return true
	}
	err := question()
	if err != nil && !s.unwell && s.ctx.Err() == nil {
		s.log.Error("the table may be out of date, so the watchdog is left to open the filter", "cause", err)
	}
	s.unwell = s.unwell || err != nil
	return err == nil
}

func (s *supervisor) check(entries int) error {
	differences, err := s.owner.Check(entries)
	if len(differences) > 0 {
		s.repairs.Add(uint64(len(differences)))
		s.log.Warn("the card differed from what was written to it, and has been programmed again",
			"differences", len(differences), "first", differences[0])
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.noteChange(nil)
	return nil
}

// afterWatchdog closes a filter that the watchdog opened. Anything may have
// happened to the card meanwhile.
func (s *supervisor) afterWatchdog() error {
	if !s.opened {
		s.opened = true
		s.log.Warn("the watchdog has opened the filter", "timeout", s.cfg.Watchdog)
	}
	if err := s.check(math.MaxInt); err != nil {
		return err
	}
	return s.closeFilter()
}

func (s *supervisor) closeFilter() error {
	if !s.ask(s.health.CatchUp) {
		return nil
	}
	if err := s.owner.Enable(); err != nil {
		return err
	}
	s.opened, s.off = false, false
	s.log.Info("the table is right, and the filter is closed again")
	return nil
}

// recover returns when the card is programmed again, or the Card is released.
// The links are down meanwhile, so that every membership is then reported again.
func (s *supervisor) recover() {
	s.setLinksAway(true)
	var told string
	for err := s.Fault(); ; {
		if err = s.reprogram(!errors.Is(err, driver.ErrReset)); err == nil {
			break
		}
		s.fault.Store(new(err))
		if err.Error() != told {
			told = err.Error()
			s.log.Warn("waiting for the card", "cause", err)
		}
		if pause(s.ctx, retryInterval) != nil {
			return
		}
	}
	s.recoveries.Add(1)
	s.setLinksAway(false)
	s.log.Info("the card is back, and has been programmed again")
	s.off = true
	s.wakeUp()
}

// reprogram leaves the filter off. It holds mu, so that no change that failed
// before it can be reported after it.
func (s *supervisor) reprogram(reopen bool) error {
	if reopen {
		if err := s.conn.reopen(); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.owner.Disable() // it fails, but is remembered
	if err := s.owner.Reprogram(); err != nil {
		return err
	}
	s.fault.Store(nil)
	return nil
}
