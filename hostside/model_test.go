package hostside_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/mcnic/hostside"
)

// A listener is what a router that tracks each host would believe of ours: for
// each group, which sources are wanted. Source d is never listed, so it stands
// for all the others.
type listener map[netip.Addr]map[netip.Addr]bool

func (l listener) hear(record decodedRecord, sources []netip.Addr) {
	if l[record.group] == nil {
		l[record.group] = map[netip.Addr]bool{}
	}
	for _, source := range sources {
		listed := slices.Contains(record.sources, source)
		switch record.kind {
		case "TO_IN", "leave":
			l[record.group][source] = listed
		case "TO_EX", "IS_EX", "report":
			l[record.group][source] = !listed
		default:
			if listed {
				l[record.group][source] = record.kind != "BLOCK"
			}
		}
	}
}

// TestRandomChangesKeepTheNetworkInStep makes random changes by several owners
// on a link that is often busy, and that loses one report in each round. The
// link's filter must be exact at once, and the network's view once it is quiet.
func TestRandomChangesKeepTheNetworkInStep(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inNewest(t, func(r *rig) { runModel(r, rand.New(rand.NewPCG(seed, 0))) })
		})
	}
}

func runModel(r *rig, random *rand.Rand) {
	groups, sources := r.run("G", 3), r.run("a", 4)
	owners := []*hostside.Owner{r.user, r.host.NewOwner("second"), r.host.NewOwner("third")}
	held := map[netip.Addr]*[3]hostside.Filter{groups[0]: {}, groups[1]: {}, groups[2]: {}}
	check := func(what string, admits func(group, source netip.Addr) bool) {
		for _, group := range groups {
			for _, source := range sources {
				want := slices.ContainsFunc(held[group][:], func(f hostside.Filter) bool { return f.Admits(source) })
				if admits(group, source) != want {
					r.t.Fatalf("%s is wrong about %v@%v; the owners hold %v", what, source, group, *held[group])
				}
			}
		}
	}
	network := listener{}
	for range 40 {
		var packets []decoded
		for range 1 + random.IntN(6) {
			i, group, f := random.IntN(3), groups[random.IntN(3)], randomFilter(random, sources[:3])
			r.must(owners[i].Set(hostside.Membership{Interface: r.ifc, Group: group, Filter: f}))
			held[group][i] = f
			check("the link", func(g, s netip.Addr) bool { return r.link.Filters()[g].Admits(s) })
			if random.IntN(4) == 0 {
				r.query(r.newest, []string{"", "G", "H a b"}[random.IntN(3)], time.Second)
			}
			r.link.SetRoom(random.IntN(3) - 1)
			packets = append(packets, r.after(time.Duration(random.IntN(3))*300*time.Millisecond)...)
		}
		r.link.SetRoom(-1)
		packets = append(packets, r.after(5*time.Second)...)
		lost := random.IntN(len(packets) + 1)
		for i, packet := range packets {
			for _, record := range packet.records {
				if i != lost {
					network.hear(record, sources)
				}
			}
		}
		check("the network", func(g, s netip.Addr) bool { return network[g][s] })
		r.equal("timers", r.clock.Timers(), 0)
	}
}

func randomFilter(random *rand.Rand, sources []netip.Addr) hostside.Filter {
	var f hostside.Filter
	if random.IntN(3) == 0 {
		return f
	}
	if random.IntN(4) == 0 {
		f.Mode = hostside.Exclude
	}
	for _, source := range sources {
		if random.IntN(2) == 0 {
			f.Sources = append(f.Sources, source)
		}
	}
	return f
}
