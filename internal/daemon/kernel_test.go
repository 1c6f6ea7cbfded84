package daemon

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/kernel"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// netdevRig has a veth for its netdev, so the card sends the daemon's reports alone.
func netdevRig(t testing.TB) *rig {
	r := newRig(t, verilator.Config{})
	r.cfg.Netdev, r.cfg.MAC, r.cfg.Addrs = "nic", nil, nil
	socktest.Prepare(t)
	addNetdev(t)
	return r
}

func addNetdev(t testing.TB) {
	testenv.IP(t, "link add nic up type veth peer name peer")
	testenv.IP(t, "addr add 10.0.0.2/24 dev nic")
	testenv.IP(t, "link set peer up")
	socktest.WaitForIPv6(t, "nic")
}

func (r *rig) awaitVerdict(feed string, pass bool) {
	r.t.Helper()
	frames := cardtest.Frames(cardtest.Joins(r.t, feed)...)
	testenv.WaitFor(r.t, fmt.Sprintf("%s to pass: %v", feed, pass), func() bool { return len(r.Receive(frames...)) > 0 == pass })
}

func TestTheKernelsGroupsPassFromTheStart(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r := netdevRig(t)
	socktest.Open(t, "nic", "232.1.1.1").Join("10.0.0.5")
	socktest.Open(t, "nic", "232.1.1.2").Join() // Linux allows this
	testenv.IP(t, "maddr add 01:1b:19:00:00:00 dev nic")
	r.cfg.Strict = true
	feeds := cardtest.Frames(cardtest.Joins(t, "10.0.0.5@232.1.1.1", "10.0.0.6@232.1.1.2", "01:1b:19:00:00:00")...)
	for range 2 { // the second daemon takes over the table of the first
		if got := r.During(feeds, func() { r.start() }); uint64(len(got.Frames)) != got.FramesIn {
			t.Errorf("%d of %d frames passed", len(got.Frames), got.FramesIn)
		}
	}
	r.Drops("10.0.0.6@232.1.1.1", "01:80:c2:00:00:0e")
	testenv.IP(t, "maddr del 01:1b:19:00:00:00 dev nic")
	r.awaitVerdict("01:1b:19:00:00:00", false)
}

func TestNothingThatTheKernelHoldsIsLeft(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r := netdevRig(t)
	r.cfg.LeaveOnExit = true
	r.start()
	for i := range 20 {
		anySource, channel := fmt.Sprintf("239.1.1.%d", i), fmt.Sprintf("232.1.1.%d", i)
		r.join(anySource, "10.0.0.5@"+channel)
		socktest.Open(t, "nic", anySource).Join()
		socktest.Open(t, "nic", channel).Join("10.0.0.5")
		r.leave(anySource, "10.0.0.5@"+channel) // at once, before any poll
		r.Passes(anySource, "10.0.0.5@"+channel)
	}
	r.join("239.2.2.2", "239.3.3.3")
	socktest.Open(t, "nic", "239.2.2.2").Join()
	r.must(r.daemon.Close())
	r.AwaitRecord("vlan 0 TO_IN 239.3.3.3 []")
	for _, record := range r.Records() {
		if (strings.Contains(record, "TO_IN") || strings.Contains(record, "BLOCK")) && !strings.Contains(record, "239.3.3.3") {
			t.Errorf("the card sent %s", record)
		}
	}
}

func TestOurGroupIsReportedAgainWhenTheKernelLeavesIt(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r := netdevRig(t)
	r.cfg.IPv4.Robustness = 1 // so that no report is a repeat
	r.start().join("239.1.1.1")
	const report = "vlan 0 TO_EX 239.1.1.1 []"
	r.AwaitRecord(report)
	socket := socktest.Open(t, "nic", "239.1.1.1")
	for _, linger := range []bool{true, false} {
		r.Forget()
		if socket.Join(); linger {
			r.must(r.daemon.catchUp())
		}
		socket.Leave()
		r.AwaitRecord(report)
		r.Passes("239.1.1.1")
	}
	r.SentNoLeave()
}

func TestOurGroupsAreReportedWhenTheNetdevReturns(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r := netdevRig(t)
	r.start().join("239.1.1.1 vlan 5")
	ifc, err := r.daemon.Interface(5)
	r.must(err)
	for away, back := range map[string]func(){
		"link set peer down": func() { testenv.IP(t, "link set peer up") },
		"link del nic":       func() { r.awaitVerdict("239.7.7.7", true); addNetdev(t) },
	} {
		testenv.IP(t, away)
		testenv.WaitFor(t, "the link to go down", func() bool { return !ifc.LinkState().Up })
		r.Passes("239.1.1.1 vlan 5")
		r.Forget()
		back()
		r.AwaitRecord("vlan 5 TO_EX 239.1.1.1 []")
		r.awaitVerdict("239.7.7.7", false)
	}
}

func TestTheKernelsVLANGroupsPassOnTheirVLAN(t *testing.T) {
	r := newRig(t, verilator.Config{}).start()
	owner, key := r.daemon.host.NewExternalOwner(control.OwnerKernel), kernel.Key{VLAN: 100, Group: netip.MustParseAddr("239.1.1.1")}
	addrs := []netip.Prefix{netip.MustParsePrefix("10.0.100.2/24")}
	r.must(r.daemon.applyKernel(owner, kernel.Change{
		Groups: map[kernel.Key]hostside.Filter{key: {Mode: hostside.Exclude}},
		Links:  map[uint16]hostside.LinkState{0: {Up: true}, 100: {Up: true, Addrs: addrs}},
	}))
	r.Passes("239.1.1.1 vlan 100")
	r.Drops("239.1.1.1", "239.1.1.1 vlan 101")
	if ifc, err := r.daemon.Interface(100); err != nil || !slices.Equal(ifc.LinkState().Addrs, addrs) {
		t.Errorf("the VLAN's addresses are not the kernel's: %v", err)
	}
}
