package driver

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func TestProbeRefusesWithoutWriting(t *testing.T) {
	for name, c := range map[string]struct {
		offset, value uint32
		want          error
	}{
		"another device":    {regmap.BlockTypeOffset, 0x0000C000, ErrIdentity},
		"zeros":             {regmap.BlockTypeOffset, 0, ErrIdentity},
		"dead":              {regmap.BlockTypeOffset, allOnes, ErrDead},
		"next major":        {regmap.BlockVersionOffset, regmap.BlockVersion{Major: regmap.MajorVersion + 1}.Encode(), ErrVersion},
		"next minor":        {regmap.BlockVersionOffset, regmap.BlockVersion{Major: regmap.MajorVersion, Minor: 9}.Encode(), nil},
		"odd width":         {regmap.DataWidthOffset, 48, ErrParameters},
		"no groups":         {regmap.GroupSlotsOffset, 0, ErrParameters},
		"2^31 groups":       {regmap.GroupSlotsOffset, 1 << 31, ErrParameters},
		"odd sources":       {regmap.SourceSlotsOffset, 1000, ErrParameters},
		"no MACs":           {regmap.MACSlotsOffset, 0, ErrParameters},
		"too many MACs":     {regmap.MACSlotsOffset, 129, ErrParameters},
		"another stash":     {regmap.StashSlotsOffset, 4, ErrParameters},
		"another bitmap":    {regmap.OverflowBitsOffset, 4096, ErrParameters},
		"banks too small":   {regmap.BankSizeOffset, 1 << 17, ErrParameters},
		"banks past region": {regmap.BankSizeOffset, 2 * fakeBankSize, ErrParameters},
		"banks past 2^32":   {regmap.BankSizeOffset, 1 << 30, ErrParameters},
		"clearing for ever": {regmap.StatusOffset, regmap.Status{Clearing: true}.Encode(), ErrTimeout},
		"dead at the end":   {regmap.StatusOffset, allOnes, ErrDead},
	} {
		synctest.Test(t, func(t *testing.T) {
			core := newFakeCore(defaultShape)
			core.registers[c.offset/4] = c.value
			_, err := Probe(core)
			checkError(t, name, err, c.want)
			if core.writes > 0 || c.offset == regmap.BlockTypeOffset && core.reads != 1 {
				t.Errorf("%s: %d writes and %d reads", name, core.writes, core.reads)
			}
		})
	}
}

func TestProbeReadsTheParameters(t *testing.T) {
	t.Parallel()
	want := Parameters{
		Version:   regmap.BlockVersion{Major: regmap.MajorVersion, Minor: regmap.MinorVersion},
		DataWidth: 64, GroupSlots: 8, SourceSlots: 8, MACSlots: 1, StashSlots: 2, OverflowBits: 32768,
		GroupCounters: true, BankSize: 32768,
	}
	if diff := cmp.Diff(want, probed(t, newRTLCore(t, ipv4Shape)).Parameters()); diff != "" {
		t.Error(diff)
	}
}

// readEverything uses each method of a Card that reads the hardware.
func readEverything(card *Card) map[string]error {
	errs := make(map[string]error)
	_, errs["Status"] = card.Status()
	_, errs["Counters"] = card.Counters()
	_, errs["GroupCounters"] = card.GroupCounters(0, 2)
	_, errs["ReadTables"] = card.ReadTables()
	_, errs["Lookup"] = card.Lookup(nthGroup(0), netip.Addr{})
	return errs
}

func TestACardWritesOnlyTheProbeRegisters(t *testing.T) {
	core := newFakeCore(smallShape)
	apply(t, enabled(t, core), each(join, 0, 20)...)
	before := core.registers
	for _, err := range readEverything(probed(t, core)) {
		check(t, err)
	}
	for i, word := range core.registers {
		if offset := 4 * i; word != before[i] && (offset < regmap.ProbeGroup0Offset || offset > regmap.ProbeStartOffset) {
			t.Errorf("register %#x changed", offset)
		}
	}
}

func TestADeadCardGivesErrorsAndNoData(t *testing.T) {
	core := newFakeCore(smallShape)
	plain, bursting := probed(t, core), probed(t, &tappedBus{Bus: core})
	core.die()
	for _, card := range []*Card{plain, bursting} {
		for name, err := range readEverything(card) {
			checkError(t, name, err, ErrDead)
		}
	}
}

func TestCountersAreNeverTorn(t *testing.T) {
	const carry = 1 << 32
	for _, offset := range []uint32{regmap.PassGroup.Offset(), regmap.GroupCountersBank * fakeBankSize} {
		// The counter goes up with each read of either word, so the carry falls in every place in turn.
		for start := uint64(carry - 12); start <= carry; start++ {
			core, count := newFakeCore(smallShape), start
			card := probed(t, core)
			core.onRead = func(at, word uint32) uint32 {
				if at&^4 != offset {
					return word
				}
				count++
				return uint32(count >> (8 * (at & 4)))
			}
			events, err := card.Counters()
			check(t, err)
			groups, err := card.GroupCounters(0, 1)
			check(t, err)
			if got := events[regmap.PassGroup] + groups[0].Packets; got < start || got > count {
				t.Errorf("read %#x from a counter that went from %#x to %#x", got, start, count)
			}
		}
	}
}

func TestARefusedGroupCounterReadIsNotACount(t *testing.T) {
	const bytesLow = regmap.GroupCountersBank*fakeBankSize + regmap.GroupBytesLowOffset
	for name, c := range map[string]struct {
		refusals, bytes uint32
		err             error
	}{
		"refused at first": {3, 77, nil},
		"really all ones":  {0, allOnes, nil},
		"always refused":   {1000, 77, ErrBusy},
	} {
		core := newFakeCore(smallShape)
		refused := &core.registers[regmap.GroupCounterRefusals.Offset()/4]
		core.onRead = func(offset, word uint32) uint32 {
			switch {
			case offset != bytesLow:
				return word
			case *refused < c.refusals:
				*refused++
				return allOnes
			}
			return c.bytes
		}
		traffic, err := probed(t, core).GroupCounters(0, 1)
		checkError(t, name, err, c.err)
		if err == nil && traffic[0].Bytes != uint64(c.bytes) {
			t.Errorf("%s: %d bytes, want %d", name, traffic[0].Bytes, c.bytes)
		}
	}
}

func TestGroupCountersRefusesHandlesThatDoNotExist(t *testing.T) {
	card := probed(t, newFakeCore(smallShape))
	for _, span := range [][2]int{{-1, 1}, {0, -1}, {16, 1}, {1, 16}} {
		_, err := card.GroupCounters(span[0], span[1])
		checkError(t, "GroupCounters", err, ErrInvalid)
	}
}

func TestLookupAsksTheHardware(t *testing.T) {
	t.Parallel()
	o := enabled(t, newRTLCore(t, wideShape))
	v6 := Key{group6(1, 2).Group, 7}
	apply(t, o, GroupChange{Key: v6, Sources: churnSources6[:1], Tag: 9}, GroupChange{Key: nthGroup(1), Exclude: true, Sources: firstSources(1)})
	apply(t, o, each(join, 100, 130)...)
	for _, c := range []struct {
		key    Key
		source netip.Addr
		want   Lookup
		passes bool
	}{
		{v6, churnSources6[0], Lookup{Found: true, Listed: true, Tag: 9}, true},
		{v6, churnSources6[1], Lookup{Found: true, Tag: 9}, false},
		{Key{Group: v6.Group}, churnSources6[0], Lookup{}, false},
		{nthGroup(1), nthSource(0), Lookup{Found: true, Exclude: true, Listed: true, Handle: 1}, false},
		{nthGroup(1), netip.Addr{}, Lookup{Found: true, Exclude: true, Handle: 1}, true},
		{nthGroup(129), nthSource(0), Lookup{Overflow: true}, true},
	} {
		got, err := o.Lookup(c.key, c.source)
		check(t, err)
		if got != c.want || got.Passes() != c.passes {
			t.Errorf("%v@%v: got %+v, want %+v", c.source, c.key, got, c.want)
		}
	}
	_, err := o.Lookup(v6, nthSource(0))
	checkError(t, "mixed IP versions", err, ErrInvalid)
}

func TestLookupNoticesAnotherProber(t *testing.T) {
	for busyFor, want := range map[time.Duration]error{50 * time.Millisecond: nil, time.Second: ErrBusy} {
		synctest.Test(t, func(t *testing.T) {
			core, start := newFakeCore(smallShape), time.Now()
			card := probed(t, &tappedBus{Bus: core, afterWrite: func() {
				if time.Since(start) < busyFor {
					core.registers[regmap.ProbeGroup0Offset/4]++
				}
			}})
			_, err := card.Lookup(nthGroup(0), nthSource(0))
			checkError(t, "Lookup beside another for "+busyFor.String(), err, want)
		})
	}
}

func TestReadsGiveWayToAFrameInEveryClock(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	o := enabled(t, core)
	apply(t, o, join(nthGroup(0)))
	check(t, core.Push(verilator.Traffic{RX: framesOf([]packet{datagram(nthGroup(0), nthSource(0))}), Repeat: true}))
	check(t, core.Step(100))
	_, err := o.Traffic(nthGroup(0))
	checkError(t, "Traffic", err, ErrBusy)
	result, err := core.Collect()
	check(t, err)
	if traffic, err := o.Traffic(nthGroup(0)); err != nil || traffic.Packets != result.RX.FramesIn {
		t.Errorf("%d frames came, and then Traffic gave %+v, %v", result.RX.FramesIn, traffic, err)
	}
}

func TestALookupThatTrafficKeepsOutIsBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := newFakeCore(smallShape)
		core.registers[regmap.ProbeResultOffset/4] = regmap.ProbeResult{Busy: true}.Encode()
		_, err := probed(t, core).Lookup(nthGroup(0), nthSource(0))
		checkError(t, "Lookup", err, ErrBusy)
	})
}

// On PCI each read is a round trip, and the owner holds its lock through a Check.
func TestAnEmptySlotCostsOneReadOnASelectedCore(t *testing.T) {
	core := newFakeCore(defaultShape)
	bus, err := SelectCore(core, 0)
	check(t, err)
	card := probed(t, bus)
	core.reads = 0
	readTables(t, card)
	if slots := core.groups + core.sources + 2*stashSlots + core.macs; core.reads > slots+overflowWords+3 {
		t.Errorf("%d reads for %d empty slots and the bitmap", core.reads, slots)
	}
}
