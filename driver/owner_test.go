package driver

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/mcnic/regmap"
)

func checkUsage(t *testing.T, o *Owner, want Usage) {
	t.Helper()
	if got := o.Usage(); got != want {
		t.Fatalf("usage is %+v, want %+v", got, want)
	}
}

func checkPlacement(t *testing.T, o *Owner, key Key, want Placement) {
	t.Helper()
	if got := o.Locate(key).Placement; got != want {
		t.Fatalf("%v is %v, want %v", key, got, want)
	}
}

func status(t *testing.T, o *Owner) Status {
	t.Helper()
	s, err := o.Status()
	check(t, err)
	return s
}

func TestABadBatchChangesNothing(t *testing.T) {
	core := newFakeCore(smallShape)
	o := enabled(t, core)
	core.writes = 0
	for name, bad := range map[string]Batch{
		"no group":       {Groups: []GroupChange{{Exclude: true}}},
		"unicast group":  {Groups: []GroupChange{join(Key{Group: nthSource(0)})}},
		"VLAN 4096":      {Groups: []GroupChange{join(Key{nthGroup(1).Group, 4096})}},
		"IPv6 source":    {Groups: []GroupChange{from(churnSources6[0], nthGroup(1))}},
		"IPv4 source":    {Groups: []GroupChange{from(nthSource(0), group6(1, 1))}},
		"invalid source": {Groups: []GroupChange{from(netip.Addr{}, nthGroup(1))}},
		"unicast MAC":    {MACs: []MACChange{{senderMAC, true}}},
		"zero MAC":       {MACs: []MACChange{{}}},
	} {
		bad.Groups = slices.Insert(bad.Groups, 0, join(nthGroup(0)))
		checkError(t, name, o.Apply(bad), ErrInvalid)
	}
	checkError(t, "negative timeout", o.SetWatchdog(-1), ErrInvalid)
	checkError(t, "long timeout", o.SetWatchdog(MaxWatchdogTimeout+1), ErrInvalid)
	if checkUsage(t, o, Usage{}); core.writes > 0 {
		t.Errorf("%d writes", core.writes)
	}
}

func TestSpellingsOfOneAddressAreOneAddress(t *testing.T) {
	o := enabled(t, newFakeCore(smallShape))
	addr := netip.MustParseAddr
	apply(t, o, GroupChange{Key: Key{Group: addr("::ffff:239.0.0.0")}, Sources: []netip.Addr{addr("::ffff:10.0.0.0"), nthSource(0)}})
	apply(t, o, GroupChange{Key: Key{Group: addr("ff02::fb%eth0")}, Sources: []netip.Addr{addr("fe80::1%eth0"), addr("fe80::1")}})
	checkUsage(t, o, Usage{Groups: 2, Sources: 2})
	apply(t, o, leave(nthGroup(0)), leave(Key{Group: addr("ff02::fb")}))
	checkUsage(t, o, Usage{})
}

func TestFreedRoomIsGivenBack(t *testing.T) {
	core := newFakeCore(defaultShape)
	o := enabled(t, core)
	list := func(group, sources int) GroupChange {
		return GroupChange{Key: nthGroup(group), Sources: firstSources(sources)}
	}
	apply(t, o, list(0, 3000), list(1, 2000), list(2, 6000))
	checkUsage(t, o, Usage{Groups: 3, Sources: 3000, AnySourceGroups: 2})
	checkPlacement(t, o, nthGroup(1), AnySource)
	apply(t, o, list(0, 1000))
	checkUsage(t, o, Usage{Groups: 3, Sources: 3000, AnySourceGroups: 1})
	checkPlacement(t, o, nthGroup(1), Exact)

	apply(t, o, each(join, 0, 6000)...)
	checkPlacement(t, o, nthGroup(5999), Overflow)
	apply(t, o, each(leave, 0, 2110)...)
	checkUsage(t, o, Usage{Groups: 3890})
	if bits := readTables(t, o.Card).OverflowBits; len(bits) > 0 {
		t.Errorf("%d overflow bits are still set", len(bits))
	}

	var macs Batch
	for i := range byte(34) {
		macs.MACs = append(macs.MACs, MACChange{[6]byte{1, i}, true})
	}
	check(t, o.Apply(macs))
	for i, waiting := range []int{2, 1, 0} {
		checkUsage(t, o, Usage{Groups: 3890, MACs: 32, OverflowMACs: waiting})
		if on := core.control().AllMulticast; on != (waiting > 0) {
			t.Errorf("all-multicast is %t with %d MACs waiting", on, waiting)
		}
		check(t, o.Apply(Batch{MACs: []MACChange{{MAC: macs.MACs[i].MAC}}}))
	}
}

func TestCheckFinishesPromotionsThatABatchPutOff(t *testing.T) {
	o := enabled(t, newFakeCore(defaultShape))
	apply(t, o, GroupChange{Key: nthGroup(0), Sources: firstSources(3000)}, GroupChange{Key: nthGroup(1), Sources: firstSources(2000)})
	// These are offered room first, and each uses up an allowance in vain.
	for group := 2; group < 5; group++ {
		apply(t, o, GroupChange{Key: nthGroup(group), Sources: firstSources(4098)})
	}
	apply(t, o, leave(nthGroup(0)))
	checkPlacement(t, o, nthGroup(1), AnySource)
	for range 3 {
		_, err := o.Check(0)
		check(t, err)
	}
	checkPlacement(t, o, nthGroup(1), Exact)
}

func TestHandlesAreReusedOldestFirstAndCleared(t *testing.T) {
	core := newFakeCore(ipv4Shape)
	o := enabled(t, core)
	apply(t, o, each(join, 0, 6)...)
	apply(t, o, leave(nthGroup(4)), leave(nthGroup(1)))
	apply(t, o, each(join, 10, 14)...)
	if want := []int{0, 1, 2, 3, 4, 5, 6, 7, 4, 1}; !slices.Equal(core.cleared, want) {
		t.Errorf("cleared the counters of %v, want %v", core.cleared, want)
	}
}

func TestCountersOutliveMovesModeChangesAndAdoption(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	o := enabled(t, core)
	key := nthGroup(0)
	checkPackets := func(when string, packets uint64) {
		t.Helper()
		passes(t, core, key, nthSource(0))
		got, err := o.Traffic(key)
		check(t, err)
		if want := (Traffic{packets, packets * uint64(len(datagram(key, nthSource(0)).frame(0)))}); got != want {
			t.Fatalf("%s: %+v, want %+v", when, got, want)
		}
	}
	checkPackets("before the join", 0)
	apply(t, o, join(key))
	checkPackets("after the join", 1)
	for first, slot := 1, o.Locate(key).Slot; o.Locate(key).Slot == slot; first += 15 {
		apply(t, o, each(join, first, first+15)...)
		apply(t, o, each(leave, first, first+15)...)
	}
	checkPackets("after a move", 2)
	apply(t, o, from(nthSource(0), key), join(nthGroup(1)))
	checkPackets("after a mode change", 3)
	o = owned(t, core)
	checkPackets("during adoption", 4)
	apply(t, o, from(nthSource(0), key))
	check(t, o.Enable())
	checkPackets("after adoption", 5)
	checkUsage(t, o, Usage{Groups: 1, Sources: 1})
	check(t, o.Reprogram())
	checkPackets("after Reprogram", 6)

	apply(t, o, leave(key))
	apply(t, o, each(join, 1, 17)...)
	traffic, err := o.GroupCounters(0, 16)
	check(t, err)
	if !slices.Equal(traffic, make([]Traffic, 16)) {
		t.Errorf("reused handles have counts: %v", traffic)
	}
}

func TestWatchdogAndModes(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	o := enabled(t, core)
	checkOpen := func(when string, want bool) {
		t.Helper()
		if passes(t, core, nthGroup(0), nthSource(0)) != want {
			t.Fatalf("%s: want the filter open: %t; %+v", when, want, status(t, o))
		}
	}
	check(t, o.SetWatchdog(100*time.Millisecond-time.Microsecond))
	for range 3 {
		check(t, o.Kick())
		check(t, core.AdvanceTime(60*time.Millisecond))
	}
	checkOpen("while kicked", false)
	check(t, core.AdvanceTime(60*time.Millisecond))
	check(t, o.Kick())
	check(t, o.Reprogram())
	checkOpen("after a late kick", true)
	check(t, o.Enable())
	checkOpen("after Enable", false)
	check(t, o.Disable())
	checkOpen("after Disable", true)
	check(t, o.Enable())
	check(t, o.SetMode(Mode{AllMulticast: true}))
	checkOpen("in all-multicast", true)
	check(t, o.SetMode(Mode{AllMulticast: true, Strict: true, OwnMAC: senderMAC}))
	checkOpen("to our own frames", false)

	check(t, core.AdvanceTime(7*time.Millisecond))
	want := Status{
		Control: regmap.Control{Enable: true, AllMulticast: true, Strict: true, DropOwnSource: true},
		OwnMAC:  senderMAC, Owned: true, WatchdogTimeout: 100 * time.Millisecond, WatchdogElapsed: 7 * time.Millisecond,
	}
	if got := status(t, o); got != want {
		t.Errorf("status is %+v, want %+v", got, want)
	}
}

// With tens of thousands of keys this also shows that the driver's hash is the
// RTL's: one wrong slot or bit would lose a frame.
func TestFarPastFullLosesNothing(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, defaultShape)
	o := enabled(t, core)
	random := func(i, word int) uint32 { return scatter(uint32(4*i+word)) * 0x9E3779B1 }
	changes := []GroupChange{{Key: nthGroup(0), Sources: firstSources(6000)}}
	var packets []packet
	for _, source := range changes[0].Sources {
		packets = append(packets, datagram(nthGroup(0), source))
	}
	for i := 1; i < 50_000; i++ {
		change := from(nthSource(i), nthGroup(i))
		if i%2 == 0 {
			change.Group = address{random(i, 0), random(i, 1), random(i, 2), 0xFF000000 | random(i, 3)}.ip(true)
			change.Sources[0] = address{random(i, 3), random(i, 2), random(i, 0), random(i, 1) >> 1}.ip(true)
		}
		change.VLAN = uint16(random(i, 1) >> 20)
		changes, packets = append(changes, change), append(packets, datagram(change.Key, change.Sources[0]))
	}
	apply(t, o, changes...)
	if lost := slices.Index(core.judge(t, packets), verdict{}); lost >= 0 {
		t.Errorf("lost %v@%v", packets[lost].source, packets[lost].Key)
	}
	usage := o.Usage()
	counters, err := o.Counters()
	check(t, err)
	if usage.Groups+usage.OverflowGroups != len(changes) || usage.Sources < 4000 || counters[regmap.PassOverflow] != uint64(usage.OverflowGroups) {
		t.Errorf("%+v, and %d frames passed by the bitmap", usage, counters[regmap.PassOverflow])
	}
	checkPlacement(t, o, nthGroup(0), AnySource)
	if differences, err := o.Check(math.MaxInt); err != nil || len(differences) > 0 {
		t.Errorf("Check: %q, %v", differences, err)
	}
}

func TestRetagKeepsFiltersAndJoinsNothing(t *testing.T) {
	core := newFakeCore(ipv4Shape)
	o := enabled(t, core)
	placed, overflowed, absent := nthGroup(0), nthGroup(20), nthGroup(30)
	apply(t, o, from(nthSource(0), placed))
	apply(t, o, each(join, 1, 20)...)
	apply(t, o, from(nthSource(0), overflowed))
	checkPlacement(t, o, overflowed, Overflow)
	checkError(t, "unicast group", o.Retag(map[Key]uint8{{Group: nthSource(0)}: 1}), ErrInvalid)
	check(t, o.Retag(map[Key]uint8{placed: 7, overflowed: 7, absent: 7}))
	apply(t, o, each(leave, 1, 20)...)
	checkUsage(t, o, Usage{Groups: 2, Sources: 2})
	for _, key := range []Key{placed, overflowed} {
		got := core.judge(t, []packet{datagram(key, nthSource(0)), datagram(key, nthSource(1))})
		if want := []verdict{{true, 7}, {}}; !slices.Equal(got, want) {
			t.Errorf("%v: %v, want %v", key, got, want)
		}
	}
}

func TestIPv6GroupsOnACoreWithoutIPv6TakeNoRoom(t *testing.T) {
	core := newFakeCore(ipv4Shape)
	o := enabled(t, core)
	if writes, _ := cost(t, core, o, join(group6(1, 0)), from(churnSources6[0], group6(2, 0))); writes != 0 {
		t.Errorf("%d writes", writes)
	}
	apply(t, o, each(join, 0, 11)...)
	checkUsage(t, o, Usage{Groups: 8, OverflowGroups: 3, UnsupportedGroups: 2})
	checkPlacement(t, o, group6(1, 0), Overflow)
	apply(t, o, append(each(leave, 0, 11), leave(group6(1, 0)))...)
	if checkUsage(t, o, Usage{UnsupportedGroups: 1}); o.Usage().Degraded() {
		t.Error("empty tables count as full")
	}
}
