// Package engine is the membership table and the host side of the group
// management protocol, for one IP version on one interface. One state machine
// serves IGMPv1, v2, v3, MLDv1 and v2; comments cite IGMP's RFCs, which MLD's
// (2710 and 3810) mirror.
//
// An Engine has no lock, goroutine or timer. Its caller passes the time in, asks
// Next when there is something to send, and then calls Poll. Times are positive
// durations since any origin, and zero means never.
package engine

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"time"

	"example.com/mcnic/hostside/internal/timers"
	"example.com/mcnic/hostside/internal/wire"
)

// Defaults of RFC 3376 §8 and RFC 2236 §8.
const (
	defaultRobustness       = 2
	defaultQueryInterval    = 125 * time.Second
	defaultUnsolicited      = time.Second
	defaultOlderUnsolicited = 10 * time.Second
	v1RouterPresentTimeout  = 400 * time.Second
)

// Config holds an Engine's settings, most of which hostside.ProtocolConfig describes.
type Config struct {
	Version             wire.Version // the newest to speak
	Silent              bool         // keep the table, but run no protocol
	NoFallback          bool
	AlwaysLeave         bool
	Strict              bool
	Robustness          int           // zero for the default
	UnsolicitedInterval time.Duration // zero for the version's default
	IsSSM               func(netip.Addr) bool
	Rand                *rand.Rand
	Log                 *slog.Logger
}

// Counters are described by hostside.Counters.
type Counters struct {
	Sent, Received  [wire.Kinds]uint64
	Ignored         [wire.Reasons]uint64
	NoRouterAlert   uint64
	Suppressed      uint64
	Deferred        uint64
	SourceOverflows uint64
	LinkBusy        uint64
}

// A Querier is the sender of a General Query.
type Querier struct {
	Addr    netip.Addr
	Version wire.Version
	Heard   time.Duration
}

// An Engine is the state of IGMP or MLD on one interface.
type Engine struct {
	Counters Counters

	cfg Config
	table

	link   Link
	source netip.Addr

	version       wire.Version                  // Host Compatibility Mode
	olderUntil    [wire.MLDv2 + 1]time.Duration // the Querier Present timers
	querier       Querier
	ownQueries    bool // the querier is ours, so external owners do not hear it
	robustness    int
	queryInterval time.Duration
	ssmGroups     int // source-specific groups that we report

	ssmWarning, sourceWarning timers.Warning

	changes  queue // groups with a state change to send now
	repeats  queue // groups with one to send again at repeatAt
	repeatAt time.Duration
	hurried  bool

	general         general
	timers          timerHeap
	recordedSources int
	spareLists      []*sourceLists

	scratch []netip.Addr
}

// New returns an Engine with no groups, whose link is down.
func New(cfg Config) *Engine {
	cfg.Robustness = cmp.Or(cfg.Robustness, defaultRobustness)
	return &Engine{
		cfg:           cfg,
		table:         newTable(),
		source:        cfg.Version.Unspecified(),
		version:       cfg.Version,
		robustness:    cfg.Robustness,
		queryInterval: defaultQueryInterval,
	}
}

// Status is described by hostside.ProtocolStatus.
type Status struct {
	Version, Configured wire.Version
	FallbackUntil       time.Duration
	Source              netip.Addr
	Querier             Querier
	Robustness          int
	QueryInterval       time.Duration
	Groups              int
}

// Status returns a snapshot.
func (e *Engine) Status() Status {
	return Status{
		Version:       e.version,
		Configured:    e.cfg.Version,
		FallbackUntil: e.olderUntil[e.version],
		Source:        e.source,
		Querier:       e.querier,
		Robustness:    e.robustness,
		QueryInterval: e.queryInterval,
		Groups:        e.held,
	}
}

// CountSent counts a packet that the link has taken.
func (e *Engine) CountSent(packet []byte) { e.Counters.Sent[wire.KindOf(packet)]++ }

// Link is the state of the link.
type Link struct {
	Up    bool
	MTU   int
	Addrs []netip.Prefix
	// Moved says that the network may not know of our earlier reports.
	Moved bool
}

// SetLink takes the link's new state, and reports every group again if the
// network may have forgotten it.
func (e *Engine) SetLink(now time.Duration, link Link) {
	e.expireFallback(now)
	wasUp, oldSource := e.link.Up, e.source
	e.link, e.source = link, e.chooseSource(link.Addrs)
	switch {
	case wasUp && !link.Up:
		e.cancelAll()
	case e.active() && (!wasUp || link.Moved || e.source != oldSource && !e.source.IsUnspecified()):
		for _, g := range e.all {
			if e.reports(g) {
				e.announce(g)
			}
		}
	}
}

// chooseSource follows RFC 3376 §4.2.13 and RFC 3810 §5.2.13.
func (e *Engine) chooseSource(addrs []netip.Prefix) netip.Addr {
	for _, prefix := range addrs {
		addr := prefix.Addr()
		usable := addr.Is4() && !addr.IsMulticast() && !addr.IsUnspecified()
		if e.version.IsMLD() {
			usable = addr.Is6() && !addr.Is4In6() && addr.IsLinkLocalUnicast()
		}
		if usable {
			return addr
		}
	}
	return e.version.Unspecified()
}

func (e *Engine) isOwnAddress(addr netip.Addr) bool {
	for _, prefix := range e.link.Addrs {
		if prefix.Addr() == addr {
			return true
		}
	}
	return false
}

// active reports whether the protocol is running.
func (e *Engine) active() bool { return e.link.Up && !e.cfg.Silent }

// reports says whether it is for us to report g, which may be nil.
func (e *Engine) reports(g *Group) bool { return g != nil && g.local > 0 && !g.unreported }

// answers says whether it is for us to answer a query about g, which may be nil.
// A query of our own never reaches an external owner, so we answer in its place:
// or else the switches that our queries set pruning would prune its groups.
func (e *Engine) answers(g *Group) bool {
	if !e.ownQueries || g.Merged() == nil || g.unreported {
		return e.reports(g)
	}
	return !e.version.HasSources() || e.reportedFilter(g) != nil
}

// Hurry drops every pending answer and makes all repeats due at once, for good.
// It is for an interface that is closing.
func (e *Engine) Hurry() {
	e.hurried = true
	e.cancelAnswers()
}

// Next returns when to call Poll, which is not before now, or zero if never.
func (e *Engine) Next(now time.Duration) time.Duration {
	if e.changes.len() > 0 || e.hurried && e.repeats.len() > 0 {
		return now
	}
	next := timers.Earliest(e.repeatAt, e.olderUntil[e.version], e.timers.next(), e.general.next())
	if next == 0 {
		return 0
	}
	return max(next, now)
}

// burst is about how many packets one Poll makes for each cause.
const burst = 8

// Poll adds to out some of the packets that are due: a share for each cause, so
// that a long run of joins cannot starve an answer, nor an answer a join.
func (e *Engine) Poll(now time.Duration, out *wire.Batch) {
	e.expireFallback(now)
	e.sendChanges(now, e.newOutput(out))
	e.sendGeneralAnswer(now, e.newOutput(out))
	e.sendGroupAnswers(now, e.newOutput(out))
}

// An output takes one burst of messages in the version in force.
type output struct {
	wire.Packer
	batch *wire.Batch
	limit int
}

func (e *Engine) newOutput(batch *wire.Batch) output {
	return output{wire.NewPacker(batch, e.version, e.source, e.link.MTU), batch, batch.Len() + burst}
}

// hasRoom reports whether the burst has room to start on g.
func (o *output) hasRoom(g *Group) bool {
	return o.Reports() < o.limit || o.Fits(len(g.merged.Sources()))
}

// randomDelay returns a delay in (0, limit], or zero if limit is.
func (e *Engine) randomDelay(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return 1 + time.Duration(e.cfg.Rand.Int64N(int64(limit)))
}

func (e *Engine) unsolicitedDelay() time.Duration {
	interval := defaultOlderUnsolicited
	if e.version.HasSources() {
		interval = defaultUnsolicited
	}
	return e.randomDelay(cmp.Or(e.cfg.UnsolicitedInterval, interval))
}
