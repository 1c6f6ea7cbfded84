package hostside

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

// Config holds the settings of a [Host]. The zero value is ready to use.
type Config struct {
	// Clock defaults to the system's.
	Clock Clock
	// Rand seeds the report delays. It defaults to a randomly seeded source.
	Rand rand.Source
	// Logger hears of version changes and of errors that no call returns. It
	// defaults to silence.
	Logger *slog.Logger
	// SSMRanges are the source-specific groups. Nil means 232.0.0.0/8 and
	// ff3x::/32 (RFC 4607); an empty slice means none.
	SSMRanges []netip.Prefix
	// CloseTimeout is the longest, in real time, that closing an interface waits
	// for its Link to take the Leaves. It defaults to 5 s.
	CloseTimeout time.Duration
	// RefreshExternal, if set, brings the external owners up to date: see
	// [Host.NewExternalOwner]. The host calls it, holding no lock, before any other
	// owner's change that may withdraw a group or a source. Calls may overlap.
	RefreshExternal func()
}

// InterfaceConfig holds the settings of an [Interface].
type InterfaceConfig struct {
	// Name identifies the interface within its Host.
	Name string
	// IPv4 and IPv6 hold the settings of IGMP and of MLD.
	IPv4, IPv6 ProtocolConfig
}

// ProtocolConfig holds the settings of one IP version on an interface. The zero
// value is a level 2 host that speaks the newest version its querier knows.
type ProtocolConfig struct {
	// Level is how much of multicast is offered.
	Level Level
	// Version is the newest version to speak. Zero means IGMPv3 or MLDv2.
	Version Version
	// NoFallback keeps to Version even when an older querier is heard.
	NoFallback bool
	// AlwaysLeave sends an IGMPv2 Leave or MLDv1 Done even when another host was
	// the last to report the group (RFC 2710 §4).
	AlwaysLeave bool
	// Strict ignores IGMPv2 and v3 messages without Router Alert (RFC 3376 §9.1)
	// and IGMP queries whose TTL is not 1. Many switches send the former, so by
	// default they are answered. MLD is always strict.
	Strict bool
	// Robustness is how often IGMPv3 and MLDv2 send a change, from 1 to 7, until
	// a querier says otherwise. It defaults to 2. Older versions send a join twice.
	Robustness int
	// UnsolicitedReportInterval is the longest delay before a change is sent
	// again. It defaults to 1 s in IGMPv3 and MLDv2, and 10 s in older versions.
	UnsolicitedReportInterval time.Duration
}

// maxRobustness is the most that a query's QRV field can say (RFC 3376 §4.1.6).
const maxRobustness = 7

func (c ProtocolConfig) validate(ipv6 bool) error {
	switch {
	case c.Level > Level0:
		return fmt.Errorf("%w: level %d; use Level0, Level1, Level2L or Level2", ErrInvalid, c.Level)
	case c.Version > MLDv2 || c.Version != 0 && wire.Version(c.Version).IsMLD() != ipv6:
		return fmt.Errorf("%w: version %v; IPv4 takes an IGMP version and IPv6 an MLD one", ErrInvalid, c.Version)
	case c.Robustness < 0 || c.Robustness > maxRobustness:
		return fmt.Errorf("%w: robustness %d; use 1 to %d", ErrInvalid, c.Robustness, maxRobustness)
	case c.UnsolicitedReportInterval < 0:
		return fmt.Errorf("%w: unsolicited report interval %v; use a positive one", ErrInvalid, c.UnsolicitedReportInterval)
	}
	return nil
}

// Level is a level of conformance (RFC 1112bis §3).
type Level uint8

// The levels, from the default down.
const (
	Level2  Level = iota // sends, joins and reports
	Level2L              // sends to and joins link-local groups only, with no IGMP or MLD
	Level1               // sends only
	Level0               // no multicast
)

// String returns "2", "2L", "1" or "0".
func (l Level) String() string {
	if l > Level0 {
		return fmt.Sprintf("Level(%d)", uint8(l))
	}
	return [...]string{"2", "2L", "1", "0"}[l]
}

// MarshalText implements [encoding.TextMarshaler].
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads what String returns, in any letter case.
func (l *Level) UnmarshalText(text []byte) error {
	for level := Level2; level <= Level0; level++ {
		if strings.EqualFold(string(text), level.String()) {
			*l = level
			return nil
		}
	}
	return fmt.Errorf("%w: level %q; use 0, 1, 2L or 2", ErrInvalid, text)
}

// Version is a version of IGMP or MLD.
type Version uint8

// The versions. The zero Version is none.
const (
	IGMPv1 = Version(wire.IGMPv1)
	IGMPv2 = Version(wire.IGMPv2)
	IGMPv3 = Version(wire.IGMPv3)
	MLDv1  = Version(wire.MLDv1)
	MLDv2  = Version(wire.MLDv2)
)

// String returns the version's name, such as "IGMPv3", or "none".
func (v Version) String() string { return wire.Version(v).String() }

// MarshalText implements [encoding.TextMarshaler].
func (v Version) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText reads what String returns, in any letter case.
func (v *Version) UnmarshalText(text []byte) error {
	for version := Version(0); version <= MLDv2; version++ {
		if strings.EqualFold(string(text), version.String()) {
			*v = version
			return nil
		}
	}
	return fmt.Errorf("%w: version %q; use IGMPv1, IGMPv2, IGMPv3, MLDv1 or MLDv2", ErrInvalid, text)
}
