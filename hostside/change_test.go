package hostside_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/mcnic/hostside"
)

func TestStateChangeRecords(t *testing.T) {
	for _, tc := range []struct{ from, to, want string }{
		{"IN", "EX", "TO_EX G"},
		{"IN", "IN a b", "ALLOW G a b"},
		{"IN a b", "IN b c", "ALLOW G c, BLOCK G a"},
		{"IN a", "IN a b", "ALLOW G b"},
		{"IN a b", "IN", "BLOCK G a b"},
		{"EX a b", "EX b c", "ALLOW G a, BLOCK G c"},
		{"EX a", "EX", "ALLOW G a"},
		{"IN a", "EX b", "TO_EX G b"},
		{"EX a", "IN b", "TO_IN G b"},
		{"EX", "IN", "TO_IN G"},
	} {
		t.Run(tc.from+" to "+tc.to, func(t *testing.T) {
			inNewest(t, func(r *rig) {
				r.hold("G", tc.from)
				r.set("G", tc.to)
				r.expectFilter("G", tc.to)
				r.expectChange(tc.want)
			})
		})
	}
}

func TestNoChangeIsNotReported(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "IN a b")
		r.set("G", "IN b a b")
		r.setFor(r.host.NewOwner("other"), "G", "IN a")
		r.set("H", "IN")
		r.expectSilence()
	})
}

func TestChangesMergeWithPendingOnes(t *testing.T) {
	// Each step is a filter and its immediate report; the last is the final repeat.
	for name, steps := range map[string][]string{
		"each source is sent twice":   {"IN a", "ALLOW G a", "IN a b", "ALLOW G a b", "IN a b c", "ALLOW G b c", "ALLOW G c"},
		"a source is taken back":      {"IN a b", "ALLOW G a b", "IN b", "ALLOW G b, BLOCK G a", "BLOCK G a"},
		"a mode outlasts its sources": {"EX", "TO_EX G", "EX a", "TO_EX G a", "BLOCK G a"},
		"a mode replaces sources":     {"IN a", "ALLOW G a", "EX b", "TO_EX G b", "TO_EX G b"},
		"a join is taken back":        {"EX", "TO_EX G", "IN", "TO_IN G", "TO_IN G"},
		"a leave is taken back":       {"EX", "TO_EX G", "IN", "TO_IN G", "IN a", "TO_IN G a", "ALLOW G a"},
	} {
		t.Run(name, func(t *testing.T) {
			inNewest(t, func(r *rig) {
				for i := 0; i+1 < len(steps); i += 2 {
					r.set("G", steps[i])
					r.expect(0, steps[i+1])
				}
				r.expect(time.Second, steps[len(steps)-1])
				r.expectSilence()
			})
		})
	}
}

func TestRobustnessAndIntervalCanBeSet(t *testing.T) {
	cfg := hostside.ProtocolConfig{Robustness: 3, UnsolicitedReportInterval: 10 * time.Millisecond}
	bothProtocols(t, cfg, func(r *rig) {
		r.set("G", "EX")
		r.expect(20*time.Millisecond, "TO_EX G", "TO_EX G", "TO_EX G")
		r.expectSilence()
	})
}

func TestOwnersFiltersMerge(t *testing.T) {
	// The examples of RFC 3376 §3.2, and the mixes that they leave out.
	for want, filters := range map[string][]string{
		"EX b c":     {"EX a b c d", "EX b c d", "IN d"},
		"EX":         {"EX a b c d", "IN d", "EX"},
		"IN a b c d": {"IN a b c", "IN b c d", "IN a"},
		"EX a":       {"IN b", "EX a b", "IN c"},
	} {
		inNewest(t, func(r *rig) {
			for _, filter := range filters {
				r.setFor(r.host.NewOwner(filter), "G", filter)
			}
			r.expectFilter("G", want)
			status, _ := r.ifc.Group(r.addr("G"))
			r.equal("filter", status.Filter, r.filter(want))
			r.equal("owners", status.Owners, filters)
		})
	}
}

func TestOnlyTheLastOwnerLeaves(t *testing.T) {
	test := func(leave string) func(*rig) {
		return func(r *rig) {
			other := r.host.NewOwner("other")
			r.setFor(other, "G", "EX")
			r.hold("G", "EX")
			r.must(other.Close())
			r.expectSilence()
			r.expectFilter("G", "EX")
			r.must(r.user.Close())
			r.expect(0, leave)
			r.expectFilter("G", "IN")
		}
	}
	inNewest(t, test("TO_IN G"))
	inOlder(t, test("leave G"))
}

func TestLeavingOneOfTwoSourcesBlocksIt(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("X", "IN a b")
		r.must(r.user.LeaveSource(r.ifc, r.addr("X"), r.addr("a")))
		r.expectChange("BLOCK X a")
		r.expectFilter("X", "IN b")
	})
}

func TestAllHostsGroupIsNeverReported(t *testing.T) {
	test := func(r *rig) {
		r.set("all", "EX")
		r.query(r.newest, "", time.Second)
		r.query(r.newest, "all", time.Second)
		r.expectSilence()
		r.set("all", "IN")
		r.expectSilence()
	}
	inNewest(t, test)
	inOlder(t, test)
}

func TestWhichScopesAreReported(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	for _, group := range []string{"ff00::5", "ff01::5", "ff11::5", "ff02::1:ff00:5", "224.0.0.251"} {
		r.set(group, "EX")
	}
	r.expect(0, "TO_EX 224.0.0.251", "TO_EX ff02::1:ff00:5")
}

func TestGroupThatSharesAllNodesMACIsItsOwn(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	r.set("all", "EX")
	r.set("ff12::1", "EX")
	r.expectChange("TO_EX ff12::1")
	r.set("ff12::1", "IN")
	r.expectChange("TO_IN ff12::1")
	r.expectFilter("all", "EX")
}

// named returns the groups and the sources of all the records, in order.
func named(packets []decoded) (groups, sources []netip.Addr) {
	for _, packet := range packets {
		for _, record := range packet.records {
			groups, sources = append(groups, record.group), append(sources, record.sources...)
		}
	}
	return groups, sources
}

// expectPacked wants each group named once, in as few reports as can be.
func (r *rig) expectPacked(packets []decoded, want []netip.Addr) {
	r.t.Helper()
	groups, _ := named(packets)
	slices.SortFunc(groups, netip.Addr.Compare)
	if !slices.Equal(groups, want) {
		r.t.Fatalf("reported %d groups, want each of %d once", len(groups), len(want))
	}
	each := (1500 - 24 - 8) / 8
	if r.newest.IsMLD() {
		each = (1500 - 48 - 8) / 20
	}
	r.equal("reports", len(packets), (len(want)+each-1)/each)
}

func TestManyJoinsArePackedToTheMTU(t *testing.T) {
	inNewest(t, func(r *rig) {
		groups := r.run("G", 3000)
		for _, group := range groups {
			r.must(r.user.Join(r.ifc, group))
		}
		r.expectPacked(r.after(0), groups)
		r.expectPacked(r.after(time.Second), groups)
		r.expectSilence()
	})
}

func TestLongIncludeListIsSplit(t *testing.T) {
	inNewest(t, func(r *rig) {
		sources := r.run("a", 6000)
		for _, source := range sources {
			r.must(r.user.JoinSource(r.ifc, r.addr("X"), source))
		}
		expectAll := func(packets []decoded) {
			if _, got := named(packets); !slices.Equal(got, sources) {
				r.t.Fatalf("reported %d sources, want each of %d once", len(got), len(sources))
			}
		}
		expectAll(r.after(0))
		expectAll(r.after(time.Second))
		r.query(r.newest, "", time.Second)
		expectAll(r.after(time.Second))
	})
}

func TestLongExcludeListIsCutAtTheSamePlace(t *testing.T) {
	inNewest(t, func(r *rig) {
		m := r.membership("G", "EX")
		m.Filter.Sources = r.run("a", 1000)
		r.must(r.user.Set(m))
		r.query(r.newest, "", time.Second)
		packets := r.after(time.Second)
		r.equal("reports", len(packets), 3)
		for _, packet := range packets {
			sources := packet.records[0].sources
			r.equal("sources", sources, m.Filter.Sources[:len(sources)])
			r.equal("room for another", packet.size+r.addr("a").BitLen()/8 <= 1500, false)
		}
		r.equal("the link's sources", len(r.link.Filters()[m.Group].Sources), 1000)
	})
}
