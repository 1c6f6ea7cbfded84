package querier_test

import (
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

// A row of the tables of RFC 3376 §6.4 and RFC 3810 §7.4. Old timers have 170 s left,
// the Group Membership Interval is 270 s and the Last Member Query Time 2 s.
type row struct {
	record string
	// The state of a querier, and of a non-querier, which lowers no timer by itself.
	querier, nonQuerier string
	queries             []string
	groupTimer          int // a querier's, in seconds
}

func testRows(t *testing.T, setUp []string, rows []row) {
	enter := func(r *rig, record string) {
		r.hear(setUp...)
		r.expect(100 * s)
		r.hear(record)
	}
	for _, row := range rows {
		t.Run(row.record, func(t *testing.T) {
			in(t, newest, defaults, func(r *rig) {
				enter(r, row.record)
				r.expect(0, row.queries...)
				r.expectState("G", row.querier)
				r.expect(s, row.queries...)
				for second := 1; second <= row.groupTimer; second++ {
					g, _ := r.Group(r.addr("G"))
					r.equal("still in EXCLUDE mode", g.Filter.Mode == hostside.Exclude, second < row.groupTimer)
					r.expect(s)
				}
				r.expect(300 * s)
				r.expectState("G", "none")
				r.equal("sources left", r.Status().Sources, 0)

				r.yield()
				enter(r, row.record)
				r.expect(0)
				r.expectState("G", row.nonQuerier)
			})
		})
	}
}

// A = {a, b} and B = {b, c}.
func TestRecordsInIncludeMode(t *testing.T) {
	const added = "IN a=170 b=270 c=270"
	testRows(t, []string{"ALLOW G a b"}, []row{
		{"IS_IN G b c", added, added, nil, 0},
		{"IS_EX G b c", "EX b=170 !c", "EX b=170 !c", nil, 270},
		{"ALLOW G b c", added, added, nil, 0},
		{"BLOCK G b c", "IN a=170 b=2", "IN a=170 b=170", []string{"Q G b"}, 0},
		{"TO_EX G b c", "EX b=2 !c", "EX b=170 !c", []string{"Q G b"}, 270},
		{"TO_IN G b c", "IN a=2 b=270 c=270", added, []string{"Q G a"}, 0},
	})
}

// X = {a, b}, Y = {c, d} and A = {b, c, e}.
func TestRecordsInExcludeMode(t *testing.T) {
	const added = "EX a=170 b=270 c=270 e=270 !d"
	testRows(t, []string{"IS_EX G c d", "ALLOW G a b"}, []row{
		{"IS_IN G b c e", added, added, nil, 170},
		{"IS_EX G b c e", "EX b=170 e=270 !c", "EX b=170 e=270 !c", nil, 270},
		{"ALLOW G b c e", added, added, nil, 170},
		{"BLOCK G b c e", "EX a=170 b=2 e=2 !c !d", "EX a=170 b=170 e=170 !c !d", []string{"Q G b e"}, 170},
		{"TO_EX G b c e", "EX b=2 e=2 !c", "EX b=170 e=170 !c", []string{"Q G b e"}, 270},
		{"TO_IN G b c e", "EX a=2 b=270 c=270 e=270 !d", added, []string{"Q G", "Q G a"}, 2},
	})
}

func TestSourceTimersExpire(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("ALLOW G a", "IS_EX H", "ALLOW H a")
		r.expect(100 * s)
		r.hear("ALLOW G b", "IS_EX H a")
		r.expect(170 * s)
		r.expectState("G", "IN b=100")
		r.expectState("H", "EX !a")
		r.expectGoneAfter(100 * s)
	})
}

func TestGroupTimerSwitchesToInclude(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("IS_EX G a b")
		r.expect(100 * s)
		r.hear("ALLOW G b c")
		r.expect(170 * s)
		r.expectState("G", "IN b=100 c=100")
	})
}

func TestSourceListsMayBeInAnyOrder(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("ALLOW G c a c b a, BLOCK G c c a")
		r.expect(0, "Q G a c")
		r.expectState("G", "IN a=2 b=270 c=2")
	})
}

func TestRefreshedSourcesAreQueriedWithS(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("ALLOW G a b", "BLOCK G a b")
		r.expect(0, "Q G a b")
		r.hear("IS_IN G b")
		r.expect(s, "Q G b S", "Q G a")
		r.expect(s)
		r.expectState("G", "IN b=268")
	})
}

func TestNewChecksMergeWithPendingOnes(t *testing.T) {
	in(t, newest, querier.Config{LastMemberCount: 3}, func(r *rig) {
		r.hear("ALLOW G a b c", "BLOCK G a")
		r.expect(500*ms, "Q G a")
		r.hear("BLOCK G a b")
		r.expect(0, "Q G a b")
		r.expectState("G", "IN a=2.5 b=3 c=269.5")
		r.expect(10*s, "Q G a b", "Q G b")
	})
}

func TestReceivedQueriesLowerTimersUnlessS(t *testing.T) {
	for _, from := range []string{"low", "high"} {
		in(t, newest, defaults, func(r *rig) {
			r.hear("IS_EX G c", "ALLOW G a b")
			for _, about := range []string{"G", "G a"} {
				m := r.query(from, about)
				m.Suppress = true
				r.deliver(m)
			}
			r.deliver(r.query(from, "G d c b"))
			r.expectState("G", "EX a=270 b=2 !c")
			r.expect(3 * s)
			r.deliver(r.query(from, "G"))
			r.expectState("G", "EX a=267 !b !c")
			r.expect(2 * s)
			r.expectState("G", "IN a=265")
		})
	}
}

func TestSourceQueriesAreSplitAtTheMTU(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		state, sources := r.ifc.LinkState(), r.run("a", 1000)
		state.MTU, state.ControlMTU = 9000, 1500
		r.link.SetState(state)
		r.deliver(r.reportOf(wire.Record{Type: wire.Allow, Group: r.addr("G"), Sources: sources}))
		r.hear("TO_IN G")
		var asked []netip.Addr
		queries := r.queries(0)
		for _, m := range queries {
			asked = append(asked, m.Sources...)
		}
		r.equal("sources in a full query", len(queries[0].Sources), []int{366, 89}[r.family])
		r.equal("all were asked about", slices.Equal(asked, sources), true)
	})
}

func TestOlderHostsDisableBlocking(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("IS_EX G a", "report G")
		r.expectState("G", "EX")
		r.expectIgnored("older_host", r.packet("BLOCK G a"))
		r.expect(259 * s)
		r.hear("TO_EX G a")
		r.expectOldest(r.older)
		r.expect(s)
		r.expectState("G", "EX")

		r.expectOldest(r.version)
		r.hear("BLOCK G a")
		r.expect(2*s, "Q G a", "Q G a")
		r.expectState("G", "EX !a")
	})
}

func TestIGMPv1HostsDisableLeaving(t *testing.T) {
	in(t, []hostside.Version{hostside.IGMPv3}, defaults, func(r *rig) {
		r.hear("v1report G", "TO_EX G a")
		r.expectIgnored("older_host", r.packet("TO_IN G b"))
		r.expectIgnored("older_host", r.packet("BLOCK G a"))
		r.expect(250 * s)
		r.expectState("G", "EX")
		r.hear("IS_EX G")
		r.expect(10 * s)
		r.expectOldest(wire.IGMPv3)
	})
}

func TestSourceSpecificGroupsNeedASource(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		r.hear("ALLOW X a")
		for _, text := range []string{"IS_EX X", "TO_EX X b, IS_EX G", "report X", "leave X"} {
			r.expectIgnored("source_required", r.packet(text))
		}
		r.expect(0)
		r.expectState("X", "IN a=270")
		r.expectState("G", "EX")
		r.hear("TO_IN X b")
		r.expect(0, "Q X a")
	})
}

func TestOwnHostAnswersOwnQueries(t *testing.T) {
	in(t, everyVersion, defaults, func(r *rig) {
		user, kernel := r.host.NewOwner("user"), r.host.NewExternalOwner("kernel")
		r.must(user.Join(r.ifc, r.addr("G")))
		r.must(kernel.Join(r.ifc, r.addr("H")))
		r.expect(1000 * s)
		for _, name := range []string{"G", "H"} {
			g, _ := r.Group(r.addr(name))
			r.equal("last reporter of "+name, g.LastReporter, r.addr("self"))
		}
		if r.version == wire.IGMPv1 {
			return
		}
		r.hear("leave G") // another host's
		r.after(3 * s)
		r.expectState("G", "EX")

		r.must(user.Close())
		r.must(kernel.Close())
		leave := r.message("leave H")
		leave.Src = r.addr("self")
		r.ifc.ExternalSent(leave.Append(nil))
		r.after(2 * s)
		r.expectState("G", "none")
		r.expectState("H", "none")
	})
}

func TestQuerierJoinsTheRoutersGroups(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		var joined []string
		for g := range r.ifc.Groups() {
			joined = append(joined, g.Group.String())
		}
		r.equal("joined", joined, [][]string{{"224.0.0.2", "224.0.0.22"}, {"ff02::2", "ff02::16"}}[r.family])
		r.must(r.Close())
		r.equal("filters after Close", len(r.link.Filters()), 0)
	})
}
