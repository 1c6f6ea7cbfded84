package driver

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// wish is what a test has asked for.
type wish struct {
	groups map[Key]GroupChange
	macs   map[[6]byte]bool
	mode   Mode
}

func (w wish) after(b Batch) wish {
	next := wish{maps.Clone(w.groups), maps.Clone(w.macs), w.mode}
	for _, change := range b.Groups {
		next.groups[change.Key] = change
	}
	for _, change := range b.MACs {
		next.macs[change.MAC] = change.Wanted
	}
	return next
}

func (w wish) wantsGroup(p packet) bool {
	g := w.groups[p.Key]
	return slices.Contains(g.Sources, p.source) != g.Exclude
}

func (w wish) wants(p packet) bool {
	return w.wantsGroup(p) || w.macs[p.mac] || w.mode.Promiscuous || w.mode.AllMulticast || !p.Group.IsValid() && !w.mode.Strict
}

// churn makes random changes to a core. After every register write it sends
// each packet that is wanted both before and after the change under way.
type churn struct {
	t       *testing.T
	random  *rand.Rand
	core    testCore
	bus     *tappedBus
	owner   *Owner
	keys    []Key
	macs    [][6]byte
	packets []packet
	// longestList bounds the sources drawn for a group, which may repeat.
	longestList int

	wish     wish
	mustPass []packet
	steps    int
	// writesLeft, when it reaches zero, takes the bus down.
	writesLeft int
	seen       *coverage
}

// coverage counts what a run came across, to show that its checks had something to check.
type coverage struct {
	writes, frames, exactStates, anySource, overflow, overflowMACs, interrupted int
}

var (
	churnSources4 = firstSources(4)
	churnSources6 = []netip.Addr{
		netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8:1::1"),
		netip.MustParseAddr("::10.0.0.1"), netip.MustParseAddr("fe80::1:0:0:1"),
	}
)

// nearSenderMACs includes two whose halves together are senderMAC.
var nearSenderMACs = [][6]byte{{0x02, 0, 0, 0, 0, 0x02}, {0x06, 0, 0, 0, 0, 0x01}, {}}

func sourcesFor(key Key) []netip.Addr {
	if key.Group.Is4() {
		return churnSources4
	}
	return churnSources6
}

func newChurn(t *testing.T, core testCore, s shape, seed uint64, seen *coverage) *churn {
	c := &churn{t: t, random: rand.New(rand.NewPCG(seed, 1)), core: core, seen: seen, longestList: 4 * s.sources / s.groups}
	keys := s.groups * 3 / 2
	if s.noIPv6 {
		keys = s.groups * 9 / 4 // a third of them take no slot
	}
	for i := range keys {
		key := nthGroup(int(seed%1000)<<8 + i/2)
		if i%3 == 2 {
			key.Group = address{uint32(i), c.random.Uint32(), 0, 0xFF3E0000}.ip(true)
		}
		key.VLAN = uint16(i % 2 * 100)
		c.keys = append(c.keys, key)
		for _, source := range sourcesFor(key) {
			c.packets = append(c.packets, datagram(key, source))
		}
	}
	c.macs = [][6]byte{c.packets[0].mac, c.packets[8].mac, {0x01, 0x1B, 0x19}, {0x01, 0x80, 0xC2, 0, 0, 0x0E}}
	for _, mac := range c.macs {
		c.packets = append(c.packets, packet{mac: mac})
	}
	c.wish = wish{groups: map[Key]GroupChange{}, macs: map[[6]byte]bool{}}
	c.takeOver()
	return c
}

// takeOver starts a new owner, which asks for the wish in two batches.
func (c *churn) takeOver() {
	c.bus = &tappedBus{Bus: c.core, afterWrite: c.afterWrite}
	c.owner = owned(c.t, c.bus)
	var groups, macs Batch
	for _, key := range c.keys {
		if change := c.wish.groups[key]; !change.leaves() {
			groups.Groups = append(groups.Groups, change)
		}
	}
	for _, mac := range c.macs {
		macs.MACs = append(macs.MACs, MACChange{mac, c.wish.macs[mac]})
	}
	check(c.t, errors.Join(c.owner.Apply(groups), c.owner.Apply(macs), c.owner.SetMode(c.wish.mode), c.owner.Enable()))
}

func (c *churn) afterWrite() {
	c.seen.writes++
	c.seen.frames += len(c.mustPass)
	for i, v := range c.core.judge(c.t, c.mustPass) {
		if !v.passed {
			c.t.Fatalf("step %d, write %d: lost %v@%v to %x", c.steps, c.seen.writes, c.mustPass[i].source, c.mustPass[i].Key, c.mustPass[i].mac)
		}
	}
	c.writesLeft--
	c.bus.down = c.writesLeft == 0
}

// randomBatch fills the tables and drains them by turns.
func (c *churn) randomBatch() (b Batch) {
	r := c.random
	joinChance := [...]float64{0.95, 0.05}[c.steps/(2*len(c.keys))%2]
	for range 1 + r.IntN(4) {
		change := leave(c.keys[r.IntN(len(c.keys))])
		if r.Float64() < joinChance {
			change.Exclude, change.Tag = r.IntN(2) == 0, uint8(r.IntN(3))
			for range r.IntN(c.longestList + 1) {
				change.Sources = append(change.Sources, sourcesFor(change.Key)[r.IntN(len(churnSources4))])
			}
		}
		b.Groups = append(b.Groups, change)
	}
	for r.IntN(4) == 0 {
		b.MACs = append(b.MACs, MACChange{c.macs[r.IntN(len(c.macs))], r.Float64() < joinChance/2})
	}
	return b
}

// step makes one random change.
func (c *churn) step() error {
	c.steps++
	b := c.randomBatch()
	next, change := c.wish.after(b), func() error { return c.owner.Apply(b) }
	if r := c.random; r.IntN(10) == 0 {
		next = c.wish
		next.mode = Mode{Promiscuous: r.IntN(10) == 0, AllMulticast: r.IntN(10) == 0, Strict: r.IntN(4) > 0}
		next.mode.OwnMAC = nearSenderMACs[r.IntN(len(nearSenderMACs))]
		change = func() error { return c.owner.SetMode(next.mode) }
	}
	c.mustPass = slices.DeleteFunc(slices.Clone(c.packets), func(p packet) bool { return !c.wish.wants(p) || !next.wants(p) })
	c.wish = next
	return change()
}

// interruptedStep makes changes until the bus goes down in the middle of one.
func (c *churn) interruptedStep() {
	for c.writesLeft = 1 + c.random.IntN(40); !c.bus.down; {
		if err := c.step(); c.bus.down {
			checkError(c.t, "change on a broken bus", err, errBusDown)
		} else {
			check(c.t, err)
		}
	}
	c.seen.interrupted++
}

// checkAtRest checks that all that is wanted passes, and nothing else unless a degraded entry excuses it.
func (c *churn) checkAtRest() {
	usage := c.owner.Usage()
	for i, v := range c.core.judge(c.t, c.packets) {
		p := c.packets[i]
		placement := c.owner.Locate(p.Key).Placement
		excused := usage.OverflowMACs > 0 || placement == AnySource ||
			placement == Overflow || placement == Absent && usage.OverflowGroups > 0 || c.unfiltered(p)
		if wanted := c.wish.wants(p); v.passed != wanted && (wanted || !excused) {
			c.t.Fatalf("step %d: %v@%v to %x, placed %v: passed %t, wanted %t", c.steps, p.source, p.Key, p.mac, placement, v.passed, wanted)
		}
		if tag := c.wish.groups[p.Key].Tag; c.wish.wantsGroup(p) && placement != Overflow && v.tag != tag {
			c.t.Fatalf("step %d: %v has tag %d, want %d", c.steps, p.Key, v.tag, tag)
		}
	}
	if !usage.Degraded() {
		c.seen.exactStates++
	}
	c.seen.anySource += min(usage.AnySourceGroups, 1)
	c.seen.overflow += min(usage.OverflowGroups, 1)
	c.seen.overflowMACs += min(usage.OverflowMACs, 1)
}

func (c *churn) unfiltered(p packet) bool { return p.Group.Is6() && !c.owner.Parameters().IPv6 }

// checkHardware checks that the tables are sound and equal to the shadow.
func (c *churn) checkHardware() *Tables {
	differences, err := c.owner.Check(math.MaxInt)
	check(c.t, err)
	tables, err := c.owner.ReadTables()
	check(c.t, err)
	if len(differences) > 0 || len(tables.Faults) > 0 {
		c.t.Fatalf("step %d: differences %q, faults %v", c.steps, differences, tables.Faults)
	}
	return tables
}

// finish leaves everything, after which nothing may remain.
func (c *churn) finish() {
	c.checkHardware()
	var b Batch
	for _, key := range c.keys {
		b.Groups = append(b.Groups, leave(key))
	}
	for _, mac := range c.macs {
		b.MACs = append(b.MACs, MACChange{MAC: mac})
	}
	c.mustPass = nil
	check(c.t, c.owner.Apply(b))
	tables := c.checkHardware()
	if usage := c.owner.Usage(); usage != (Usage{}) || len(tables.Groups)+len(tables.Sources)+len(tables.MACs)+len(tables.OverflowBits) > 0 {
		c.t.Fatalf("left over: %+v, %+v", usage, tables)
	}
}

// churnOnEachCore runs a scenario with a few seeds on the RTL, and with many on the fake.
func churnOnEachCore(t *testing.T, rtlSeeds, fakeSeeds uint64, scenario func(*churn)) {
	for name, s := range map[string]shape{"wide": wideShape, "ipv4": ipv4Shape} {
		for kind, seeds := range map[string]uint64{"rtl": rtlSeeds, "fake": fakeSeeds} {
			t.Run(kind+"/"+name, func(t *testing.T) {
				t.Parallel()
				var core testCore = newFakeCore(s)
				if kind == "rtl" {
					core = newRTLCore(t, s)
				}
				var seen coverage
				for seed := range seeds {
					check(t, core.Reset())
					c := newChurn(t, core, s, seed, &seen)
					scenario(c)
					c.finish()
				}
				t.Logf("%+v", seen)
				if min(seen.exactStates, seen.anySource, seen.overflow) == 0 || s.macs == 1 && seen.overflowMACs == 0 {
					t.Errorf("the run missed a kind of state: %+v", seen)
				}
			})
		}
	}
}

func TestNoWantedFrameIsLostBetweenAnyTwoWrites(t *testing.T) {
	churnOnEachCore(t, 2, 10, func(c *churn) {
		for range 6 * len(c.keys) {
			check(c.t, c.step())
			c.checkAtRest()
		}
	})
}

func TestAdoptionAfterStoppingAtAnyWrite(t *testing.T) {
	churnOnEachCore(t, 2, 10, func(c *churn) {
		for c.steps < 6*len(c.keys) {
			c.interruptedStep()
			c.takeOver()
			c.checkAtRest()
			c.checkHardware()
		}
	})
}

func TestReprogramAfterABusErrorAtAnyWrite(t *testing.T) {
	var seen coverage
	for seed := range uint64(3) {
		c := newChurn(t, newFakeCore(smallShape), smallShape, seed, &seen)
		for c.steps < 4*len(c.keys) {
			c.interruptedStep()
			checkError(t, "Reprogram on a broken bus", c.owner.Reprogram(), errBusDown)
			c.bus.down = false
			check(t, c.owner.Reprogram())
			c.checkAtRest()
		}
		c.finish()
	}
}

func TestReprogramAfterAResetAtAnyWrite(t *testing.T) {
	for seed := range uint64(3) {
		core := newFakeCore(smallShape)
		c, writesToReset := newChurn(t, core, smallShape, seed, new(coverage)), 0
		c.bus.afterWrite = func() {
			if writesToReset--; writesToReset == 0 {
				check(t, core.Reset())
			}
			c.afterWrite()
		}
		for c.steps < 4*len(c.keys) {
			var err error
			for writesToReset = 1 + c.random.IntN(40); writesToReset > 0; {
				check(t, err)
				err = c.step()
			}
			checkError(t, "a change across a reset", err, ErrReset)
			check(t, c.owner.Reprogram())
			c.checkAtRest()
		}
		c.finish()
	}
}

func TestAdoptionOfGarbage(t *testing.T) {
	churnOnEachCore(t, 4, 20, func(c *churn) {
		check(c.t, c.owner.Disable())
		plantGarbage(c)
		c.takeOver()
		c.checkAtRest()
		for range 2 * len(c.keys) {
			check(c.t, c.step())
			c.checkAtRest()
		}
		check(c.t, c.owner.Disable())
		plantGarbage(c)
		c.takeOver()
		c.checkAtRest()
		c.checkHardware()
	})
}

// plantGarbage writes entries that are random, or nearly right, into random slots.
func plantGarbage(c *churn) {
	r, p := c.random, c.owner.Parameters()
	w := writer{bus: c.core, ipv6: p.IPv6}
	for range 2 * p.GroupSlots {
		table, from := Table(r.IntN(tableCount)), c.packets[r.IntN(len(c.packets)-len(c.macs))]
		e := groupEntry(from.packed(), filter{exclude: r.IntN(2) == 0}, uint16(r.IntN(p.GroupSlots)))
		if table == SourceTable {
			e.address = ipAddress(from.source, from.Group.Is6())
		}
		if r.IntN(3) == 0 {
			e.address[r.IntN(len(e.address))] = r.Uint32()
		}
		w.commit(table, r.Int32N(int32(p.slots(table))), e, false)
		w.write(overflowWordOffset(r.IntN(overflowWords)), r.Uint32())
	}
	check(c.t, w.err)
}

// Here frames are in the pipeline while the writes land, which they never are above.
func TestChurnUnderLiveTrafficLosesNothing(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	o := enabled(t, core)
	var packets []packet
	steady := each(join, 0, 6)
	for _, change := range steady {
		packets = append(packets, datagram(change.Key, nthSource(0)))
	}
	apply(t, o, steady...)
	check(t, core.Push(verilator.Traffic{RX: framesOf(packets), Repeat: true}))
	for round := range 60 {
		others := 100 * (round + 1)
		crowd := round % 3 * 8 // none, some, or enough to take every handle
		apply(t, o, each(join, others, others+crowd)...)
		for i := range steady {
			steady[i].Exclude = (round+i)%2 == 0
			steady[i].Sources = firstSources(2 + round%4)
			if steady[i].Exclude {
				steady[i].Sources = steady[i].Sources[1:]
			}
		}
		apply(t, o, steady...)
		apply(t, o, each(leave, others, others+crowd)...)
	}
	result, err := core.Collect()
	check(t, err)
	counters, err := o.Counters()
	check(t, err)
	if in, out := result.RX.FramesIn, uint64(len(result.RX.Frames)); out != in || in < 1000 || counters[regmap.PassOverflow] == 0 {
		t.Errorf("%d frames in, %d out, %d of them by the overflow bitmap", in, out, counters[regmap.PassOverflow])
	}
}

// The random changes seldom come across these two.
func TestHandOversThatNeedTheirOrder(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, ipv4Shape)
	bus := &tappedBus{Bus: core}
	o := enabled(t, bus)
	wanted := datagram(nthGroup(0), nthSource(0))
	check(t, o.Apply(Batch{each(join, 0, 1), []MACChange{{ptpMAC, true}}}))
	bus.afterWrite = func() {
		if !passes(t, core, wanted.Key, wanted.source) {
			t.Fatal("lost a wanted frame")
		}
	}
	for _, own := range nearSenderMACs {
		check(t, o.SetMode(Mode{OwnMAC: own}))
	}
	// From a group to its MAC, which has to wait for a slot, and back.
	check(t, o.Apply(Batch{each(leave, 0, 1), []MACChange{{ptpMAC, false}, {wanted.mac, true}}}))
	if o.LocateMAC(wanted.mac) != Exact || o.LocateMAC(ptpMAC) != Absent {
		t.Error("the one MAC slot did not change hands")
	}
	check(t, o.Apply(Batch{each(join, 0, 1), []MACChange{{wanted.mac, false}}}))
}
