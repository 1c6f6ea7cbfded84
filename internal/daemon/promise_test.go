package daemon

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/kernel"
	"example.com/mcnic/internal/testenv"
)

func TestTheKernelIsReadBeforeAnythingIsWithdrawn(t *testing.T) {
	r := smallRig(t).start()
	ifc, err := r.daemon.Interface(0)
	r.must(err)
	conn, err := r.daemon.Host().ListenUDP(0)
	r.must(err)
	// The kernel has joined group, and gives no sign of it.
	group, source := netip.MustParseAddr("239.1.1.0"), netip.MustParseAddr("10.0.0.9")
	external := r.daemon.host.NewExternalOwner(control.OwnerKernel)
	r.daemon.hooks.catchUp = append(r.daemon.hooks.catchUp, func() error {
		return external.Set(hostside.Membership{Interface: ifc, Group: group, Filter: hostside.Filter{Mode: hostside.Exclude}})
	})
	for _, withdraw := range []func() error{
		func() error { r.join(group.String() + " exclude 10.0.0.9"); return nil },
		func() error { return errors.Join(conn.JoinGroup(ifc, group), conn.LeaveGroup(ifc, group)) },
		func() error {
			return errors.Join(conn.JoinGroup(ifc, group), conn.ExcludeSourceSpecificGroup(ifc, group, source))
		},
		func() error {
			return errors.Join(conn.JoinSourceSpecificGroup(ifc, group, source), conn.LeaveSourceSpecificGroup(ifc, group, source))
		},
		func() error {
			return errors.Join(conn.JoinGroup(ifc, group), conn.SetMemberships(hostside.Membership{Group: group}))
		},
		func() error { return errors.Join(conn.JoinGroup(ifc, group), conn.Close()) },
	} {
		group = group.Next()
		r.must(withdraw())
		r.Passes("10.0.0.9@" + group.String())
	}
	r.join("239.2.2.2") // its report follows any other
	r.AwaitRecord("vlan 0 TO_EX 239.2.2.2 []")
	r.SentNoLeave()
	if slices.ContainsFunc(r.Records(), func(record string) bool { return strings.HasSuffix(record, "TO_EX 239.1.1.1 [10.0.0.9]") }) {
		t.Error("a report excludes a source that the kernel wants")
	}
}

type brokenLink struct{ hostside.Link }

func (brokenLink) Start(hostside.Receiver) error { return errors.New("planted") }

func TestAllMulticastPassesWhileTheKernelsChangeIsRefused(t *testing.T) {
	r := smallRig(t)
	broken := true
	r.cfg.Data = func(vlan uint16) hostside.Link {
		if vlan == 100 && broken {
			return brokenLink{}
		}
		return nil
	}
	r.start()
	owner, key := r.daemon.host.NewExternalOwner(control.OwnerKernel), kernel.Key{VLAN: 100, Group: netip.MustParseAddr("239.1.1.1")}
	change := kernel.Change{Groups: map[kernel.Key]hostside.Filter{key: {Mode: hostside.Exclude}}}
	if r.daemon.applyKernel(owner, change) == nil {
		t.Fatal("a VLAN was made without its data path")
	}
	r.Passes("239.1.1.1 vlan 100")
	broken = false
	r.must(r.daemon.applyKernel(owner, change))
	r.Passes("239.1.1.1 vlan 100")
	r.Drops("239.9.9.9")
}

func TestTheFilterStaysOpenWhileAProgramIsStillRejoining(t *testing.T) {
	r := smallRig(t).start()
	filter := anySource("239.1.1.1")
	filter.VLAN = 5
	r.must(r.listen(r.client, filter))
	r.must(r.daemon.Close())
	resume := make(chan struct{})
	r.cfg.Data = func(vlan uint16) hostside.Link {
		if vlan == 5 {
			<-resume
		}
		return hosttest.NewLink()
	}
	r.start()
	rejoined := make(chan error)
	go func() { rejoined <- r.listen(r.client, filter) }()
	testenv.WaitFor(t, "the request", func() bool { return r.daemon.programs.count() == 1 })
	inTime := time.Since(r.daemon.started) < returnTime
	time.Sleep(returnTime + returnQuiet)
	if inTime {
		r.Passes("239.1.1.1 vlan 5")
	}
	close(resume)
	r.must(<-rejoined)
	testenv.WaitFor(t, "the filter", r.Filtering)
	r.Passes("239.1.1.1 vlan 5")
}

// A program remembers a change for the next daemon only if its connection ends.
func TestAStoppingDaemonDoesNotRefuseAProgram(t *testing.T) {
	r := smallRig(t).start()
	r.daemon.programs.stop()
	r.must(r.daemon.host.Abandon())
	answer := make(chan error)
	go func() { answer <- r.listen(r.client, anySource("239.1.1.1")) }()
	testenv.WaitFor(t, "the request", func() bool { return r.daemon.programs.count() == 1 })
	r.must(r.daemon.Close())
	if err := <-answer; !errors.Is(err, control.ErrDisconnected) {
		t.Errorf("the answer is %v", err)
	}
}

func TestNoReportIsSentFromHalfTheJoins(t *testing.T) {
	r := smallRig(t).start()
	r.join("10.0.0.9@239.1.1.1", "239.2.2.2 vlan 5")
	r.cfg.FileJoins = cardtest.Joins(t, "239.1.1.1 exclude 10.0.0.9")
	r.cfg.Data = func(vlan uint16) hostside.Link {
		if vlan == 5 { // between the file's joins and the stored ones
			time.Sleep(200 * time.Millisecond)
		}
		return nil
	}
	r.start().AwaitRecord("vlan 0 TO_EX 239.1.1.1 []")
	if slices.Contains(r.Records(), "vlan 0 TO_EX 239.1.1.1 [10.0.0.9]") {
		t.Error("a report excludes the source of a stored join")
	}
}

// A program gives up on a daemon that hangs, and joins again on a new connection.
func TestAProgramThatGivesUpOnARequestHasTimeToReturn(t *testing.T) {
	r := smallRig(t)
	hung, resume := make(chan struct{}), make(chan struct{})
	r.cfg.Data = func(vlan uint16) hostside.Link {
		if vlan == 5 {
			close(hung)
			<-resume
		}
		return nil
	}
	r.start()
	r.must(r.listen(r.client, anySource("239.1.1.1"), anySource("239.2.2.2")))
	go func() {
		<-hung
		r.client.Close()
	}()
	if err := r.listen(r.client, control.Filter{Group: netip.MustParseAddr("239.3.3.3"), VLAN: 5, Mode: control.Exclude}); err == nil {
		t.Fatal("the daemon did not hang")
	}
	r.client.Close() // returns once the socket is closed
	resumed := time.Now()
	close(resume)
	time.Sleep(returnTime / 10)
	r.must(r.listen(r.dial(), anySource("239.1.1.1")))
	inTime := time.Since(resumed) < returnTime

	r.AwaitRecord("vlan 0 TO_IN 239.2.2.2 []")
	r.Drops("239.2.2.2")
	r.Passes("239.1.1.1")
	if inTime && slices.Contains(r.Records(), "vlan 0 TO_IN 239.1.1.1 []") {
		t.Error("a group was left between the two connections")
	}
}
