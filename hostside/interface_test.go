package hostside_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/internal/testenv"
)

func TestMembershipsAreReportedWhenTheLinkReturns(t *testing.T) {
	flap := func(r *rig) {
		r.hold("G", "EX")
		r.query(r.newest, "", time.Second)
		r.changeLink(func(s *hostside.LinkState) { s.Up = false })
		r.set("X", "IN a")
		r.expectFilter("X", "IN a")
		r.expectSilence()
		r.changeLink(func(s *hostside.LinkState) { s.Up = true })
	}
	inNewest(t, func(r *rig) {
		flap(r)
		r.expectChange("TO_EX G, ALLOW X a")
	})
	inOlder(t, func(r *rig) {
		flap(r)
		r.expect(0, "report G", "report X")
	})
}

func TestReportsComeFromNoAddressUntilThereIsOne(t *testing.T) {
	inNewest(t, func(r *rig) {
		setAddrs := func(names ...string) {
			r.changeLink(func(s *hostside.LinkState) { s.Addrs = r.prefixes(names...) })
		}
		expectFrom := func(source string) {
			r.t.Helper()
			packets := r.after(time.Second)
			r.equal("reports", len(packets), 2)
			r.equal("source", r.nameOf(packets[0].src), source)
		}
		setAddrs("2001:db8::10") // of no use to IGMP or to MLD
		r.set("G", "EX")
		expectFrom("none")
		setAddrs("2001:db8::10", "self")
		expectFrom("self")
		setAddrs("self", "peer")
		r.expectSilence()
		setAddrs("peer")
		expectFrom("peer")
		r.changeLink(func(s *hostside.LinkState) { s.HardwareAddr = net.HardwareAddr{2, 0, 0, 0, 0, 1} })
		expectFrom("peer")
	})
}

func TestBusyLinkDelaysAndNeverLosesAReport(t *testing.T) {
	inNewest(t, func(r *rig) {
		groups := r.run("G", 5000)
		r.link.SetRoom(0)
		r.must(r.user.Set(r.anySource(groups)...))
		r.expectSilence()
		var packets []decoded
		for range 200 {
			r.link.SetRoom(1)
			packets = append(packets, r.after(100*time.Millisecond)...)
		}
		got, _ := named(packets)
		r.equal("records", len(got), 2*len(groups))
		r.equal("groups", len(sortedSet(got)), len(groups))
		r.equal("counted", r.status().Counters.Sent.Reports, uint64(len(packets)))
		r.equal("found busy", r.status().Counters.LinkBusy > 0, true)
		r.equal("timers", r.clock.Timers(), 0)
	})
}

func TestAnswerOvertakesALongRunOfJoins(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("X", "IN a")
		r.link.SetRoom(0)
		r.must(r.user.Set(r.anySource(r.run("G", 20_000))...))
		r.expect(0)
		r.query(r.newest, "X", 0)
		r.link.SetRoom(17)
		packets := r.after(time.Second)
		r.equal("the packet after two bursts", r.text(packets[16]), "IS_IN X a")
	})
}

func TestWaitingReportsAreRebuiltForASmallerMTU(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.link.SetRoom(0)
		r.must(r.user.Set(r.anySource(r.run("G", 500))...))
		r.expectSilence()
		r.changeLink(func(s *hostside.LinkState) { s.MTU = 1280 })
		r.link.SetRoom(-1)
		got, _ := named(r.after(2 * time.Second))
		r.equal("groups", sortedSet(got), r.run("G", 500))
	})
}

// A hookedLink lets a test step into a Link's methods.
type hookedLink struct {
	*hosttest.Link
	beforeSend, beforeFilters func() error
}

func (l *hookedLink) SendControl(packets [][]byte) (int, error) {
	if l.beforeSend != nil {
		if err := l.beforeSend(); err != nil {
			return 0, err
		}
	}
	return l.Link.SendControl(packets)
}

func (l *hookedLink) SetFilters(changes []hostside.FilterChange) error {
	if l.beforeFilters != nil {
		if err := l.beforeFilters(); err != nil {
			return err
		}
	}
	return l.Link.SetFilters(changes)
}

// hook moves the rig to an interface with a hookedLink.
func (r *rig) hook() *hookedLink {
	link := &hookedLink{Link: hosttest.NewLink(r.prefixes("self")...)}
	ifc, err := r.host.AddInterface(link, hostside.InterfaceConfig{Name: "hooked"})
	r.must(err)
	r.link, r.ifc = link.Link, ifc
	return link
}

func TestFilterIsSetBeforeTheReportAndDelaysNoAnswer(t *testing.T) {
	inNewest(t, func(r *rig) {
		link := r.hook()
		r.hold("G", "EX")
		link.beforeFilters = func() error {
			r.query(r.newest, "", time.Second)
			r.expect(time.Second, "IS_EX G")
			return nil
		}
		r.set("H", "EX")
		r.equal("answers", r.status().Counters.Received.Queries, uint64(1))
		r.expectChange("TO_EX H")
	})
}

func TestSendingBlocksNeitherJoinsNorReceiving(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	link := r.hook()
	link.beforeSend = func() error {
		link.beforeSend = nil
		r.set("H", "EX")
		r.query(r.newest, "G", 0)
		return nil
	}
	r.set("G", "EX")
	r.expect(0, "TO_EX G", "TO_EX H", "IS_EX G")
}

func TestSendErrorIsLoggedOnceAndRetried(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	link := r.hook()
	link.beforeSend = func() error { return errors.New("the card is gone") }
	r.set("G", "EX")
	r.expectSilence()
	r.equal("logged", strings.Count(r.log.String(), "the card is gone"), 1)
	link.beforeSend = nil
	r.expect(time.Second, "TO_EX G", "TO_EX G")
}

func TestCloseLeavesEveryGroup(t *testing.T) {
	test := func(want ...string) func(*rig) {
		return func(r *rig) {
			r.hold("G", "EX")
			r.query(r.newest, "", time.Second)
			r.must(r.host.Close())
			r.expect(0, want...)
			r.equal("left over", len(r.link.Filters())+len(r.host.Interfaces())+r.clock.Timers(), 0)
			r.refused(r.user.Join(r.ifc, r.addr("G")), hostside.ErrClosed)
			r.refused(r.link.SendData(nil), net.ErrClosed)
			r.must(errors.Join(r.host.Close(), r.host.RemoveInterface(r.ifc), r.user.Close()))
		}
	}
	inNewest(t, test("TO_IN G", "TO_IN G"))
	inOlder(t, test("leave G"))
}

func TestCloseWaitsForABusyLink(t *testing.T) {
	r := newRigWith(t, igmp, hostside.Config{CloseTimeout: testenv.Patience}, hostside.ProtocolConfig{})
	link := r.hook()
	r.hold("G", "EX")
	r.link.SetRoom(0)
	tries := 0
	link.beforeSend = func() error {
		if tries++; tries == 5 {
			r.link.SetRoom(-1)
		}
		return nil
	}
	r.must(r.host.RemoveInterface(r.ifc))
	r.expect(0, "TO_IN G", "TO_IN G")
	r.refused(r.user.Join(r.ifc, r.addr("G")), hostside.ErrClosed)
	r.equal("interfaces", len(r.host.Interfaces()), 1)
}

func TestOnlyItsHostRemovesAnInterface(t *testing.T) {
	r, other := newRig(t, igmp, hostside.ProtocolConfig{}), hostside.New(hostside.Config{})
	r.refused(other.RemoveInterface(r.ifc), hostside.ErrInvalid)
	r.refused(r.host.RemoveInterface(nil), hostside.ErrInvalid)
	r.set("G", "EX")
	r.expectChange("TO_EX G")
}

func TestCloseGivesUpOnAStuckLink(t *testing.T) {
	r := newRigWith(t, igmp, hostside.Config{CloseTimeout: time.Millisecond}, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	r.link.SetRoom(0)
	r.refused(r.host.Close(), os.ErrDeadlineExceeded)
	r.refused(r.link.SendData(nil), net.ErrClosed)
}

func TestAbandonIsSilent(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.set("G", "EX")
		r.must(errors.Join(r.host.Abandon(), r.user.Close()))
		r.expectSilence()
		r.expectFilter("G", "EX")
	})
}

func TestIdleHostRunsNoTimer(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.equal("timers", r.clock.Timers(), 0)
		r.hold("G", "EX")
		r.query(r.newest, "", time.Second)
		r.settle()
		r.equal("timers", r.clock.Timers(), 0)
	})
}

func TestBadInterfaceConfigIsRefused(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	for _, cfg := range []hostside.InterfaceConfig{
		{Name: "eth"},
		{IPv4: hostside.ProtocolConfig{Version: hostside.MLDv1}},
		{IPv6: hostside.ProtocolConfig{Version: hostside.IGMPv3}},
		{IPv6: hostside.ProtocolConfig{Version: 9}},
		{IPv4: hostside.ProtocolConfig{Level: 9}},
		{IPv4: hostside.ProtocolConfig{Robustness: -1}},
		{IPv4: hostside.ProtocolConfig{Robustness: 8}},
		{IPv4: hostside.ProtocolConfig{UnsolicitedReportInterval: -1}},
	} {
		_, err := r.host.AddInterface(hosttest.NewLink(), cfg)
		r.refused(err, hostside.ErrInvalid)
	}
}

func TestLevelsAndVersionsReadAsText(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	var cfg hostside.ProtocolConfig
	r.must(errors.Join(cfg.Level.UnmarshalText([]byte("2l")), cfg.Version.UnmarshalText([]byte("mldv1"))))
	r.equal("read", cfg, hostside.ProtocolConfig{Level: hostside.Level2L, Version: hostside.MLDv1})
	r.refused(cfg.Level.UnmarshalText([]byte("3")), hostside.ErrInvalid)
	r.refused(cfg.Version.UnmarshalText([]byte("IGMPv4")), hostside.ErrInvalid)
}

func TestGroupStatus(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("H", "EX")
		r.setFor(r.host.NewExternalOwner("kernel"), "G", "IN a")
		r.setFor(r.host.NewExternalOwner("kernel"), "H", "EX")
		r.query(r.newest, "H", 0)
		r.expect(0, "IS_EX H")
		now := r.clock.Now()
		r.set("K", "EX")
		r.set("K", "IN") // in the table until its leave is sent, but not a membership
		r.equal("groups", slices.Collect(r.ifc.Groups()), []hostside.GroupStatus{
			{Group: r.addr("G"), Filter: r.filter("IN a"), Owners: []string{"kernel"}},
			{Group: r.addr("H"), Filter: r.filter("EX"), Owners: []string{"user", "kernel"}, LastReport: now, LastQuery: now},
		})
		r.equal("count", r.status().Groups, 2)
	})
}

func TestWatchSeesEveryMessage(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	var lines []string
	stop := r.ifc.Watch(func(m hostside.Message) { lines = append(lines, m.String()) })
	r.query(r.older, "G", time.Second)
	r.settle()
	r.link.Deliver(r.generalQueryPacket(nil)[:30])
	stop()
	r.query(r.older, "G", time.Second)
	r.equal("seen", lines, []string{
		"received 192.0.2.1 > 239.1.1.1 IGMPv2 query 239.1.1.1, respond in 1s",
		"sent 192.0.2.10 > 224.0.0.22 IGMPv3 report IS_EX 239.1.1.1",
		"ignored (truncated) 192.0.2.1 > 224.0.0.1 unreadable, 30 bytes",
	})
}

// The only test on the system's clock; it is meant for the race detector.
func TestConcurrentUse(t *testing.T) {
	r := &rig{protocol: igmp, t: t, host: hostside.New(hostside.Config{CloseTimeout: testenv.Patience})}
	r = r.addInterface("eth", hostside.ProtocolConfig{UnsolicitedReportInterval: time.Millisecond})
	var wg sync.WaitGroup
	for i := range 4 {
		wg.Go(func() {
			for range 50 {
				owner := r.host.NewOwner(fmt.Sprint(i))
				err := owner.Set(r.anySource(r.run("G", 50*(i+1)))...)
				r.query(r.newest, "G a", 0)
				r.query(r.newest, "", 0)
				r.ifc.Watch(func(hostside.Message) { r.ifc.Status() })()
				if len(slices.Collect(r.ifc.Groups())) < len(owner.Memberships()) {
					t.Error("the interface lacks an owner's groups")
				}
				if err := errors.Join(err, owner.Close()); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	r.user = r.host.NewOwner("user")
	r.set("X", "IN a")
	testenv.WaitFor(t, "the report", func() bool {
		status, _ := r.ifc.Group(r.addr("X"))
		return !status.LastReport.IsZero()
	})
	r.must(r.host.Close())
	r.equal("filters", len(r.link.Filters()), 0)
}

type unstartableLink struct{ hostside.Link }

func (unstartableLink) Start(hostside.Receiver) error { return os.ErrPermission }

func TestInterfaceIsNotAddedOnFailure(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	add := func(link hostside.Link) error {
		_, err := r.host.AddInterface(link, hostside.InterfaceConfig{Name: "new"})
		return err
	}
	r.refused(add(nil), hostside.ErrInvalid)
	r.refused(add(unstartableLink{}), os.ErrPermission)
	r.equal("interfaces", len(r.host.Interfaces()), 1)
	r.must(r.host.Close())
	r.refused(add(hosttest.NewLink()), hostside.ErrClosed)
}
