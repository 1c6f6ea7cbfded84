// Package timers has what the host and the querier share about their timers. A timer
// is a positive duration since any origin, and zero while it is not running.
package timers

import "time"

// Earliest returns the first of the timers that are running, or zero.
func Earliest(timers ...time.Duration) time.Duration {
	var first time.Duration
	for _, t := range timers {
		if t != 0 && (first == 0 || t < first) {
			first = t
		}
	}
	return first
}

// A Warning is logged at most once a minute, so that the network cannot fill the log.
type Warning struct{ quietUntil time.Duration }

// Allow reports whether the warning may be logged now, and takes it that it is.
func (w *Warning) Allow(now time.Duration) bool {
	if now < w.quietUntil {
		return false
	}
	w.quietUntil = now + time.Minute
	return true
}
