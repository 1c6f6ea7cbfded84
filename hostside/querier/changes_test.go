package querier_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

// A reader loops over Changes, but only while the test waits in take.
type reader struct {
	*rig
	changes chan querier.Change
}

// withReader runs test in a bubble, where it is known when the reader has caught up.
func withReader(t *testing.T, test func(reader)) {
	for _, version := range newest {
		t.Run(version.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := reader{startRig(t, querier.Config{Version: version}), make(chan querier.Change)}
				r.clock.Advance(0)
				r.hear("IS_EX H a")
				go func() {
					defer close(r.changes)
					for change := range r.Changes(t.Context()) {
						r.changes <- change
					}
				}()
				r.expectTold("querier self", "H exclude a")
				test(r)
			})
		})
	}
}

// take returns what the reader has been told, but for the routers' own groups.
func (r reader) take() (changes []querier.Change) {
	for {
		synctest.Wait()
		select {
		case c := <-r.changes:
			if c.Group == nil || !c.Group.Addr.IsLinkLocalMulticast() {
				changes = append(changes, c)
			}
		default:
			return changes
		}
	}
}

func (r reader) expectTold(want ...string) {
	r.t.Helper()
	var got []string
	for _, c := range r.take() {
		if c.Election != nil {
			got = append(got, fmt.Sprint(c.Election.Role, " ", r.name(c.Election.Addr)))
			continue
		}
		text := fmt.Sprint(r.name(c.Group.Addr), " ", c.Group.Filter.Mode)
		for _, source := range c.Group.Filter.Sources {
			text += " " + r.name(source)
		}
		got = append(got, text)
	}
	r.equal("told", got, want)
}

func TestChangesTellOfFiltersAndElections(t *testing.T) {
	withReader(t, func(r reader) {
		for _, step := range []struct {
			heard string
			told  []string
		}{
			{"ALLOW G a", []string{"G include a"}},
			{"IS_IN G a", nil},
			{"IS_EX G b", []string{"G exclude b"}},
			{"ALLOW G c", nil},
			{"report G", []string{"G exclude"}},
			{"leave G", nil},
		} {
			r.hear(step.heard)
			r.expectTold(step.told...)
		}
		r.after(2 * s)
		r.expectTold("G include")
		r.yield()
		r.expectTold("non-querier low")
		r.after(255 * s)
		r.expectTold("querier self")
		r.after(15 * s)
		r.expectTold("H include")
		r.must(r.Close())
		_, open := <-r.changes
		r.equal("the loop goes on after Close", open, false)
	})
}

func TestStalledReaderHoldsUpAndPilesUpNothing(t *testing.T) {
	withReader(t, func(r reader) {
		r.hear("ALLOW X a")
		synctest.Wait() // the reader is stuck with that one
		r.flood(wire.IsExclude, r.run("H", 5000))
		r.after(300 * s)
		r.hear("ALLOW G a", "ALLOW G b")
		r.equal("general queries", r.Status().Counters.GeneralQueries, uint64(4))
		told := r.take()
		r.equal("told: X twice, G, and the end of H", len(told), 4)
	})
}

func TestChangesEndWithTheContextOrTheLoop(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		for range r.Changes(context.Background()) {
			break
		}
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		told := 0
		for range r.Changes(ctx) {
			told++
			cancel()
		}
		r.equal("told", told, 1)
	})
}

func TestGroupsAreListedInOrderWithoutTheLock(t *testing.T) {
	in(t, newest, defaults, func(r *rig) {
		want := r.run("G", 600)
		backwards := slices.Clone(want)
		slices.Reverse(backwards)
		r.flood(wire.IsExclude, backwards)
		var got []netip.Addr
		for g := range r.Groups() {
			r.hear("IS_EX G")
			if !g.Addr.IsLinkLocalMulticast() {
				got = append(got, g.Addr)
			}
		}
		r.equal("in order", slices.Equal(got, want), true)
	})
}

// Three real hosts change their filters at random. The table must never lack what one
// of them wants, must come to exactly their merge, and the reader must keep in step.
func TestTableFollowsRandomHosts(t *testing.T) {
	withReader(t, func(r reader) {
		random, sources := rand.New(rand.NewPCG(3, 4)), r.run("a", 5)
		hosts := r.attachHosts(3)
		var told hostside.Filter
		wanted := make([]hostside.Filter, len(hosts))
		check := func(exact bool) {
			g, _ := r.Group(r.addr("G"))
			for _, c := range r.take() {
				if c.Group.Addr == r.addr("G") {
					told = c.Group.Filter
				}
			}
			r.equal("the reader's filter", told, g.Filter)
			for _, source := range sources {
				want := slices.ContainsFunc(wanted, func(f hostside.Filter) bool { return f.Admits(source) })
				if got := g.Filter.Admits(source); want && !got || exact && got != want {
					r.t.Fatalf("the table has %v, but the hosts want %v", g.Filter, wanted)
				}
			}
		}
		for step := range 600 {
			i := random.IntN(len(hosts))
			wanted[i] = hostside.Filter{Mode: hostside.Mode(random.IntN(3) / 2)}
			for _, source := range sources[1:] { // the first stands for all the others
				if random.IntN(3) == 0 {
					wanted[i].Sources = append(wanted[i].Sources, source)
				}
			}
			r.must(hosts[i](wanted[i]))
			r.clock.Advance(0)
			check(false)
			r.clock.Advance(time.Duration(random.IntN(3000)) * ms)
			check(false)
			if step%10 == 0 {
				r.clock.Advance(600 * s)
				check(true)
			}
		}
	})
}

// attachHosts puts more hosts on the network, and returns how to set each one's filter for G.
func (r *rig) attachHosts(n int) (setters []func(hostside.Filter) error) {
	forward := func(from *hostside.Interface, to *hosttest.Link) {
		from.Watch(func(m hostside.Message) {
			if m.Sent {
				to.Deliver(m.Packet)
			}
		})
	}
	for i, addr := range r.run("peer", n) {
		host, link := hostside.New(hostside.Config{Clock: r.clock, Rand: rand.NewPCG(uint64(i), 9)}), hosttest.NewLink(netip.PrefixFrom(addr, 24))
		ifc, err := host.AddInterface(link, hostside.InterfaceConfig{})
		r.must(err)
		forward(ifc, r.link)
		forward(r.ifc, link)
		owner := host.NewOwner("user")
		setters = append(setters, func(f hostside.Filter) error {
			return owner.Set(hostside.Membership{Interface: ifc, Group: r.addr("G"), Filter: f})
		})
	}
	return setters
}
