package driver

import (
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"testing"
)

// A pattern makes the i-th of a run of joins that starts at a random place.
type pattern struct {
	name string
	nth  func(base, i uint32) GroupChange
	// maxAccesses bounds the register accesses of one join in a batch of its
	// own, on average up to 90% load. It is what the driver takes, rounded up.
	maxAccesses float64
}

func group4(n uint32) Key { return Key{Group: ipv4(0xE0000000 | n&0x0FFFFFFF)} }

func group6(low, high uint32) Key { return Key{Group: address{low, high, 0, 0xFF3E0000}.ip(true)} }

func from(source netip.Addr, key Key) GroupChange {
	return GroupChange{Key: key, Sources: []netip.Addr{source}}
}

// scatter is a bijection on the low 28 bits that leaves no order.
func scatter(n uint32) uint32 {
	for range 3 {
		n = n * 0x9E3779B1 & 0x0FFFFFFF
		n ^= n >> 15
	}
	return n
}

var patterns = []pattern{
	{"consecutive", func(base, i uint32) GroupChange { return join(group4(base + i)) }, 4.5},
	{"stride256", func(base, i uint32) GroupChange { return join(group4(base + i<<8)) }, 4.5},
	{"stride65536", func(base, i uint32) GroupChange { return join(group4(base + i<<16 + i>>12)) }, 4.5},
	{"aliasing", func(base, i uint32) GroupChange { return join(group4((base+i/32)&0x7FFFFF | i%32<<23)) }, 4.5},
	{"random", func(base, i uint32) GroupChange { return join(group4(scatter(base + i))) }, 4.5},
	{"vlans", func(base, i uint32) GroupChange { return join(Key{group4(base + i/64).Group, uint16(i % 64)}) }, 4.7},
	{"ipv6", func(base, i uint32) GroupChange { return join(group6(base+i, 0)) }, 4.5},
	{"ipv6-random", func(base, i uint32) GroupChange { return join(group6(scatter(base+i), scatter(i))) }, 5.7},
	{"ssm", func(base, i uint32) GroupChange { return from(ipv4(scatter(base)+i), group4(base+i)) }, 7},
	{"ssm-ipv6", func(base, i uint32) GroupChange {
		return from(address{i, base, 1, 0x20010DB8}.ip(true), group6(base+i, 0))
	}, 13},
}

// sourcePatterns fill the source table from few groups.
var sourcePatterns = []pattern{
	{name: "sources-consecutive", nth: func(base, i uint32) GroupChange { return from(ipv4(base+i), group4(base)) }},
	{name: "sources-stride256", nth: func(base, i uint32) GroupChange { return from(ipv4(base+i<<8), group4(base)) }},
	{name: "sources-grid", nth: func(base, i uint32) GroupChange { return from(ipv4(base+i%64), group4(base+i/64)) }},
	{name: "sources-ipv6", nth: func(base, i uint32) GroupChange {
		return from(address{1, base + i, 0, 0x20010DB8}.ip(true), group6(base, 0))
	}},
}

func baseOf(seed uint64) uint32 { return rand.New(rand.NewPCG(seed, 2)).Uint32() }

// worstLoad returns the least share of a table that is full at the first
// entry that does not fit. It takes the source table where there are sources.
func worstLoad(p pattern, slots int, seeds uint64) float64 {
	worst := slots
	for seed := range seeds {
		table, base := newCuckoo(slots), baseOf(seed)
		for table.used < worst {
			change := p.nth(base, uint32(table.used))
			key := change.packed()
			f := key.fold()
			for _, source := range change.Sources {
				f = f.withSource(ipAddress(source, key.ipv6))
			}
			if !table.insert(table.occupant(f, 0, address{uint32(table.used)})) {
				worst = table.used
			}
			table.takePlan()
		}
	}
	return float64(worst) / float64(slots)
}

func TestLoadIsAtLeast95Percent(t *testing.T) {
	for _, p := range slices.Concat(patterns, sourcePatterns) {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			if load := worstLoad(p, defaultShape.groups, 100); load < 0.95 {
				t.Errorf("first failure at a load of %.3f", load)
			}
			if load := worstLoad(p, 1<<16, 1); load < 0.95 {
				t.Errorf("largest table: first failure at a load of %.3f", load)
			}
		})
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, p := range slices.Concat(patterns, sourcePatterns) {
		b.Run(p.name, func(b *testing.B) {
			var load float64
			for b.Loop() {
				load = worstLoad(p, defaultShape.groups, 100)
			}
			b.ReportMetric(100*load, "worst-%load")
		})
	}
}

// accessesPerJoin joins one group at a time up to 90% load.
func accessesPerJoin(t testing.TB, p pattern) (writes, reads float64) {
	core := newFakeCore(defaultShape)
	o := enabled(t, core)
	core.reads, core.writes = 0, 0
	joins := defaultShape.groups * 9 / 10
	for i := range joins {
		apply(t, o, p.nth(baseOf(0), uint32(i)))
	}
	if usage := o.Usage(); usage.Groups != joins || usage.Degraded() {
		t.Fatalf("after %d joins: %+v", joins, usage)
	}
	return float64(core.writes) / float64(joins), float64(core.reads) / float64(joins)
}

func TestAccessesPerJoin(t *testing.T) {
	for _, p := range patterns {
		if writes, reads := accessesPerJoin(t, p); writes+reads > p.maxAccesses || reads != 1 {
			t.Errorf("%s: %.2f writes and %.2f reads a join, want one read and %.1f accesses at most", p.name, writes, reads, p.maxAccesses)
		}
	}
}

func BenchmarkAccesses(b *testing.B) {
	for _, p := range patterns {
		b.Run(p.name, func(b *testing.B) {
			var writes, reads float64
			for b.Loop() {
				writes, reads = accessesPerJoin(b, p)
			}
			b.ReportMetric(writes+reads, "accesses/join")
			b.ReportMetric(reads, "reads/join")
		})
	}
}

// cost returns the register accesses that a batch takes.
func cost(t testing.TB, core *fakeCore, o *Owner, changes ...GroupChange) (writes, reads int) {
	t.Helper()
	core.reads, core.writes = 0, 0
	apply(t, o, changes...)
	return core.writes, core.reads
}

func TestABatchReadsOnceAndWritesOnlyTheDifference(t *testing.T) {
	core := newFakeCore(defaultShape)
	o := enabled(t, core)
	if _, reads := cost(t, core, o, each(join, 0, 3000)...); reads != 1 {
		t.Errorf("3,000 joins took %d reads, want 1", reads)
	}
	if writes, _ := cost(t, core, o, each(join, 0, 3000)...); writes != 0 {
		t.Errorf("the same joins again took %d writes", writes)
	}
	apply(t, o, GroupChange{Key: nthGroup(0), Sources: firstSources(2000)})
	if writes, _ := cost(t, core, o, GroupChange{Key: nthGroup(0), Sources: firstSources(2001)}); writes > 3 {
		t.Errorf("one more source took %d writes, want 3 at most", writes)
	}
	if writes, _ := cost(t, core, o, GroupChange{Key: nthGroup(0), Sources: firstSources(2000)}); writes != 1 {
		t.Errorf("one source fewer took %d writes, want 1", writes)
	}
	// This list has slots enough, but no arrangement fills them all.
	if writes, _ := cost(t, core, o, GroupChange{Key: nthGroup(1), Sources: firstSources(2098)}); writes != 0 {
		t.Errorf("a list that does not fit took %d writes", writes)
	}
}

func TestLeavingEverythingPromotesNothing(t *testing.T) {
	core := newFakeCore(defaultShape)
	o := enabled(t, core)
	apply(t, o, each(join, 0, 30_000)...)
	core.cleared = nil
	if writes, _ := cost(t, core, o, each(leave, 0, 30_000)...); len(core.cleared) > 0 || writes > 30_000 {
		t.Errorf("%d promotions and %d writes", len(core.cleared), writes)
	}
}

// The search's own count of its work stands in for time.
func TestWorkInAFullTableDoesNotGrowWithTheGroups(t *testing.T) {
	const groups, leaves = 100_000, 300
	o := enabled(t, newFakeCore(defaultShape))
	table := o.tables.groups
	apply(t, o, each(join, 0, groups)...)
	if table.work > groups*2*insertWork {
		t.Errorf("work of %d a join", table.work/groups)
	}
	for i := range leaves {
		table.work = 0
		apply(t, o, leave(nthGroup(i)))
		if table.work > 8*table.size {
			t.Fatalf("work of %d for leave %d", table.work, i)
		}
	}
	if usage := o.Usage(); usage.Groups < table.size*99/100 || usage.Groups+usage.OverflowGroups != groups-leaves {
		t.Errorf("freed room was not given back: %+v", usage)
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkJoinAndLeaveBeside replaces the oldest of so many groups with a new one.
func BenchmarkJoinAndLeaveBeside(b *testing.B) {
	for _, groups := range []int{2000, 10_000, 100_000, 1_000_000} {
		b.Run(strconv.Itoa(groups), func(b *testing.B) {
			o := enabled(b, newFakeCore(defaultShape))
			before := liveHeap()
			apply(b, o, each(join, 0, groups)...)
			bytes := liveHeap() - before
			i := 0
			for b.Loop() {
				apply(b, o, leave(nthGroup(i)))
				apply(b, o, join(nthGroup(groups+i)))
				i++
			}
			b.ReportMetric(bytes/float64(groups), "B/group")
		})
	}
}

func BenchmarkBatchOfAMillion(b *testing.B) {
	const groups = 1_000_000
	o := enabled(b, newFakeCore(defaultShape))
	joins, leaves := each(join, 0, groups), each(leave, 0, groups)
	for b.Loop() {
		apply(b, o, joins...)
		apply(b, o, leaves...)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(2*groups*b.N), "ns/change")
}
