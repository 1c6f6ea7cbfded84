package driver

import (
	"time"

	"example.com/mcnic/regmap"
)

// Status is the core's state as its registers show it.
type Status struct {
	regmap.Status
	// Control has the modes in force, with all-multicast if the MAC table has overflowed.
	Control regmap.Control
	OwnMAC  [6]byte
	// Owned says that there has been an owner since the last reset. It may have gone.
	Owned bool
	// WatchdogTimeout is 0 when the watchdog is off.
	WatchdogTimeout time.Duration
	// WatchdogElapsed is the time since the last kick.
	WatchdogElapsed time.Duration
}

// Status reads the modes, the watchdog and the mailbox flags.
func (c *Card) Status() (Status, error) {
	const first = regmap.OwnerOffset
	var words [(regmap.WatchdogElapsedOffset-first)/4 + 1]uint32
	if err := c.readWords(first, words[:]); err != nil {
		return Status{}, err
	}
	word := func(offset int) uint32 { return words[(offset-first)/4] }
	if word(regmap.WatchdogElapsedOffset) == allOnes {
		return Status{}, errDead
	}
	return Status{
		Status:          regmap.DecodeStatus(word(regmap.StatusOffset)),
		Control:         regmap.DecodeControl(word(regmap.ControlOffset)),
		OwnMAC:          address{word(regmap.OwnMACLowOffset), word(regmap.OwnMACHighOffset)}.mac(),
		Owned:           word(regmap.OwnerOffset) != 0,
		WatchdogTimeout: time.Duration(word(regmap.WatchdogTimeoutOffset)) * time.Millisecond,
		WatchdogElapsed: time.Duration(word(regmap.WatchdogElapsedOffset)) * time.Millisecond,
	}, nil
}
