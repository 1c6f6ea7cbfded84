package kernel

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

// A mirror adds up what a Follower says.
type mirror struct {
	*Follower
	t *testing.T

	mu      sync.Mutex
	state   Change
	sent    map[uint16]int
	refusal error
	check   func(Change) // sees each change
}

func addNIC(t *testing.T) {
	socktest.Prepare(t)
	testenv.IP(t, "link add nic up type veth peer name wire")
	testenv.IP(t, "link set wire up")
	testenv.IP(t, "addr add 10.0.0.100/24 dev nic")
}

func follow(t *testing.T) *mirror {
	m := &mirror{t: t, state: *newChange(), sent: map[uint16]int{}}
	var err error
	m.Follower, err = Follow(Config{Name: "nic", Apply: m.apply, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
		Sent: func(vlan uint16, packet []byte) {
			if packet[0] == 0x46 || packet[0] == 0x60 {
				m.locked(func() { m.sent[vlan]++ })
			}
		}})
	socktest.Must(t, err)
	t.Cleanup(m.Close)
	return m
}

func (m *mirror) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

func (m *mirror) apply(c Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.refusal != nil {
		return m.refusal
	}
	if m.check != nil {
		m.check(c)
	}
	maps.Copy(m.state.Groups, c.Groups)
	maps.Copy(m.state.MACs, c.MACs)
	if m.state.Mode = c.Mode; c.Links != nil {
		m.state.Links = c.Links
	}
	return nil
}

// describe lists what is wanted, but for the solicited-node groups.
func describe(c *Change) []string {
	var lines []string
	for key, f := range c.Groups {
		if !f.IsZero() && !strings.HasPrefix(key.Group.String(), "ff02::1:ff") {
			lines = append(lines, strings.TrimPrefix(fmt.Sprintf("vlan %d %v %v %v", key.VLAN, key.Group, f.Mode, f.Sources), "vlan 0 "))
		}
	}
	for mac, wanted := range c.MACs {
		if wanted {
			lines = append(lines, net.HardwareAddr(mac[:]).String())
		}
	}
	if c.Mode.Promiscuous {
		lines = append(lines, "promiscuous")
	}
	if c.Mode.AllMulticast {
		lines = append(lines, "all multicast")
	}
	slices.Sort(lines)
	return lines
}

func (m *mirror) wanted() (lines []string) {
	m.locked(func() { lines = describe(&m.state) })
	return lines
}

// expect waits until exactly this is wanted, and the Follower has no doubts left.
func (m *mirror) expect(want ...string) {
	m.t.Helper()
	slices.Sort(want)
	settled := func() bool {
		m.Follower.mu.Lock()
		defer m.Follower.mu.Unlock()
		return m.view.settled
	}
	for deadline := time.Now().Add(testenv.Patience); !slices.Equal(m.wanted(), want) || !settled(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			m.t.Fatalf("(-want +got):\n%s\n%s", cmp.Diff(want, m.wanted()), testenv.IP(m.t, "maddr"))
		}
	}
}

func (m *mirror) expectLink(vlan uint16, what string, holds func(hostside.LinkState) bool) {
	m.t.Helper()
	testenv.WaitFor(m.t, what, func() (ok bool) {
		m.locked(func() { ok = holds(m.state.Links[vlan]) })
		return ok
	})
}

func TestGroupsAndSourceFiltersAreFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	socktest.Open(t, "wire", "239.9.9.9").Join()
	early := socktest.Open(t, "nic", "239.1.1.1").Join()
	m := follow(t)
	if got := m.wanted(); !slices.Contains(got, "239.1.1.1 exclude []") {
		t.Fatalf("Follow returned with %q", got)
	}
	early.Leave()
	for _, c := range []struct{ group, a, b, twoIncluders string }{
		{"239.1.1.2", "10.0.0.1", "10.0.0.2", "include [10.0.0.1 10.0.0.2]"},
		{"ff15::2", "2001:db8::1", "2001:db8::2", "exclude []"}, // the kernel does not tell
	} {
		open := func() *socktest.Socket { return socktest.Open(t, "nic", c.group) }
		expect := func(filter string) { t.Helper(); m.expect(c.group + " " + filter) }
		both := open().Join(c.a, c.b)
		expect(fmt.Sprintf("include [%s %s]", c.a, c.b))
		everyone := open().Join()
		expect("exclude []")
		both.Leave()
		everyone.Block(c.a, c.b)
		expect(fmt.Sprintf("exclude [%s %s]", c.a, c.b))
		first := open().Join(c.a)
		expect(fmt.Sprintf("exclude [%s]", c.b))
		everyone.Leave()
		expect(fmt.Sprintf("include [%s]", c.a))
		second := open().Join(c.b)
		expect(c.twoIncluders)
		socktest.Must(t, errors.Join(first.Close(), second.Close()))
		m.expect()
	}
	testenv.WaitFor(t, "the kernel's reports", func() (seen bool) {
		m.locked(func() { seen = m.sent[0] > 0 })
		return seen
	})
}

func TestANewerAnySourceJoinHidesNoSourceFilter(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	socktest.Open(t, "nic", "232.1.1.1").Join("10.0.0.1")
	socktest.Open(t, "nic", "ff3e::1").Join("2001:db8::1")
	want := []string{"232.1.1.1 include [10.0.0.1]", "ff3e::1 include [2001:db8::1]", "239.1.1.1 exclude []", "ff15::1 exclude []"}
	m := follow(t)
	for _, netdev := range []string{"nic", "lo"} {
		socktest.Open(t, netdev, "239.1.1.1").Join()
		socktest.Open(t, netdev, "ff15::1").Join()
		socktest.Must(t, m.Refresh())
		m.expect(want...)
	}
}

// A reverse-path check refuses every stranger, which must not pass for INCLUDE mode.
func TestReversePathFilterDoesNotNarrowAGroup(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	socktest.Sysctl(t, "ipv4/conf/nic/rp_filter", "1")
	socktest.Open(t, "nic", "239.1.1.1").Join("198.51.100.1", "198.51.100.2")
	socktest.Open(t, "nic", "239.1.1.1").Join()
	follow(t).expect("239.1.1.1 exclude []")
}

func TestJoinsWithoutAReportAreNoticed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	socktest.Sysctl(t, "ipv4/igmp_link_local_mcast_reports", "0")
	socktest.Sysctl(t, "ipv4/conf/nic/force_igmp_version", "2")
	m := follow(t)
	socktest.Open(t, "nic", "224.0.0.251").Join("10.0.0.1")
	m.expect("224.0.0.251 include [10.0.0.1]")
	socktest.Open(t, "nic", "224.0.0.251").Join()
	m.expect("224.0.0.251 exclude []")
	testenv.IP(t, "link set wire down")
	socktest.Open(t, "nic", "ff15::1").Join()
	m.expect("224.0.0.251 exclude []", "ff15::1 exclude []")
	testenv.IP(t, "link set nic down")
	socktest.Open(t, "nic", "239.1.1.1").Join()
	testenv.WaitFor(t, "a join while down", func() bool { return slices.Contains(m.wanted(), "239.1.1.1 exclude []") })
	testenv.IP(t, "link set wire up")
	testenv.IP(t, "link set nic up")
	m.expect("224.0.0.251 exclude []", "ff15::1 exclude []", "239.1.1.1 exclude []")
}

func TestLinkLayerAddressesAreFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	m := follow(t)
	socktest.Open(t, "nic", "239.1.1.1").Join()
	socktest.Open(t, "nic", "239.129.1.1").Join()
	groups := []string{"239.1.1.1 exclude []", "239.129.1.1 exclude []"}
	m.expect(groups...)
	testenv.IP(t, "maddr add 01:1b:19:00:00:00 dev nic")
	tap := socktest.OpenTap(t, "nic").Ask(unix.PACKET_MR_MULTICAST, 1, 0, 0x5e, 1, 1, 1)
	m.expect(append(groups, "01:1b:19:00:00:00", "01:00:5e:01:01:01")...)
	socktest.Must(t, tap.Close())
	testenv.IP(t, "maddr del 01:1b:19:00:00:00 dev nic")
	m.expect(groups...)

	// A device that is not followed still gets its groups, by their MACs.
	testenv.IP(t, "link add guest link nic up type macvlan")
	socktest.Open(t, "guest", "239.2.2.2").Join()
	testenv.WaitFor(t, "the macvlan's group", func() bool { return slices.Contains(m.wanted(), "01:00:5e:02:02:02") })
}

func TestPromiscuityIsFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	m := follow(t)
	for want, ways := range map[string]struct {
		flag string
		kind uint16
	}{"promiscuous": {"promisc", unix.PACKET_MR_PROMISC}, "all multicast": {"allmulticast", unix.PACKET_MR_ALLMULTI}} {
		testenv.IP(t, "link set nic", ways.flag, "on")
		m.expect(want)
		testenv.IP(t, "link set nic", ways.flag, "off")
		m.expect()
		tap := socktest.OpenTap(t, "nic").Ask(ways.kind) // as tcpdump does
		m.expect(want)
		socktest.Must(t, tap.Close())
		m.expect()
	}
}

func TestLinkChangesAreFollowed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	m := follow(t)
	testenv.IP(t, "link set nic mtu 1400 address 02:00:00:00:00:09")
	testenv.IP(t, "addr add 2001:db8::9/64 dev nic")
	m.expectLink(0, "the new settings", func(s hostside.LinkState) bool {
		return s.Up && s.MTU == 1400 && s.HardwareAddr[5] == 9 && slices.Contains(s.Addrs, netip.MustParsePrefix("2001:db8::9/64"))
	})
	testenv.IP(t, "link set wire down")
	m.expectLink(0, "the carrier to go", func(s hostside.LinkState) bool { return !s.Up })

	socktest.Open(t, "nic", "239.1.1.1").Join()
	testenv.IP(t, "link set nic down")
	testenv.IP(t, "link set nic name renamed up")
	socktest.Open(t, "renamed", "239.1.1.2").Join()
	m.expect("239.1.1.1 exclude []", "239.1.1.2 exclude []")

	testenv.IP(t, "link del renamed")
	m.expect("all multicast")
	addNIC(t)
	m.expectLink(0, "the interface to return", func(s hostside.LinkState) bool { return s.Up && s.MTU == 1500 })
	m.locked(func() { clear(m.sent) })
	socktest.Open(t, "nic", "239.1.1.3").Join()
	m.expect("239.1.1.3 exclude []")
	testenv.WaitFor(t, "the new interface's reports", func() (seen bool) {
		m.locked(func() { seen = m.sent[0] > 0 })
		return seen
	})
}

func TestRefusedChangeIsOfferedAgain(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	m, refusal := follow(t), errors.New("refused")
	m.locked(func() { m.refusal = refusal })
	socktest.Open(t, "nic", "239.1.1.1").Join()
	if err := m.Refresh(); !errors.Is(err, refusal) || !errors.Is(m.Err(), refusal) {
		t.Fatalf("Refresh = %v", err)
	}
	m.locked(func() { m.refusal = nil })
	m.expect("239.1.1.1 exclude []")
	socktest.Must(t, m.Err())
}

func TestUnreadableListOpensTheFilter(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	socktest.Open(t, "nic", "239.1.1.1").Join()
	m := follow(t)
	m.expect("239.1.1.1 exclude []")
	swap := func(read func([]byte, int64) (int, error)) func([]byte, int64) (int, error) {
		m.Follower.mu.Lock()
		defer m.Follower.mu.Unlock()
		m.view.igmp.read, read = read, m.view.igmp.read
		return read
	}
	working := swap(func([]byte, int64) (int, error) { return 0, unix.ENOMEM })
	testenv.WaitFor(t, "the filter to open", func() bool { return slices.Equal(m.wanted(), []string{"239.1.1.1 exclude []", "all multicast"}) })
	swap(working)
	m.expect("239.1.1.1 exclude []")
}

// The real lists, several pages long, are read while other groups come and go.
func TestChurnNeverNarrowsAWantedGroup(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addNIC(t)
	var want []string
	for i := range 250 {
		for _, group := range []string{fmt.Sprintf("239.1.1.%d", i+1), fmt.Sprintf("ff15::1:%x", i+1)} {
			socktest.Open(t, "nic", group).Join()
			want = append(want, group+" exclude []")
		}
	}
	m := follow(t)
	m.expect(want...)
	m.locked(func() {
		m.check = func(c Change) {
			for key, f := range c.Groups {
				if slices.Contains(want, key.Group.String()+" exclude []") {
					t.Errorf("%v became %v", key.Group, f)
				}
			}
		}
	})
	var reader sync.WaitGroup
	done := make(chan struct{})
	reader.Go(func() {
		defer close(done)
		for range 200 {
			if err := m.Refresh(); err != nil {
				t.Error(err)
			}
		}
	})
	other4, other6, narrow := socktest.Open(t, "nic", "239.2.2.2"), socktest.Open(t, "nic", "ff15::2:2"), socktest.Open(t, "nic", "ff15::1:1")
	for reading := true; reading; {
		other4.Join().Leave()
		other6.Join().Leave()
		narrow.Join("2001:db8::1").Leave()
		select {
		case <-done:
			reading = false
		default:
		}
	}
	reader.Wait()
	m.expect(want...)
}
