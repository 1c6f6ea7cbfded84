package hostside_test

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/joins"
)

func TestBadMembershipChangesNothing(t *testing.T) {
	inNewest(t, func(r *rig) {
		foreign, otherVersion := newRig(r.t, r.protocol, hostside.ProtocolConfig{}), "2001:db8::1"
		if r.newest.IsMLD() {
			otherVersion = "10.0.0.1"
		}
		for _, tc := range []struct {
			bad  hostside.Membership
			want error
		}{
			{r.membership("a", "EX"), hostside.ErrInvalid},
			{r.membership("", "EX"), hostside.ErrInvalid},
			{r.membership("224.0.0.0", "EX"), hostside.ErrInvalid},
			{r.membership("H", "IN a K"), hostside.ErrInvalid},
			{r.membership("H", "IN none"), hostside.ErrInvalid},
			{r.membership("H", "IN 255.255.255.255"), hostside.ErrInvalid},
			{r.membership("H", "EX "+otherVersion), hostside.ErrInvalid},
			{r.membership("X", "EX"), hostside.ErrSourceRequired},
			{r.membership("X", "EX a"), hostside.ErrSourceRequired},
			{foreign.membership("H", "EX"), hostside.ErrInvalid},
			{hostside.Membership{Group: r.addr("H")}, hostside.ErrInvalid},
			{hostside.Membership{Interface: r.ifc, Group: r.addr("H"), Filter: hostside.Filter{Mode: 2}}, hostside.ErrInvalid},
		} {
			err := r.user.Set(r.membership("G", "EX"), tc.bad)
			r.refused(err, tc.want)
			if which, ok := errors.AsType[*hostside.MembershipError](err); !ok || which.Index != 1 {
				r.t.Errorf("%v does not point at the second entry", err)
			}
		}
		r.refused(r.user.Set(make([]hostside.Membership, hostside.MaxBatch+1)...), hostside.ErrLimit)
		r.equal("groups and filters", len(slices.Collect(r.ifc.Groups()))+len(r.link.Filters()), 0)
		r.expectSilence()
	})
}

func TestLinkFailureUndoesTheWholeBatch(t *testing.T) {
	inNewest(t, func(r *rig) {
		vlan := r.addInterface("vlan100", hostside.ProtocolConfig{})
		r.hold("G", "IN a")
		broken := errors.New("the card is gone")
		vlan.link.FailFilters(broken)
		r.refused(r.user.Set(r.membership("G", "IN"), vlan.membership("G", "EX"), r.membership("H", "EX")), broken)
		r.equal("filters", r.link.Filters(), map[netip.Addr]hostside.Filter{r.addr("G"): r.filter("IN a")})
		r.equal("own filter", r.user.Filter(r.ifc, r.addr("G")), r.filter("IN a"))
		r.expectSilence()
		vlan.expectSilence()

		r.link.FailFilters(broken)
		r.refused(r.user.Close(), broken)
		r.expectChange("BLOCK G a")
	})
}

func TestLastFilterInABatchCounts(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.must(r.user.Set(r.membership("H", "EX"), r.membership("G", "EX"), r.membership("H", "IN a"), r.membership("G", "IN")))
		r.expectChange("ALLOW H a")
		r.equal("filters", len(r.link.Filters()), 1)
	})
}

func TestSourceOperationsAndTheirErrors(t *testing.T) {
	inNewest(t, func(r *rig) {
		o, group, a, b := r.user, r.addr("G"), r.addr("a"), r.addr("b")
		step := func(err, want error, filter string) {
			r.t.Helper()
			r.refused(err, want)
			r.equal("own filter", o.Filter(r.ifc, group), r.filter(filter))
			r.expectFilter("G", filter)
		}
		step(o.Leave(r.ifc, group), hostside.ErrNotJoined, "IN")
		step(o.Block(r.ifc, group, a), hostside.ErrNotJoined, "IN")
		step(o.LeaveSource(r.ifc, group, a), hostside.ErrNotJoined, "IN")
		step(o.Join(r.ifc, group), nil, "EX")
		step(o.Join(r.ifc, group), hostside.ErrJoined, "EX")
		step(o.JoinSource(r.ifc, group, a), hostside.ErrMode, "EX")
		step(o.Block(r.ifc, group, a), nil, "EX a")
		step(o.Block(r.ifc, group, a), hostside.ErrJoined, "EX a")
		step(o.Unblock(r.ifc, group, b), hostside.ErrNotJoined, "EX a")
		step(o.Unblock(r.ifc, group, a), nil, "EX")
		step(o.Leave(r.ifc, group), nil, "IN")
		step(o.JoinSource(r.ifc, group, b), nil, "IN b")
		step(o.JoinSource(r.ifc, group, a), nil, "IN a b")
		step(o.JoinSource(r.ifc, group, group), hostside.ErrInvalid, "IN a b")
		step(o.Block(r.ifc, group, a), hostside.ErrMode, "IN a b")
		step(o.LeaveSource(r.ifc, group, b), nil, "IN a")
		step(o.LeaveSource(r.ifc, group, a), nil, "IN")
		step(o.Close(), nil, "IN")
		step(o.Join(r.ifc, group), hostside.ErrClosed, "IN")
	})
}

func TestMappedAndZonedAddressesAreTheSameGroup(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.set("::ffff:239.1.1.1", "IN ::ffff:10.0.0.1")
	r.set("ff02::fb%eth", "IN fe80::1%eth")
	r.expect(0, "ALLOW G a", "ALLOW ff02::fb fe80::1")
	r.refused(r.user.Join(r.ifc, r.addr("::ffff:232.1.1.1")), hostside.ErrSourceRequired)
}

func TestCallersSlicesAreNotShared(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	m := r.membership("G", "IN b a")
	r.must(r.user.Set(m))
	r.equal("the argument", m.Filter, r.filter("IN b a"))
	clear(m.Filter.Sources)
	clear(r.user.Filter(r.ifc, m.Group).Sources)
	clear(r.user.Memberships()[0].Filter.Sources)
	clear(slices.Collect(r.ifc.Groups())[0].Filter.Sources)
	r.expectChange("ALLOW G a b")
}

func TestSSMRanges(t *testing.T) {
	standard := newRig(t, igmp, hostside.ProtocolConfig{})
	for group, want := range map[string]bool{
		"232.0.0.0": true, "232.255.255.255": true, "231.255.255.255": false, "233.0.0.0": false,
		"ff32::1": true, "ff3e:0:1::1": true, "ff3e:30:2001:db8::1": false, "ff1e::1": false,
	} {
		err := standard.user.Join(standard.ifc, netip.MustParseAddr(group))
		if errors.Is(err, hostside.ErrSourceRequired) != want || !want && err != nil {
			t.Errorf("joining %s for any source: %v", group, err)
		}
		// The command line has its own copy of the ranges.
		standard.equal("joins.IsSSM of "+group, joins.IsSSM(netip.MustParseAddr(group)), want)
	}
	cfg := hostside.Config{SSMRanges: []netip.Prefix{netip.MustParsePrefix("239.1.0.0/16")}}
	r := newRigWith(t, igmp, cfg, hostside.ProtocolConfig{})
	r.refused(r.user.Join(r.ifc, r.addr("G")), hostside.ErrSourceRequired)
	r.must(r.user.Join(r.ifc, r.addr("X")))
}

func TestLevelsLimitJoining(t *testing.T) {
	for _, level := range []hostside.Level{hostside.Level0, hostside.Level1} {
		bothProtocols(t, hostside.ProtocolConfig{Level: level}, func(r *rig) {
			r.refused(r.user.Join(r.ifc, r.addr("local")), hostside.ErrLevel)
			r.expectIgnored(r.generalQueryPacket(nil), "disabled")
			r.expectSilence()
		})
	}
	bothProtocols(t, hostside.ProtocolConfig{Level: hostside.Level2L}, func(r *rig) {
		r.refused(r.user.Join(r.ifc, r.addr("G")), hostside.ErrLevel)
		r.set("local", "EX")
		r.expectFilter("local", "EX")
		r.expectIgnored(r.generalQueryPacket(nil), "disabled")
		r.must(r.host.Close())
		r.expectSilence()
	})
}

func TestLevelsAreIndependent(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{Level: hostside.Level0})
	r.set("ff15::1", "EX")
	r.expectChange("TO_EX ff15::1")
	other := r.addInterface("other", hostside.ProtocolConfig{})
	other.set("G", "EX")
	other.expectChange("TO_EX G")
}

func TestExternalGroupsAreFilteredButNotReported(t *testing.T) {
	test := func(r *rig) {
		kernel := r.host.NewExternalOwner("kernel")
		r.setFor(kernel, "G", "EX a")
		r.expectFilter("G", "EX a")
		r.query(r.newest, "", time.Second)
		r.query(r.newest, "G", time.Second)
		r.expectSilence()
		r.must(kernel.Close())
		r.expectFilter("G", "IN")
		r.expectSilence()
	}
	inNewest(t, test)
	inOlder(t, test)
}

func TestExternalMembershipIsNeverCut(t *testing.T) {
	for _, tc := range []struct{ group, theirs, ours, join, answer, leave string }{
		{"G", "EX", "EX", "TO_EX G", "IS_EX G", ""},
		{"G", "EX", "IN a", "TO_EX G", "IS_EX G", ""},
		{"G", "EX a b", "EX b c", "TO_EX G b", "IS_EX G b", "BLOCK G a"},
		{"G", "IN a", "EX a b", "TO_EX G b", "IS_EX G b", "TO_IN G a"},
		{"G", "IN a b", "IN b c", "ALLOW G a b c", "IS_IN G a b c", "BLOCK G c"},
		{"X", "EX b", "IN a b", "ALLOW X a b", "IS_IN X a b", "BLOCK X b"},
	} {
		t.Run(tc.theirs+" beside "+tc.ours, func(t *testing.T) {
			inNewest(t, func(r *rig) {
				r.setFor(r.host.NewExternalOwner("kernel"), tc.group, tc.theirs)
				r.set(tc.group, tc.ours)
				r.expectChange(tc.join)
				r.query(r.newest, "", time.Second)
				r.expect(time.Second, tc.answer)
				if r.set(tc.group, "IN"); tc.leave != "" {
					r.expectChange(tc.leave)
				}
				r.expectSilence()
				r.expectFilter(tc.group, tc.theirs)
			})
		})
	}
	inOlder(t, func(r *rig) {
		r.hold("G", "EX")
		r.setFor(r.host.NewExternalOwner("kernel"), "G", "EX")
		r.must(r.host.Close())
		r.expectSilence()
		r.expectFilter("G", "EX")
	})
}

func TestRepeatedLeaveYieldsToAnExternalJoin(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.set("G", "IN")
		r.expect(0, "TO_IN G")
		r.setFor(r.host.NewExternalOwner("kernel"), "G", "EX")
		r.expect(time.Second, "TO_EX G")
	})
}

func TestWeReportAgainWhenExternalOwnerWithdraws(t *testing.T) {
	for _, tc := range []struct{ ours, from, to, want string }{
		{"EX", "EX", "IN", "TO_EX G"},
		{"EX", "IN", "EX a", "TO_EX G"},
		{"IN a", "EX", "IN", "ALLOW G a"},
		{"IN a", "IN a b", "IN b", "ALLOW G a b"},
	} {
		inNewest(t, func(r *rig) {
			kernel := r.host.NewExternalOwner("kernel")
			r.setFor(kernel, "G", tc.from)
			r.hold("G", tc.ours)
			r.setFor(kernel, "G", tc.to)
			r.expectChange(tc.want)
		})
	}
	inOlder(t, func(r *rig) {
		kernel := r.host.NewExternalOwner("kernel")
		r.hold("G", "EX")
		r.setFor(kernel, "G", "EX")
		r.expectSilence()
		r.setFor(kernel, "G", "IN")
		r.expect(0, "report G")
	})
}

func TestOneBatchSpansInterfaces(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	vlans := []*rig{r, r.addInterface("vlan1", hostside.ProtocolConfig{}), r.addInterface("vlan2", hostside.ProtocolConfig{})}
	var memberships []hostside.Membership
	for _, group := range []string{"G", "H"} {
		for _, vlan := range vlans {
			memberships = append(memberships, vlan.membership(group, "EX"))
		}
	}
	r.must(r.user.Set(memberships...))
	for _, vlan := range vlans {
		vlan.expect(0, "TO_EX G, TO_EX H")
	}
}

func TestMembershipErrorNamesCauseAndRemedy(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.equal("error", r.user.Join(r.ifc, r.addr("X")).Error(),
		"group 232.1.1.1: a source-specific group needs a source; join it as SOURCE@232.1.1.1")
}
