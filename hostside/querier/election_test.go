package querier_test

import (
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/router"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

var everyVersion = append([]hostside.Version{hostside.IGMPv1}, withLeaves...)

func TestRouterArcStartUp(t *testing.T) {
	in(t, everyVersion, defaults, func(r *rig) {
		r.expectElected(querier.Leader, "self")
		r.expectGeneralAfter(31250 * ms)
		r.expectGeneralAfter(125 * s)
	})
	in(t, newest, querier.Config{StartupCount: 4, StartupInterval: 3 * s, QueryInterval: 20 * s}, func(r *rig) {
		for _, gap := range []time.Duration{3 * s, 3 * s, 3 * s, 20 * s} {
			r.expectGeneralAfter(gap)
		}
	})
}

func TestRouterArcQueryTimerExpires(t *testing.T) {
	in(t, everyVersion, querier.Config{StartupCount: 1}, func(r *rig) {
		for range 3 {
			r.expectGeneralAfter(125 * s)
		}
		r.equal("count", r.Status().Counters.GeneralQueries, uint64(4))
	})
}

func TestRouterArcLowerQueryWhileQuerier(t *testing.T) {
	in(t, everyVersion, defaults, func(r *rig) {
		r.deliver(r.query("high", ""))
		r.expectElected(querier.Leader, "self")
		r.yield()
		r.expectAll(250 * s)
	})
	in(t, withLeaves, defaults, func(r *rig) {
		r.deliver(r.query("low", "G"))
		r.expectElected(querier.Follower, "low")
	})
}

func TestRouterArcLowerQueryWhileNonQuerier(t *testing.T) {
	in(t, everyVersion, defaults, func(r *rig) {
		for range 3 {
			r.yield()
			r.expectAll(200 * s)
		}
		r.deliver(r.query("high", ""))
		r.equal("take-over", r.Status().TakeOver, r.clock.Now().Add(55*s))
		r.expectGeneralAfter(55 * s)
	})
}

func TestRouterArcOtherQuerierExpires(t *testing.T) {
	in(t, everyVersion, defaults, func(r *rig) {
		r.yield()
		r.expectGeneralAfter(255 * s)
		r.expectElected(querier.Leader, "self")
		r.expectGeneralAfter(125 * s)
		r.equal("elections logged", r.logged("querier elected"), 3)
	})
}

func TestLowestRouterIsNamedUntilItFallsSilent(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.yield()
		r.deliver(r.query("lowest", ""))
		r.expectAll(200 * s)
		r.deliver(r.query("low", ""))
		r.expectElected(querier.Follower, "lowest")
		r.expectAll(200 * s)
		r.yield()
	})
}

func TestMLDElectionComparesInterfaceIDs(t *testing.T) {
	in(t, []hostside.Version{hostside.MLDv2}, defaults, func(r *rig) {
		r.deliver(r.query("fe80::1:0:0:1", ""))
		r.expectElected(querier.Leader, "self")
		r.deliver(r.query("fe80:1::1", ""))
		r.expectElected(querier.Follower, "fe80:1::1")
	})
}

func TestQueryFromZeroAddressWinsNoElection(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.deliver(r.query("none", ""))
		r.expectElected(querier.Leader, "self")
	})
}

func TestQuerierWithoutAnAddress(t *testing.T) {
	in(t, igmp, defaults, func(r *rig) {
		r.setLink(true)
		r.equal("source", r.queries(0)[0].Src, r.addr("none"))
		r.expectElected(querier.Leader, "none")
		r.deliver(r.query("high", ""))
		r.expectElected(querier.Follower, "high")
		r.setLink(true, "self")
		r.expectAll(0, "general")
	})
	in(t, []hostside.Version{hostside.MLDv1, hostside.MLDv2}, defaults, func(r *rig) {
		r.setLink(true, "far")
		r.deliver(r.query("low", ""))
		r.expectAll(time.Hour)
		r.expectElected(querier.Waiting, "")
		r.setLink(true, "far", "self")
		r.expectAll(0, "general")
	})
}

func TestQuerierFollowsItsLink(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.hear("report G", "leave G")
		r.setLink(false, "self")
		r.expectElected(querier.Waiting, "")
		r.expectAll(100 * s)
		r.expectState("G", "EX") // nobody was asked

		r.setLink(true, "self")
		r.expectAll(0, "general")
		r.setLink(true, "self", "peer")
		r.expectGeneralAfter(31250 * ms)

		r.yield()
		r.setLink(true, "high")
		r.expectElected(querier.Follower, "low")
		r.setLink(true, "lowest")
		r.expectElected(querier.Leader, "lowest")
	})
}

func TestQueriesCarryTheSettings(t *testing.T) {
	for _, version := range everyVersion {
		cfg := querier.Config{Version: version, Robustness: 3, QueryInterval: 250 * s, ResponseInterval: 20 * s, LastMemberInterval: 300 * ms}
		if version == hostside.IGMPv1 {
			cfg.ResponseInterval = 0
		}
		r := startRig(t, cfg)
		r.clock.Advance(0)
		// IGMP's code, and the bytes after the checksum (RFC 2236 §2, RFC 3376 §4.1,
		// RFC 3810 §5.1). A query cannot say 250 s, but it can say 248 s.
		packet := r.link.TakeControl()[0]
		got := packet[min(52, len(packet)):]
		if r.family == 0 {
			got = append([]byte{packet[25]}, packet[28:]...)
		}
		r.equal(version.String(), got, map[hostside.Version][]byte{
			hostside.IGMPv1: {0, 0, 0, 0, 0},
			hostside.IGMPv2: {200, 0, 0, 0, 0},
			hostside.IGMPv3: {0x89, 0, 0, 0, 0, 3, 0x8f, 0, 0},
			hostside.MLDv1:  {0x4e, 0x20, 19: 0},
			hostside.MLDv2:  {0x4e, 0x20, 20: 3, 0x8f, 0, 0},
		}[version])
		r.equal("interval", r.Status().QueryInterval, map[bool]time.Duration{true: 248 * s, false: 250 * s}[r.version.HasSources()])
		if version != hostside.IGMPv1 {
			r.hear("report G", "leave G")
			queries := r.queries(s)
			r.equal("last member queries", len(queries), 3)
			r.equal("their response time", queries[0].MaxResponse, 300*ms)
		}
	}
}

func TestNonQuerierAdoptsTheQueriersSettings(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		m := r.query("high", "")
		m.Robustness, m.Interval, m.MaxResponse = 3, 20*s, 4*s
		r.deliver(m)
		r.equal("after a loser's query", r.Status().MembershipInterval, 270*s)

		m.Src = r.addr("low")
		r.deliver(m)
		r.hear("IS_IN G a")
		r.expectState("G", "IN a=68")
		r.expectGeneralAfter(62 * s)
		r.equal("after taking over", r.Status().MembershipInterval, 270*s)

		r.deliver(m)
		r.yield() // with zeros
		r.equal("after zeros", r.Status().MembershipInterval, 270*s)
	})
}

func TestVersionMismatchWarningsAreRateLimited(t *testing.T) {
	for ours, theirs := range map[hostside.Version]wire.Version{
		hostside.IGMPv1: wire.IGMPv2, hostside.IGMPv2: wire.IGMPv3, hostside.IGMPv3: wire.IGMPv1,
		hostside.MLDv1: wire.MLDv2, hostside.MLDv2: wire.MLDv1,
	} {
		in(t, []hostside.Version{ours}, defaults, func(r *rig) {
			m := r.query("high", "")
			r.deliver(m)
			m.Version = theirs
			for range 100 {
				r.deliver(m)
				r.after(s) // which also checks that our version stays
			}
			r.equal("warnings", r.logged("its_version="+theirs.String()), 2)
			r.equal("count", r.Status().Counters.VersionMismatches, uint64(100))
		})
	}
}

func TestGeneralQueryWaitsForRoom(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.link.SetRoom(0)
		for filler := new(r.query("self", "H")).Append(nil); router.Attach(r.ifc).SendQuery(filler) == nil; {
			r.clock.Advance(0)
		}
		r.hear("IS_EX G", "TO_IN G")
		r.expectAll(60 * s)
		r.expectState("G", "EX") // nobody has been asked yet
		r.link.SetRoom(-1)
		r.after(3 * s)
		counters := r.Status().Counters
		r.equal("queries", []uint64{counters.GeneralQueries, counters.SpecificQueries}, []uint64{2, 2})
		r.expectState("G", "none")
	})
}
