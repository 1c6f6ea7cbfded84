package querier

import (
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

// The defaults of a [Config]. The timers' are those of RFC 3376 §8.
const (
	DefaultRobustness         = 2
	DefaultQueryInterval      = 125 * time.Second
	DefaultResponseInterval   = 10 * time.Second
	DefaultLastMemberInterval = time.Second
	DefaultMaxGroups          = 1 << 17
	DefaultMaxSources         = 1 << 18
)

const (
	maxRobustness = 7 // the most that a query can say (RFC 3376 §4.1.6)
	maxCount      = math.MaxUint8
	// maxQueryInterval is the most that a query can say (RFC 3376 §4.1.7).
	maxQueryInterval = 31744 * time.Second
	// maxGroupSources bounds the work that one record can cause.
	maxGroupSources = 1024
)

// Config holds the settings of a [Querier]. Zero stands for a field's default, and
// the zero Config is an IGMPv3 querier. An interval that queries carry is rounded
// down to what they can say, so that every router counts with the same one.
type Config struct {
	// Version is that of the queries, and so chooses IGMP or MLD. It has to be the
	// oldest that any router on the network speaks; hosts may be older still.
	Version hostside.Version

	// Robustness, from 1 to 7, is one more than the lost messages that do no harm.
	Robustness int
	// QueryInterval, of at least a second, is the time between General Queries.
	QueryInterval time.Duration
	// ResponseInterval is how long hosts may take to answer one. It is shorter than
	// QueryInterval, and in IGMPv1 always 10 s.
	ResponseInterval time.Duration
	// The first StartupCount queries are StartupInterval apart. The defaults are
	// Robustness and a quarter of QueryInterval.
	StartupCount    int
	StartupInterval time.Duration
	// After a leave, LastMemberCount queries, LastMemberInterval apart, ask whether
	// any listener remains. The count defaults to Robustness.
	LastMemberCount    int
	LastMemberInterval time.Duration

	// IgnoreOffSubnet ignores IGMP from an address that is in none of the
	// interface's subnets, other than 0.0.0.0. RequireRouterAlert ignores IGMP
	// without that option. IgnoreIGMPv1 ignores that version. These are the defences
	// of RFC 2236 §10. MLD always needs a link-local source and Router Alert.
	IgnoreOffSubnet, RequireRouterAlert, IgnoreIGMPv1 bool

	// MaxGroups and MaxSources limit the table: its groups, and the sources of all
	// of them together. One group has at most 1,024 sources. What does not fit is
	// counted in [Counters] and otherwise ignored.
	MaxGroups, MaxSources int

	// Logger hears of elections, and at most once a minute each of a version
	// mismatch and of a full table. It defaults to silence.
	Logger *slog.Logger
}

// Validate returns the error, wrapping [hostside.ErrInvalid], that [Start] would
// give for a setting that is out of range or that contradicts another.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", hostside.ErrInvalid, fmt.Sprintf(format, args...))
}

// resolve returns the settings as they are used.
func (c Config) resolve() (Config, error) {
	c.Version = cmp.Or(c.Version, hostside.IGMPv3)
	c.Robustness = cmp.Or(c.Robustness, DefaultRobustness)
	c.QueryInterval = cmp.Or(c.QueryInterval, DefaultQueryInterval)
	c.ResponseInterval = cmp.Or(c.ResponseInterval, DefaultResponseInterval)
	c.StartupCount = cmp.Or(c.StartupCount, c.Robustness)
	c.LastMemberCount = cmp.Or(c.LastMemberCount, c.Robustness)
	c.LastMemberInterval = cmp.Or(c.LastMemberInterval, DefaultLastMemberInterval)
	c.MaxGroups, c.MaxSources = cmp.Or(c.MaxGroups, DefaultMaxGroups), cmp.Or(c.MaxSources, DefaultMaxSources)
	if err := c.checkRanges(); err != nil {
		return c, err
	}
	if v := wire.Version(c.Version); v != wire.IGMPv1 {
		general := asReceived(v, c.ResponseInterval, c.QueryInterval)
		c.ResponseInterval, c.QueryInterval = general.MaxResponse, cmp.Or(general.Interval, c.QueryInterval)
		c.LastMemberInterval = asReceived(v, c.LastMemberInterval, 0).MaxResponse
	}
	c.StartupInterval = cmp.Or(c.StartupInterval, c.QueryInterval/4)
	return c, c.checkAgreement()
}

// asReceived returns what another router reads in a query with those times.
func asReceived(v wire.Version, maxResponse, interval time.Duration) wire.Message {
	m := wire.Message{Version: v, Kind: wire.Query, MaxResponse: maxResponse, Interval: interval}
	m.Parse(m.Append(nil))
	return m
}

func checkRange[T int | time.Duration](name string, value, least, most T) error {
	if value < least || value > most {
		return invalid("%s %v; use %v to %v", name, value, least, most)
	}
	return nil
}

func (c Config) checkRanges() error {
	v := wire.Version(c.Version)
	if v > wire.MLDv2 {
		return invalid("version %d; use IGMPv1, IGMPv2, IGMPv3, MLDv1 or MLDv2", uint8(v))
	}
	if v == wire.IGMPv1 && c.ResponseInterval != wire.V1MaxResponse {
		return invalid("response interval %v, but IGMPv1 hosts always take up to %v; leave it unset", c.ResponseInterval, wire.V1MaxResponse)
	}
	shortest, longest := 100*time.Millisecond, asReceived(v, math.MaxInt64, 0).MaxResponse
	if v.IsMLD() {
		shortest = time.Millisecond
	}
	return cmp.Or(
		checkRange("robustness", c.Robustness, 1, maxRobustness),
		checkRange("query interval", c.QueryInterval, time.Second, maxQueryInterval),
		checkRange(v.String()+" response interval", c.ResponseInterval, shortest, longest),
		checkRange("startup count", c.StartupCount, 1, maxCount),
		checkRange("last member count", c.LastMemberCount, 1, maxCount),
		checkRange(v.String()+" last member interval", c.LastMemberInterval, shortest, longest),
		checkRange("group limit", c.MaxGroups, 1, math.MaxInt32),
		checkRange("source limit", c.MaxSources, 1, math.MaxInt32),
	)
}

func (c Config) checkAgreement() error {
	membership := c.timing().membership(wire.Version(c.Version))
	switch {
	case c.ResponseInterval >= c.QueryInterval:
		return invalid("the response interval, %v, is not shorter than the query interval, %v; shorten the one or lengthen the other",
			c.ResponseInterval, c.QueryInterval)
	case c.lastMemberTime() >= membership:
		return invalid("%d last member queries, %v apart, outlast the membership interval of %v; use fewer, or a shorter last member interval",
			c.LastMemberCount, c.LastMemberInterval, membership)
	case c.Version == hostside.IGMPv1 && c.IgnoreIGMPv1:
		return invalid("an IGMPv1 querier that ignores IGMPv1 would hear no answer; choose one of the two")
	}
	return checkRange("startup interval", c.StartupInterval, 10*time.Millisecond, c.QueryInterval)
}

// lastMemberTime is the Last Member Query Time (RFC 3376 §8.10).
func (c Config) lastMemberTime() time.Duration {
	return time.Duration(c.LastMemberCount) * c.LastMemberInterval
}

// timing is what a non-querier adopts from the querier.
type timing struct {
	robustness         int
	interval, response time.Duration
}

func (c Config) timing() timing { return timing{c.Robustness, c.QueryInterval, c.ResponseInterval} }

// silence is how long it takes to miss as many queries as may be lost.
func (t timing) silence() time.Duration { return time.Duration(t.robustness) * t.interval }

// otherQuerier is the Other Querier Present Interval (RFC 3376 §8.5).
func (t timing) otherQuerier() time.Duration { return t.silence() + t.response/2 }

// olderHost is the Older Host Present Interval (RFC 3376 §8.13).
func (t timing) olderHost() time.Duration { return t.silence() + t.response }

// membership is the Group Membership Interval (RFC 2236 §8.4, RFC 9776 §8.4).
func (t timing) membership(v wire.Version) time.Duration {
	if v.HasSources() {
		return t.silence() + 2*t.response
	}
	return t.silence() + t.response
}
