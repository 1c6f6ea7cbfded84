package hostside_test

import (
	"slices"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

func TestGeneralQueryIsAnswered(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("all", "EX")
		r.hold("G", "EX a")
		r.hold("X", "IN a b")
		r.query(r.newest, "", 10*time.Second)
		r.expect(0)
		r.expect(10*time.Second, "IS_IN X a b, IS_EX G a")
		r.expectSilence()
	})
}

func TestSpecificQueriesAreAnswered(t *testing.T) {
	for _, tc := range []struct {
		name, group, filter string
		queries, want       []string
	}{
		{"a group", "G", "EX a", []string{"G"}, []string{"IS_EX G a"}},
		{"a source-specific group", "X", "IN a b", []string{"X"}, []string{"IS_IN X a b"}},
		{"included sources", "X", "IN a b", []string{"X c b b"}, []string{"IS_IN X b"}},
		{"excluded sources", "G", "EX a b", []string{"G b c"}, []string{"IS_IN G c"}},
		{"no wanted source", "G", "IN a", []string{"G b"}, nil},
		{"another group", "G", "EX", []string{"H"}, nil},
		{"sources add up", "G", "IN a b c", []string{"G c", "G a d"}, []string{"IS_IN G a c"}},
		{"sources, then the group", "G", "IN a b", []string{"G a", "G"}, []string{"IS_IN G a b"}},
		{"the group, then sources", "G", "IN a b", []string{"G", "G a"}, []string{"IS_IN G a b"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			inNewest(t, func(r *rig) {
				r.hold("K", "EX")
				r.hold(tc.group, tc.filter)
				for range 2 { // the second round shows that the first left nothing behind
					for _, about := range tc.queries {
						r.query(r.newest, about, time.Second)
					}
					r.expect(time.Second, tc.want...)
					r.expectSilence()
				}
			})
		})
	}
}

func TestPendingAnswersCombine(t *testing.T) {
	const soon, late = 200 * time.Millisecond, 50 * time.Minute
	for name, tc := range map[string]struct {
		first, second string
		times         [2]time.Duration
	}{
		"a general answer covers a later general one": {"", "", [2]time.Duration{soon, late}},
		"a general answer covers a later group one":   {"", "G", [2]time.Duration{soon, late}},
		"a general answer replaces a later one":       {"", "", [2]time.Duration{late, soon}},
		"a group answer keeps its time":               {"G", "G", [2]time.Duration{soon, late}},
		"a group answer moves up":                     {"G", "G", [2]time.Duration{late, soon}},
	} {
		t.Run(name, func(t *testing.T) {
			inNewest(t, func(r *rig) {
				r.hold("G", "EX")
				r.query(r.newest, tc.first, tc.times[0])
				r.query(r.newest, tc.second, tc.times[1])
				r.expect(soon, "IS_EX G")
				r.expect(late)
			})
		})
	}
}

func TestAnswerGivesTheStateWhenItIsSent(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.hold("H", "EX")
		r.query(r.newest, "G", 50*time.Minute)
		r.query(r.newest, "", 50*time.Minute)
		r.set("G", "IN")
		r.set("H", "IN a")
		r.expectChange("TO_IN G, TO_IN H a")
		r.expect(time.Hour, "IS_IN H a")
	})
}

func TestZeroResponseTimeIsAnsweredAtOnce(t *testing.T) {
	for _, about := range []string{"", "G"} {
		inNewest(t, func(r *rig) {
			r.hold("G", "EX")
			r.query(r.newest, about, 0)
			r.expect(0, "IS_EX G")
		})
	}
	r := newRig(t, mld, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	r.query(wire.MLDv1, "", 0)
	r.expect(0, "report G")
}

func TestAnswersAreRandomAndInTime(t *testing.T) {
	test := func(r *rig) {
		r.hold("G", "EX")
		var bySecond [10]int
		for range 200 {
			r.query(r.newest, "", 10*time.Second)
			r.expect(0)
			for i := range bySecond {
				bySecond[i] += len(r.after(time.Second))
			}
		}
		if slices.Min(bySecond[:9]) < 5 || bySecond[9] != 0 {
			r.t.Errorf("answers in each second: %v; want them spread over all but the last", bySecond)
		}
	}
	inNewest(t, test)
	bothProtocols(t, hostside.ProtocolConfig{}, func(r *rig) {
		r.newest = r.older
		test(r)
	})
}

func TestLargeAnswerIsPackedAndSpread(t *testing.T) {
	inNewest(t, func(r *rig) {
		groups := r.run("G", 100_000)
		r.must(r.user.Set(r.anySource(groups)...))
		r.clock.Advance(time.Minute)
		r.link.TakeControl()

		r.query(r.newest, "", 10*time.Second)
		var answer []decoded
		busiest := 0
		for range 90 {
			packets := r.after(100 * time.Millisecond)
			answer, busiest = append(answer, packets...), max(busiest, len(packets))
		}
		r.expectPacked(answer, groups)
		if busiest > len(answer)/20 {
			r.t.Errorf("%d of %d reports came within 100 ms", busiest, len(answer))
		}
	})
}

func TestLeavesAndQueriesDuringALargeAnswerLoseNoGroup(t *testing.T) {
	inNewest(t, func(r *rig) {
		groups := r.run("G", 8000)
		r.must(r.user.Set(r.anySource(groups)...))
		r.settle()
		r.query(r.newest, "", 10*time.Second)
		answer := r.after(3 * time.Second)
		for _, group := range groups[:2000] {
			r.must(r.user.Leave(r.ifc, group))
		}
		expectKept := func(packets []decoded) {
			got, _ := named(packets)
			got = sortedSet(got)
			r.equal("groups", slices.Equal(got[len(got)-6000:], groups[2000:]), true)
		}
		expectKept(append(answer, r.after(6*time.Second)...))

		r.query(r.newest, "", 10*time.Second)
		r.after(3 * time.Second)
		r.query(r.newest, "", time.Second)
		expectKept(r.after(time.Second))
	})
}

func TestQueriersSettingsAreAdopted(t *testing.T) {
	inNewest(t, func(r *rig) {
		query := r.queryMessage(r.newest, "", time.Second)
		query.Robustness, query.Interval, query.Suppress = 3, 256*time.Second, true
		r.deliver(query)
		s := r.status()
		r.equal("settings", []any{s.Robustness, s.QueryInterval}, []any{3, 256 * time.Second})
		r.equal("querier", s.Querier, hostside.Querier{Addr: r.addr("router"), Version: s.Version, Heard: r.clock.Now()})
		r.set("G", "EX")
		r.expect(2*time.Second, "TO_EX G", "TO_EX G", "TO_EX G")

		r.deliver(query) // the S flag is for routers
		r.expect(time.Second, "IS_EX G")

		r.query(r.newest, "", time.Second) // zeros mean the defaults
		s = r.status()
		r.equal("settings", []any{s.Robustness, s.QueryInterval}, []any{2, 125 * time.Second})
	})
}

func TestQueryToAnyOfOurAddressesIsAnswered(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.hold("H", "IN a")
		for _, dst := range []string{"self", "all", "H"} {
			query := r.queryMessage(r.newest, "G", time.Second)
			query.Dst = r.addr(dst)
			r.deliver(query)
			r.expect(time.Second, "IS_EX G")
		}
		query := r.queryMessage(r.newest, "", time.Second)
		query.Dst = r.addr("self")
		r.deliver(query)
		r.expect(time.Second, "IS_IN H a, IS_EX G")
	})
}

func TestQueryIsAnsweredOnItsOwnInterface(t *testing.T) {
	inNewest(t, func(r *rig) {
		vlan := r.addInterface("vlan100", hostside.ProtocolConfig{})
		r.hold("G", "EX")
		vlan.hold("H", "EX")
		vlan.query(r.older, "", time.Second)
		vlan.expect(time.Second, "report H")
		r.expectSilence()
		r.query(r.newest, "", time.Second)
		r.expect(time.Second, "IS_EX G")
		vlan.expectSilence()
		r.expectFilter("H", "IN")
	})
}

func TestOwnQuerierIsAnswered(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		query := r.queryMessage(r.newest, "", 0)
		query.Src = r.addr("self")
		r.must(r.asRouter().SendQuery(query.Append(nil)))
		r.expect(0, "query none", "IS_EX G")

		r.refused(r.asRouter().SendQuery(nil), hostside.ErrInvalid)
		r.refused(r.asRouter().SendQuery(r.peerReport(r.older, "G").Append(nil)), hostside.ErrInvalid)
		long := r.queryMessage(r.newest, "G", 0)
		long.Sources = r.run("a", r.newest.MaxQuerySources(1500)+1)
		r.refused(r.asRouter().SendQuery(long.Append(nil)), hostside.ErrLimit)
		for range 4096 {
			r.must(r.asRouter().SendQuery(query.Append(nil)))
		}
		r.refused(r.asRouter().SendQuery(query.Append(nil)), hostside.ErrLimit)
		r.changeLink(func(s *hostside.LinkState) { s.Up = false })
		r.refused(r.asRouter().SendQuery(query.Append(nil)), hostside.ErrLinkDown)
		r.expectSilence()
	})
}
