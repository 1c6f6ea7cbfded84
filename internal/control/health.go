package control

import (
	"time"

	"example.com/mcnic/regmap"
)

// FilterOf returns the value of Card.Filter for a core's modes. It follows the
// order of the verdict's rules.
func FilterOf(modes regmap.Control, watchdogOpen bool) string {
	switch {
	case !modes.Enable:
		return FilterOff
	case modes.Promiscuous:
		return FilterPromiscuous
	case watchdogOpen:
		return FilterWatchdog
	case modes.AllMulticast:
		return FilterAllMulticast
	}
	return FilterOn
}

// Patience is the longest silence of a working querier: the Group Membership
// Interval of RFC 3376 §8.4, with the usual 10 s for responses.
func (p Protocol) Patience() time.Duration {
	return time.Duration(int64(p.Robustness)*p.QueryIntervalMS)*time.Millisecond + 10*time.Second
}

// QuerierPresent reports whether we are the querier, or have heard one within Patience.
func (p Protocol) QuerierPresent(now time.Time) bool {
	_, ours := p.Elected()
	return ours || p.Querier != nil && now.Sub(p.Querier.Heard) <= p.Patience()
}
