package hostside

import "time"

// A Clock tells the time and runs timers. Every report is sent from a timer,
// even an immediate one, so a test's Clock decides when anything is sent.
type Clock interface {
	// Now returns the current time, which never goes backwards.
	Now() time.Time
	// AfterFunc calls f once d has passed. Like [time.AfterFunc], neither it nor
	// the Timer's methods call f before they return.
	AfterFunc(d time.Duration, f func()) Timer
}

// A Timer is a pending call from a [Clock]. Its methods are those of [time.Timer].
type Timer interface {
	Reset(d time.Duration) bool
	Stop() bool
}

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }

func (systemClock) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }
