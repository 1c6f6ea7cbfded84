package querier_test

// The group state diagrams of RFC 2236 §7 and RFC 2710 §6. Older hosts have to meet
// the same behaviour whatever version the querier speaks. "Notify routing" is
// in changes_test.go.

import (
	"testing"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

// checking puts G in Checking Membership, with one of its two queries sent.
func (r *rig) checking() {
	r.t.Helper()
	r.hear("report G", "leave G")
	r.expect(0, "Q G")
}

// expectLastRound wants the second query only in a version that can set its S flag.
func (r *rig) expectLastRound() {
	r.t.Helper()
	if r.version.HasSources() {
		r.expect(s, "Q G S")
	} else {
		r.expect(s)
	}
}

func TestRouterArcFirstReportAndExpiry(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.expectState("G", "none")
		r.hear("report G")
		g, _ := r.Group(r.addr("G"))
		r.equal("group", g, querier.Group{
			Addr: r.addr("G"), Filter: hostside.Filter{Mode: hostside.Exclude}, Version: hostside.Version(r.older),
			LastReporter: r.addr("peer"), LastReport: r.clock.Now(), Expires: r.clock.Now().Add(r.membership()),
		})
		r.expectGoneAfter(r.membership())
	})
}

func TestRouterArcReportWhileMembersPresent(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.hear("report G")
		r.expect(200 * s)
		r.hear("report G")
		r.expectGoneAfter(r.membership())
	})
}

func TestRouterArcLeaveRetransmitAndExpiry(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.checking()
		r.expect(s - 1)
		r.hear("leave G") // Checking Membership has no such arc
		r.expect(1, "Q G")
		r.expectGoneAfter(s)
		r.expect(60 * s)
	})
}

func TestRouterArcReportWhileChecking(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.checking()
		r.hear("report G")
		r.expectLastRound()
		r.expectGoneAfter(r.membership() - s)
	})
}

func TestRouterArcsOfV1Reports(t *testing.T) {
	for from, enter := range map[string]func(*rig){
		"No Members Present":        func(*rig) {},
		"Members Present":           func(r *rig) { r.hear("report G"); r.expect(100 * s) },
		"Version 1 Members Present": func(r *rig) { r.hear("v1report G"); r.expect(100 * s) },
		"Checking Membership":       (*rig).checking,
	} {
		t.Run(from, func(t *testing.T) {
			in(t, igmp, defaults, func(r *rig) {
				enter(r)
				r.hear("v1report G")
				r.after(259 * s)
				r.expectOldest(wire.IGMPv1)
				r.expectIgnored("older_host", r.packet("leave G"))
				r.expectGoneAfter(r.membership() - 259*s)
			})
		})
	}
}

func TestRouterArcV2ReportAndV1HostExpiry(t *testing.T) {
	in(t, igmp, defaults, func(r *rig) {
		r.hear("v1report G")
		r.expect(200 * s)
		r.hear("report G")
		r.expect(60*s - 1)
		r.expectOldest(wire.IGMPv1)
		r.expect(1)
		r.expectOldest(wire.IGMPv2)
		r.expect(100 * s)
		r.hear("leave G")
		r.expect(s, "Q G", "Q G")
		r.expectGoneAfter(s)
	})
}

func TestNonQuerierArcsOfReports(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.yield()
		r.hear("report G")
		r.expectAll(200 * s)
		r.yield()
		r.hear("report G", "leave G")
		r.expectGoneAfter(r.membership())
	})
}

func TestNonQuerierArcsOfSpecificQueries(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.yield()
		m := r.query("low", "G")
		m.MaxResponse = 3 * s
		r.hear("report G")
		r.deliver(m)
		r.expectAll(3 * s)
		r.deliver(m) // it never raises the timer
		r.expectGoneAfter(3 * s)

		r.deliver(m)
		r.expectState("G", "none")
		r.hear("report G")
		r.deliver(m)
		r.hear("report G")
		r.expectGoneAfter(r.membership())
	})
}

func TestQuerierIgnoresOlderSpecificQueries(t *testing.T) {
	in(t, older, defaults, func(r *rig) {
		r.hear("report G")
		r.deliver(r.query("high", "G"))
		r.expectGoneAfter(r.membership())
	})
}

func TestLeaveOfUnknownGroupIsIgnored(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.hear("leave G", "TO_IN G", "BLOCK G a", "IS_IN G", "ALLOW G")
		r.expect(10 * s)
		r.expectState("G", "none")
	})
}

func TestLeaveSentToTheGroupIsAccepted(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		leave := r.message("leave G")
		leave.Dst = leave.Group
		r.hear("report G")
		r.deliver(leave)
		r.expect(0, "Q G")
	})
}

func TestCheckGoesOnAfterALostElection(t *testing.T) {
	in(t, withLeaves, defaults, func(r *rig) {
		r.checking()
		r.hear("report H", "leave H")
		r.yield()
		r.expect(s, "Q G")
		r.expectGoneAfter(s)
		r.expectState("H", "EX")
	})
}

func TestConfiguredIGMPv1IgnoresLeaves(t *testing.T) {
	in(t, []hostside.Version{hostside.IGMPv1}, defaults, func(r *rig) {
		r.hear("report G", "leave G", "TO_IN G")
		r.expectOldest(wire.IGMPv1)
		r.expectGoneAfter(260 * s)
	})
}

func TestIGMPv1HostGetsItsTenSeconds(t *testing.T) {
	in(t, igmp, querier.Config{QueryInterval: 2 * s, ResponseInterval: s}, func(r *rig) {
		r.hear("v1report G")
		r.expect(s)
		r.hear("report G")
		r.expectGoneAfter(13 * s)
	})
}

func TestOlderQuerierReadsNewerReports(t *testing.T) {
	in(t, older, defaults, func(r *rig) {
		r.hear("ALLOW G a", "BLOCK G a", "TO_IN G", "report X")
		r.expect(0) // it has no way to ask about a source
		r.expectState("G", "IN a=260")
		r.expectState("X", "EX")
		r.hear("TO_EX G a", "TO_IN G")
		r.expect(s, "Q G", "Q G")
		r.expectGoneAfter(s)
	})
}

func TestNonQuerierWaitsForEveryQueryOfARobustQuerier(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.yield()
		r.hear("IS_EX G")
		m := r.query("low", "G")
		m.Robustness = 5
		r.deliver(m)
		r.expectGoneAfter(5 * s)
	})
}
