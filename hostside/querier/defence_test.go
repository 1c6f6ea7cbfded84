package querier_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

// from returns a host's message with another source address.
func (r *rig) from(source, text string) []byte {
	m := r.message(text)
	m.Src = r.addr(source)
	return m.Append(nil)
}

// edited overwrites bytes of a packet's IP header, at one offset for each IP version.
func (r *rig) edited(packet []byte, offsets [2]int, with ...byte) []byte {
	copy(packet[offsets[r.family]:], with)
	if r.family == 0 {
		clear(packet[10:12])
		sum := wire.Checksum(0, packet[:24])
		packet[10], packet[11] = byte(sum>>8), byte(sum)
	}
	return packet
}

func (r *rig) withoutRouterAlert(packet []byte) []byte {
	return r.edited(packet, [2]int{20, 42}, 0, 0, 0, 0)
}

func TestDefencesAreOffByDefault(t *testing.T) {
	in(t, igmp, defaults, func(r *rig) {
		r.link.Deliver(r.withoutRouterAlert(r.from("far", "v1report G")))
		r.expectState("G", "EX")
	})
}

func TestOffSubnetMessagesCanBeIgnored(t *testing.T) {
	in(t, igmp, querier.Config{IgnoreOffSubnet: true}, func(r *rig) {
		r.expectIgnored("off_subnet", r.from("far", "report G"))
		r.expectState("G", "none")
		r.link.Deliver(r.from("none", "report G"))
		r.hear("report H")
		r.expectIgnored("off_subnet", r.from("far", "leave G"))
		r.expectIgnored("off_subnet", new(r.query("far", "")).Append(nil))
		r.expectElected(querier.Leader, "self")
		r.expectState("H", "EX")
		r.expectGoneAfter(r.membership())
	})
}

func TestRouterAlertCanBeRequired(t *testing.T) {
	in(t, igmp, querier.Config{RequireRouterAlert: true}, func(r *rig) {
		r.hear("report G")
		for _, text := range []string{"leave G", "v1report G", "report H", "IS_EX H"} {
			r.expectIgnored("no_router_alert", r.withoutRouterAlert(r.packet(text)))
		}
		r.expectState("H", "none")
		r.expectGoneAfter(r.membership())
	})
}

func TestIGMPv1CanBeIgnored(t *testing.T) {
	in(t, igmp, querier.Config{IgnoreIGMPv1: true}, func(r *rig) {
		r.hear("report G")
		r.expectIgnored("igmpv1", r.packet("v1report G"))
		r.hear("leave G")
		r.expect(0, "Q G")
	})
}

func TestRouterChecksMLDHeaders(t *testing.T) {
	in(t, []hostside.Version{hostside.MLDv1, hostside.MLDv2}, defaults, func(r *rig) {
		r.expectIgnored("bad_source", r.from("none", "IS_EX G"))
		r.expectIgnored("bad_source", r.from("far", "report G"))
		r.expectIgnored("no_router_alert", r.withoutRouterAlert(r.packet("IS_EX G")))
		r.expectIgnored("no_router_alert", r.withoutRouterAlert(new(r.query("low", "")).Append(nil)))
		r.expectState("G", "none")
		r.expectElected(querier.Leader, "self")
	})
}

func TestRouterIgnoresInvalidMessages(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		damaged := r.packet("report G")
		damaged[len(damaged)-1] ^= 4
		r.expectIgnored("bad_checksum", damaged)
		r.expectIgnored("truncated", damaged[:len(damaged)-1])
		r.expectIgnored("bad_ttl", r.edited(r.packet("report G"), [2]int{8, 7}, 2))
		r.expectIgnored("bad_group", r.packet("report all"))
		r.expectIgnored("bad_group", r.packet("IS_EX a"))
		r.expectIgnored("unknown_record", r.packet("TYPE_7 G, IS_EX H"))
		for name, want := range map[string]string{"G": "none", "all": "none", "a": "none", "H": "EX"} {
			r.expectState(name, want)
		}
	})
}

// flood delivers a record of that type for each group, in full reports.
func (r *rig) flood(recordType wire.RecordType, groups []netip.Addr, sources ...netip.Addr) {
	var batch wire.Batch
	packer := wire.NewPacker(&batch, r.older+1, r.addr("peer"), 1500)
	for _, group := range groups {
		packer.Add(wire.Record{Type: recordType, Group: group, Sources: sources})
	}
	packer.Flush()
	for _, packet := range batch.Packets() {
		r.link.Deliver(packet)
	}
}

func TestForgedGroupsFillOnlyTheTable(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("IS_EX G")
		room := 131072 - r.Status().Groups
		r.flood(wire.IsExclude, r.run("H", 150_000))
		status := r.Status()
		r.equal("groups", status.Groups, 131072)
		r.equal("refused", status.Counters.RefusedGroups, uint64(150_000-room))
		r.equal("warnings", r.logged("table is full"), 1)
		r.equal("timers, with the host's", r.clock.Timers(), 2)

		// What is in the table is still served, and the host still reports.
		r.expect(100 * s)
		r.hear("IS_EX G")
		r.must(r.host.NewOwner("user").JoinSource(r.ifc, r.addr("X"), r.addr("a")))
		r.clock.Advance(0)
		r.equal("the host's reports", len(r.link.TakeControl()), 1)
		r.expectGoneAfter(270 * s)
		r.after(150 * s)
		r.equal("groups: the routers' two, and X", r.Status().Groups, 3)
	})
}

func TestForgedSourcesAreLimited(t *testing.T) {
	in(t, newest, querier.Config{MaxSources: 1500}, func(r *rig) {
		expect := func(sources int, refused uint64) {
			r.t.Helper()
			r.equal("sources", r.Status().Sources, sources)
			r.equal("refused", r.Status().Counters.RefusedSources, refused)
		}
		r.flood(wire.Allow, r.run("G", 1), r.run("a", 1100)...)
		expect(1024, 76)
		r.flood(wire.Allow, r.run("H", 1), r.run("a", 500)...)
		expect(1500, 100)
		r.hear("ALLOW X a")
		r.expectState("X", "none")

		// A source that cannot be kept is not blocked, and pruning makes room.
		r.hear("IS_EX "+r.run("H", 2)[1].String()+" a", "IS_EX H far")
		r.expectState(r.run("H", 2)[1].String(), "EX")
		r.expectState("H", "EX !far")
		expect(1025, 102)
	})
}

func TestLeaveFloodIsPacedAndDropsNoListener(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		groups := r.run("G", 5000)
		r.flood(wire.IsExclude, groups)
		r.flood(wire.ToInclude, groups)
		r.equal("queries at once", len(r.queries(0)), 1024)
		r.equal("queries in the next half second", len(r.queries(500*ms)), 500)
		r.after(3 * s)
		r.expectState("G", "none")
		r.expectState(groups[4999].String(), "EX") // nobody has been asked yet
		r.after(3 * s)
		r.expectState(groups[4999].String(), "none")
		r.equal("queries", r.Status().Counters.SpecificQueries, uint64(2*len(groups)))
	})
}

func TestRefreshingAllocatesNothing(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		packet := r.packet("IS_IN G a b c, IS_EX H d")
		r.link.Deliver(packet)
		r.equal("allocations", testing.AllocsPerRun(100, func() { r.link.Deliver(packet) }), 0.0)
	})
}

func FuzzQuerier(f *testing.F) {
	r := startRig(f, querier.Config{Version: hostside.IGMPv3})
	f.Add(r.packet("IS_EX G a b, ALLOW G c, TO_IN G a, BLOCK G a")[24:], new(r.query("low", "G a")).Append(nil)[24:])
	f.Add(r.packet("v1report G")[24:], r.packet("leave G")[24:])
	header := r.packet("report G")[:24]
	f.Fuzz(func(t *testing.T, first, second []byte) {
		r := startRig(t, querier.Config{Version: hostside.IGMPv3, MaxGroups: 4, MaxSources: 8})
		for _, body := range [][]byte{first, second, first} {
			packet := slices.Concat(header, body, make([]byte, max(4-len(body), 0)))
			clear(packet[26:28])
			sum := wire.Checksum(0, packet[24:])
			packet[26], packet[27] = byte(sum>>8), byte(sum)
			r.link.Deliver(r.edited(packet, [2]int{2}, byte(len(packet)>>8), byte(len(packet))))
			r.queries(s)
		}
		groups, sources := 0, 0
		for g := range r.Groups() {
			groups, sources = groups+1, sources+len(g.Requested)
			if g.Filter.Mode == hostside.Exclude {
				sources += len(g.Filter.Sources)
			}
		}
		if status := r.Status(); groups != status.Groups || sources != status.Sources || groups > 4 || sources > 8 {
			t.Fatalf("%d groups and %d sources, but %+v", groups, sources, status)
		}
	})
}

// BenchmarkFullTable gives the memory of a table at its default limits, and the time
// that a record takes in it.
func BenchmarkFullTable(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, version := range newest {
		b.Run(fmt.Sprint(version), func(b *testing.B) {
			r := startRig(b, querier.Config{Version: version})
			groups, sources := r.run("G", querier.DefaultMaxGroups), r.run("a", 2)
			before := heap()
			r.flood(wire.IsInclude, groups, sources...)
			size := heap() - before
			for b.Loop() {
				r.clock.Advance(ms)
				r.flood(wire.IsInclude, groups, sources...)
			}
			b.ReportMetric(size/1e6, "MB")
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(groups)), "ns/record")
		})
	}
}

func TestLeavesThatWouldWaitTooLongAreLeftToExpire(t *testing.T) {
	in(t, newest, querier.Config{QueryInterval: s, ResponseInterval: 900 * ms, LastMemberCount: 1, LastMemberInterval: 100 * ms}, func(r *rig) {
		groups := r.run("G", 4000)
		r.flood(wire.IsExclude, groups)
		r.flood(wire.ToInclude, groups)
		r.clock.Advance(3800*ms - 1)
		r.equal("queries: a burst, and one a millisecond for two query intervals", r.Status().Counters.SpecificQueries, uint64(1024+2000))
		r.expectState(groups[3999].String(), "EX")
		r.clock.Advance(1)
		r.expectState(groups[3999].String(), "none")
	})
}

func TestQuerierKeepsToItsIPVersion(t *testing.T) {
	r := startRig(t, querier.Config{Version: hostside.IGMPv3})
	r.hear("IS_EX G")
	r.deliver(wire.Message{Version: wire.MLDv1, Kind: wire.Report, Src: r.addr("fe80::20"), Group: r.addr("ff15::1")})
	r.equal("groups", r.Status().Groups, 1)
	r.expectState("ff15::1", "none")
	r.expectState("::ffff:239.1.1.1", "EX")
	_, found := r.Group(netip.Addr{})
	r.equal("the zero address is found", found, false)
}
