package diagnose

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// A rig is a daemon on a small simulated card, whose bus can be made to fail.
type rig struct {
	*cardtest.Card
	t       *testing.T
	options site.Options
	daemon  *daemon.Daemon

	dead  atomic.Bool   // every read gives ones
	stuck atomic.Uint32 // bits of SCRATCH that read 1
}

type faultyBus struct {
	driver.Bus
	rig *rig
}

func (b faultyBus) Read32(offset uint32) (uint32, error) {
	word, err := b.Bus.Read32(offset)
	switch {
	case b.rig.dead.Load():
		word = math.MaxUint32
	case offset == regmap.ScratchOffset:
		word |= b.rig.stuck.Load()
	}
	return word, err
}

func (b faultyBus) ReadBurst(offset uint32, words []uint32) error {
	err := b.Bus.(driver.BurstReader).ReadBurst(offset, words)
	if b.rig.dead.Load() {
		copy(words, slices.Repeat([]uint32{math.MaxUint32}, len(words)))
	}
	return err
}

// newRig starts a daemon with the joins. Its watchdog runs on wall time, with a
// timeout that no test reaches.
func newRig(t *testing.T, joins ...string) *rig { return newRigOn(t, cosim.Small(), joins...) }

func newRigOn(t *testing.T, core verilator.Config, joins ...string) *rig {
	t.Parallel()
	r := &rig{Card: cardtest.New(t, core), t: t}
	r.options.Socket = testenv.SocketPath(t, "control")
	r.options.Machine.Wrap = func(bus driver.Bus) driver.Bus { return faultyBus{bus, r} }
	var err error
	r.daemon, err = daemon.Start(daemon.Config{
		Device: *r.named(), MAC: cardtest.MAC, Watchdog: time.Hour, Control: r.options.Socket, FileJoins: cardtest.Joins(t, joins...),
		Addrs: map[uint16][]netip.Prefix{0: {netip.MustParsePrefix("10.0.0.2/24")}},
	})
	r.must(err)
	t.Cleanup(func() { _ = r.daemon.Close() }) // some tests leave the card dead
	return r
}

func (r *rig) named() *device.Spec {
	spec, err := r.options.Machine.Parse(r.Spec.String())
	r.must(err)
	return &spec
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// query makes a querier of an IGMP version known on VLAN 0.
func (r *rig) query(version int) *rig {
	r.Receive(cardtest.Query(version))
	testenv.WaitFor(r.t, "the query to be heard", func() bool { return r.daemon.Status().VLANs[0].IGMP.Querier != nil })
	return r
}

func (r *rig) why(text string) Explanation {
	r.t.Helper()
	feed, err := cam.ParseFeed([]string{text}, "0")
	r.must(err)
	s := site.Open(r.t.Context(), r.options)
	defer s.Close()
	e, err := Why(r.t.Context(), s, feed, time.Millisecond)
	r.must(err)
	return e
}

// whyDuring asks while frames of a feed keep arriving.
func (r *rig) whyDuring(arriving, text string) (e Explanation) {
	r.t.Helper()
	r.During(r.feed(arriving), func() { e = r.why(text) })
	return e
}

// feed returns frames of several beats, which leave clocks for the lookup.
func (r *rig) feed(text string) []verilator.Frame {
	frames := cardtest.Frames(cardtest.Joins(r.t, text)...)
	for i := range frames {
		frames[i].Data = append(frames[i].Data, make([]byte, 500)...)
	}
	return frames
}

func (r *rig) doctor() Checkup {
	r.t.Helper()
	s := site.Open(r.t.Context(), r.options)
	defer s.Close()
	c, err := Doctor(r.t.Context(), s)
	r.must(err)
	return c
}

func says(t *testing.T, f Finding, level, cause string, phrases ...string) {
	t.Helper()
	missing := func(phrase string) bool { return !strings.Contains(f.Detail+"; "+f.Remedy, phrase) }
	if f.Level != level || f.Cause != cause || slices.ContainsFunc(phrases, missing) || cause != "" && f.Remedy == "" {
		t.Errorf("got %+v\nwant %s %s with %q and a remedy", f, level, cause, phrases)
	}
}

// check returns the worst finding of a name.
func (c Checkup) check(name string) (worst Finding) {
	levels := []string{"", Skipped, OK, Warning, Fault}
	for _, f := range c.Checks {
		if f.Name == name && slices.Index(levels, f.Level) > slices.Index(levels, worst.Level) {
			worst = f.Finding
		}
	}
	return worst
}

// withoutCard is a site as a user sees it who may ask the daemon, and not open the card.
func (r *rig) withoutCard() *site.Site {
	s := site.OpenEither(r.t.Context(), r.options)
	s.CardErr = errors.New("permission denied; be root")
	s.DeviceErr = s.CardErr
	return s
}
