package hostside_test

import (
	"strings"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

// The first tests are the arcs of the state diagrams in RFC 2236 §6 and RFC 2710 §5.

func TestArcJoin(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.set("G", "EX")
		r.expect(0, "report G")
		r.expect(10*time.Second, "report G")
		r.expectSilence()
	})
}

func TestArcLeaveWhileDelaying(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.set("G", "EX")
		r.expect(0, "report G")
		r.set("G", "IN")
		r.expect(0, "leave G")
		r.expectSilence()

		// With the flag clear, the timer stops and nothing is sent.
		r.set("G", "EX")
		r.expect(0, "report G")
		r.deliver(r.peerReport(r.older, "G"))
		r.query(r.older, "", time.Second)
		r.set("G", "IN")
		r.expectSilence()
	})
}

func TestArcLeaveWhileIdle(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		r.deliver(r.peerReport(r.older, "G")) // ignored while idle, so the flag stays set
		r.set("G", "IN")
		r.expect(0, "leave G")
		r.query(r.older, "", time.Second)
		r.expectSilence()
	})
}

func TestArcQueryWhileIdle(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		r.hold("H", "EX")
		r.query(r.older, "H", time.Second)
		r.expect(0)
		r.expect(time.Second, "report H")
		r.query(r.older, "", time.Second)
		groups, _ := named(r.after(time.Second))
		r.equal("groups", sortedSet(groups), r.run("G", 2))
	})
}

func TestArcQueryWhileDelaying(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		early := 0
		for range 100 {
			r.query(r.older, "G", 25*time.Second)
			r.query(r.older, "", time.Second)
			r.expect(time.Second, "report G")
			r.expectSilence()

			// A timer that is soon enough is not drawn again, however often we are asked.
			for range 20 {
				r.query(r.older, "G", 10*time.Second)
			}
			early += len(r.after(2 * time.Second))
			r.settle()
		}
		if early > 50 {
			r.t.Errorf("%d of 100 answers came in the first fifth of their time", early)
		}
	})
}

func TestArcReportWhileDelaying(t *testing.T) {
	test := func(r *rig, version wire.Version) {
		r.hold("G", "EX")
		r.hold("H", "EX")
		r.query(r.older, "", time.Second)
		r.deliver(r.peerReport(version, "G"))
		r.expect(time.Second, "report H")
		r.equal("suppressed", r.status().Counters.Suppressed, uint64(1))
		r.set("G", "IN")
		r.expectSilence()
	}
	inOlder(t, func(r *rig) { test(r, r.older) })
	test(newRig(t, igmp, hostside.ProtocolConfig{Version: hostside.IGMPv2}), wire.IGMPv1)
}

func TestArcTimerExpires(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.set("G", "EX")
		r.expect(0, "report G")
		r.deliver(r.peerReport(r.older, "G"))
		r.query(r.older, "", time.Second)
		r.expect(time.Second, "report G")
		r.set("G", "IN")
		r.expect(0, "leave G") // so the flag was set again
	})
}

func TestLeaveCanBeSentAfterASuppressedReport(t *testing.T) {
	bothProtocols(t, hostside.ProtocolConfig{AlwaysLeave: true}, func(r *rig) {
		r.hold("G", "EX")
		r.query(r.older, "", time.Second)
		r.deliver(r.peerReport(r.older, "G"))
		r.expectSilence()
		r.set("G", "IN")
		r.expect(0, "leave G")
	})
}

func TestArcsOfV1RouterPresent(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{Version: hostside.IGMPv2})
	r.query(wire.IGMPv1, "", 0)
	r.expectVersion(wire.IGMPv1)
	r.expect(300 * time.Second)
	r.query(wire.IGMPv1, "", 0) // sets the timer again

	r.set("G", "EX")
	r.expect(10*time.Second, "v1 report G", "v1 report G")
	r.query(wire.IGMPv2, "", time.Second) // the last query's type does not decide
	r.expect(time.Second, "v1 report G")
	r.expect(389*time.Second - 1)
	r.expectVersion(wire.IGMPv1)
	r.expect(1)
	r.expectVersion(wire.IGMPv2)
	r.set("G", "IN")
	r.expect(0, "leave G")
}

func TestQueryWithCodeZeroIsIGMPv1(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.must(r.user.Set(r.anySource(r.run("G", 100))...))
	r.settle()
	r.link.Deliver(withoutRouterAlert(r.queryMessage(wire.IGMPv1, "", 0).Append(nil)))
	r.expect(0)
	early, late := r.after(5*time.Second), r.after(4*time.Second)
	if len(early)+len(late) != 100 || len(late) < 20 || late[0].records[0].kind != "v1 report" {
		t.Errorf("got %d reports and then %v, want 100 of IGMPv1 over 10 s", len(early), late)
	}
	r.must(r.user.Close())
	r.expectSilence()
}

func TestIGMPv1Host(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{Version: hostside.IGMPv1})
	r.set("G", "EX")
	r.expect(0, "v1 report G")
	r.expect(10*time.Second, "v1 report G")

	r.query(wire.IGMPv1, "", 0)
	r.query(wire.IGMPv1, "", 0)
	misdirected := r.peerReport(wire.IGMPv1, "G")
	misdirected.Dst = r.addr("all")
	r.expectIgnored(misdirected.Append(nil), "bad_destination")
	r.expect(10*time.Second, "v1 report G")

	r.query(wire.IGMPv1, "", 0)
	r.deliver(r.peerReport(wire.IGMPv1, "G"))
	r.expectSilence()

	r.query(wire.IGMPv1, "", 0)
	r.set("G", "IN")
	r.expectSilence()
}

func TestOlderReportToOurAddressSuppresses(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		r.query(r.older, "", time.Second)
		report := r.peerReport(r.older, "G")
		report.Dst = r.addr("self")
		r.deliver(report)
		r.expectSilence()
	})
}

func TestInvalidReportsDoNotSuppress(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		r.query(r.older, "", time.Second)
		own, astray, leave := r.peerReport(r.older, "G"), r.peerReport(r.older, "G"), r.peerReport(r.older, "G")
		own.Src, astray.Dst, leave.Kind = r.addr("self"), r.addr("H"), wire.Leave
		newer := r.peerReport(r.newest, "")
		newer.Records = []wire.Record{{Type: wire.IsExclude, Group: r.addr("G")}}
		r.expectIgnored(own.Append(nil), "own_report")
		r.expectIgnored(astray.Append(nil), "bad_destination")
		r.expectIgnored(leave.Append(nil), "for_routers")
		r.expectIgnored(newer.Append(nil), "for_routers")
		r.expectIgnored(r.peerReport(r.older, "H").Append(nil), "not_member")
		r.expectIgnored(withTTL(r.peerReport(r.older, "G").Append(nil), 2), "bad_ttl")
		r.expect(time.Second, "report G")
	})
}

func TestOlderVersionsReportGroupsNotSources(t *testing.T) {
	inOlder(t, func(r *rig) {
		r.set("X", "IN a")
		r.expect(10*time.Second, "report X", "report X")
		r.set("X", "IN b")
		r.expectSilence()
		r.expectFilter("X", "IN b")
		r.query(r.newest, "X c", time.Second)
		r.expect(time.Second, "report X")
		r.set("X", "IN")
		r.expect(0, "leave X")
	})
}

func TestFallbackAndTheWayBack(t *testing.T) {
	timeouts := map[string]time.Duration{"IGMP": 350 * time.Second, "MLD": 260 * time.Second}
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.query(r.older, "", 10*time.Second)
		r.expectVersion(r.older)
		r.equal("until", r.status().FallbackUntil, r.clock.Now().Add(timeouts[r.name]))
		r.expect(timeouts[r.name]-1, "report G")
		r.expectVersion(r.older)
		r.expect(1)
		r.expectVersion(r.newest)
		r.equal("until", r.status().FallbackUntil, time.Time{})
		r.set("G", "IN")
		r.expectChange("TO_IN G")
	})
}

func TestFallbackPassesThroughIGMPv2(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.query(wire.IGMPv1, "", 0)
	r.expect(100 * time.Second)
	r.query(wire.IGMPv2, "", 10*time.Second)
	r.expectVersion(wire.IGMPv1)
	r.expect(250 * time.Second)
	r.expectVersion(wire.IGMPv2)
	r.expect(100 * time.Second)
	r.expectVersion(wire.IGMPv3)
}

func TestOlderGroupQueryCausesNoFallback(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "IN a")
		r.query(r.older, "G", time.Second)
		r.expect(time.Second, "IS_IN G a")
		r.expectVersion(r.newest)
	})
}

func TestVersionChangeCancelsTimers(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("H", "EX")
		r.set("G", "EX")
		r.set("H", "IN")
		r.expect(0, "TO_EX G, TO_IN H")
		r.query(r.newest, "", 20*time.Second)
		r.query(r.newest, "G", 20*time.Second)
		r.query(r.older, "", time.Second)
		r.expect(30*time.Second, "report G")
	})
}

func TestVersionChangeKeepsWhatWasNeverSent(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("H", "EX")
		r.set("G", "EX")
		r.set("H", "IN")
		r.query(r.older, "", 10*time.Second)
		r.expect(0, "report G", "leave H")
	})
}

func TestFallbackCanBeTurnedOff(t *testing.T) {
	bothProtocols(t, hostside.ProtocolConfig{NoFallback: true}, func(r *rig) {
		r.hold("X", "IN a")
		r.query(r.older, "", time.Second)
		r.expect(time.Second, "IS_IN X a")
		r.expectVersion(r.newest)
	})
}

func TestOlderReportNeverSuppressesTheNewestVersion(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("X", "IN a")
		r.query(r.newest, "X", time.Second)
		r.expectIgnored(r.peerReport(r.older, "X").Append(nil), "for_routers")
		r.expect(time.Second, "IS_IN X a")
	})
}

func TestOlderQueryForSSMGroupIsLogged(t *testing.T) {
	inNewest(t, func(r *rig) {
		errorsLogged := func() int { return strings.Count(r.log.String(), "level=ERROR") }
		r.hold("X", "IN a")
		r.query(r.older, "X", time.Second)
		r.query(r.older, "X", time.Second)
		r.expect(time.Minute, "IS_IN X a")
		r.equal("errors", errorsLogged(), 1)

		r.query(r.older, "", time.Second)
		r.expect(time.Minute, "report X")
		r.equal("errors", errorsLogged(), 2)

		r.hold("X", "IN")
		r.hold("G", "EX")
		r.query(r.older, "", time.Second)
		r.query(r.older, "G", time.Second)
		r.equal("errors", errorsLogged(), 2)
	})
}

func TestLeaveThatWaitedPastTheFallbackIsSent(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.link.SetRoom(0)
		r.query(r.older, "", time.Second)
		r.expect(time.Second)
		r.set("G", "IN")
		r.expect(10 * time.Minute)
		r.link.SetRoom(-1)
		r.expect(2*time.Second, "report G", "TO_IN G", "TO_IN G")
	})
}

// An IGMPv1 querier does not understand the other host's report, so ours must go.
func TestIGMPv2ReportDoesNotSuppressIGMPv1(t *testing.T) {
	for version, want := range map[hostside.Version][]string{
		hostside.IGMPv1: {"v1 report G"},
		hostside.IGMPv3: {"v1 report G"},
		hostside.IGMPv2: nil, // RFC 2236 §5 insists
	} {
		r := newRig(t, igmp, hostside.ProtocolConfig{Version: version})
		r.hold("G", "EX")
		r.query(wire.IGMPv1, "", 0)
		r.deliver(r.peerReport(wire.IGMPv2, "G"))
		r.expect(10*time.Second, want...)
	}
}
