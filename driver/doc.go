// Package driver programs an mcnic core through its registers.
//
// [Probe] identifies the core on a [Bus] and returns a [Card], a read-only
// view that any number of programs may hold at once. [Own] turns a Card into
// its one [Owner], which keeps the tables, the filter modes, the watchdog and
// the mailboxes. Keeping a second owner away is the caller's job.
//
// No step of a change drops a frame that is wanted both before and after it.
// When a table is full the filter loses precision, never a frame.
// The package knows nothing of IGMP or MLD.
package driver

import "errors"

// Errors that this package wraps. Those of a Bus are wrapped as they come.
var (
	// ErrIdentity means that the registers are not those of an mcnic core.
	ErrIdentity = errors.New("not an mcnic core")
	// ErrVersion means that the register map has an unknown major version.
	ErrVersion = errors.New("unknown register map version")
	// ErrParameters means that the core describes itself in an impossible way.
	ErrParameters = errors.New("unusable core parameters")
	// ErrDead means that reads return all ones, as those of a removed PCI device do.
	ErrDead = errors.New("the card reads all ones")
	// ErrTimeout means that the core did not finish something in time.
	ErrTimeout = errors.New("the core timed out")
	// ErrBusy means that traffic or another program kept a read from succeeding.
	ErrBusy = errors.New("the core is busy")
	// ErrReset means that the core has lost its owner's mark: see [Owner.Reprogram].
	ErrReset = errors.New("the card was reset, or another program took it over")
	// ErrInvalid means that an argument was refused, and nothing changed.
	ErrInvalid = errors.New("invalid request")
)
