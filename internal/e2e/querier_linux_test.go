package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// The scenarios spend their time waiting for protocol timers, so all of them run at
// once, however few cores there are. Each has its own namespace and card.
func TestQuerierOnALinuxNetwork(t *testing.T) {
	t.Parallel()
	var scenarios sync.WaitGroup
	for name, scenario := range map[string]func(*site){
		"HostsLeave":        hostsLeave,
		"HostsFallSilent":   hostsFallSilent,
		"WinsElection":      winsElection,
		"LosesAndTakesOver": losesAndTakesOver,
		"KeepsFeedsFlowing": keepsFeedsFlowing,
	} {
		scenarios.Go(func() {
			t.Run(name, func(t *testing.T) {
				if testenv.InNamespace(t) {
					testenv.NeedTUN(t)
					socktest.Prepare(t)
					scenario(newSite(t, stoppedTime(verilator.Config{Wire: "wire", Netdev: "nic"})))
				}
			})
		})
	}
	scenarios.Wait()
}

// addSwitch makes the bridge "switch", whose addresses end in last, and plugs the
// card in. It has no querier unless the options say so.
func (s *site) addSwitch(last int, options string) {
	testenv.IP(s.t, "link add switch type bridge mcast_igmp_version 3 mcast_mld_version 2 mcast_query_use_ifaddr 1", options)
	s.addressed("switch", last)
	testenv.IP(s.t, "link set wire master switch")
	testenv.IP(s.t, "link set switch up")
}

func (s *site) addressed(netdev string, last int) {
	testenv.IP(s.t, "link set", netdev, "addrgenmode none")
	testenv.IP(s.t, fmt.Sprintf("addr add 10.0.0.%d/24 dev %s", last, netdev))
	testenv.IP(s.t, fmt.Sprintf("addr add fe80::%d/64 dev %s", last, netdev))
}

// addHost plugs a Linux host into the switch, at the port of its name and "-port".
func (s *site) addHost(name string, last int) {
	testenv.IP(s.t, "link add", name, "type veth peer name", name+"-port")
	s.addressed(name, last)
	testenv.IP(s.t, "link set", name+"-port", "master switch up")
	testenv.IP(s.t, "link set", name, "up")
	socktest.WaitForIPv6(s.t, name)
}

// A linuxHost is forced to one version, and has joined one group.
type linuxHost struct {
	name   string
	socket *socktest.Socket
	entry  string // what it should put in the table
}

// addLinuxHosts returns one host for each version, IGMPv1 first, on a switch that
// does not snoop. It waits until all are in the table.
func (s *site) addLinuxHosts() (hosts []linuxHost) {
	s.addSwitch(3, "mcast_snooping 0")
	for i, h := range []struct{ version, group, mode, sources string }{
		{"IGMPv1", "239.1.1.1", "exclude", ""},
		{"IGMPv2", "239.1.1.2", "exclude", ""},
		{"IGMPv3", "232.1.1.3", "include", "10.9.0.5 10.9.0.6"},
		{"MLDv1", "ff15::1", "exclude", ""},
		{"MLDv2", "ff15::2", "exclude", "2001:db8::9"},
	} {
		name, sources := strings.ToLower(h.version), strings.Fields(h.sources)
		protocol, number, _ := strings.Cut(name, "v")
		family, reporter := "ipv4", fmt.Sprint("10.0.0.", 11+i)
		if protocol == "mld" {
			family, reporter = "ipv6", fmt.Sprint("fe80::", 11+i)
		}
		s.addHost(name, 11+i)
		socktest.Sysctl(s.t, fmt.Sprintf("%s/conf/%s/force_%s_version", family, name, protocol), number)
		socket := socktest.Open(s.t, name, h.group)
		if h.mode == "include" {
			socket.Join(sources...)
		} else {
			socket.Join().Block(sources...)
		}
		hosts = append(hosts, linuxHost{name, socket, fmt.Sprintf("%s %s %v %s %s", h.group, h.mode, sources, h.version, reporter)})
	}
	s.awaitListeners(entriesOf(hosts)...)
	return hosts
}

func entriesOf(hosts []linuxHost) (entries []string) {
	for _, h := range hosts {
		entries = append(entries, h.entry)
	}
	return entries
}

// The membership interval is longer than the test waits, so only a leave removes a
// group. IGMPv1 has none.
func hostsLeave(s *site) {
	s.start("--querier", "--querier-interval", "100s", "--querier-response-interval", "1s", "--querier-last-member-interval", "200ms")
	hosts := s.addLinuxHosts()
	for _, h := range hosts {
		h.socket.Close()
	}
	s.awaitListeners(hosts[0].entry)
}

func hostsFallSilent(s *site) {
	s.start(quickQuerier...)
	hosts := s.addLinuxHosts()
	hosts[0].socket.Leave() // in silence; its 12 s to expire pass meanwhile

	// More reports than a join makes, so the rest are answers.
	reports, latest := map[string]int{}, map[string]time.Time{}
	testenv.WaitFor(s.t, "each host to answer queries", func() bool {
		for entry, l := range s.listeners() {
			if l.LastReport.After(latest[entry]) {
				reports[entry], latest[entry] = reports[entry]+1, l.LastReport
			}
		}
		return !slices.ContainsFunc(hosts[1:], func(h linuxHost) bool { return reports[h.entry] <= 4 })
	})
	for _, h := range hosts[1:] {
		testenv.IP(s.t, "link set", h.name+"-port", "nomaster")
	}
	s.awaitListeners()
}

// The bridge asks each second.
const bridgeQuerier = "mcast_querier 1 mcast_startup_query_interval 100 mcast_query_interval 100 mcast_query_response_interval 50"

// awaitElected waits until both protocols name the router whose addresses end in
// last, and that router has sent three queries while the other has sent none.
func (s *site) awaitElected(last int, role string) {
	s.t.Helper()
	addrs := [2]netip.Addr{netip.MustParseAddr(fmt.Sprint("10.0.0.", last)), netip.MustParseAddr(fmt.Sprint("fe80::", last))}
	var since [2]struct{ winner, loser uint64 }
	testenv.WaitFor(s.t, fmt.Sprint(addrs, " alone to query"), func() bool {
		done := true
		for i, p := range s.protocols() {
			winner, loser := p.Sent.Queries, p.Received.Queries
			if role != control.RoleQuerier {
				winner, loser = loser, winner
			}
			if p.Router.Role != role || p.Router.Elected != addrs[i] || loser != since[i].loser || since[i].winner == 0 {
				since[i].winner, since[i].loser = winner, loser
			}
			done = done && winner >= since[i].winner+3
		}
		return done
	})
}

func winsElection(s *site) {
	s.addSwitch(3, bridgeQuerier)
	// Without the daemon's querier, the bridge is seen to be one.
	daemon := s.start()
	testenv.WaitFor(s.t, "the bridge's queries", func() bool {
		both := s.protocols()
		return both[0].Querier != nil && both[1].Querier != nil
	})
	daemon.stop()
	s.start(append(quickQuerier, "--addr", "fe80::2/64")...)
	s.awaitElected(2, control.RoleQuerier)
}

func losesAndTakesOver(s *site) {
	s.start(append(quickQuerier, "--addr", "fe80::2/64")...)
	s.addSwitch(1, bridgeQuerier)
	s.awaitElected(1, control.RoleNonQuerier)
	testenv.IP(s.t, "link set switch type bridge mcast_querier 0")
	s.awaitElected(2, control.RoleQuerier)
}

// A bridge that has heard a querier prunes. It forgets a listener after 2.5 s, and no
// port of it counts as a router's, which would get every feed.
func keepsFeedsFlowing(s *site) {
	const membership = 2500 * time.Millisecond
	s.addSwitch(3, "mcast_membership_interval 250 mcast_query_interval 100 mcast_query_response_interval 50")
	testenv.IP(s.t, "link set wire type bridge_slave mcast_router 0")
	s.addHost("feeder", 11)
	s.addHost("viewer", 12)
	socktest.WaitForIPv6(s.t, "nic")
	daemon := s.start(append(quickQuerier, "--netdev", "nic")...)

	// Another host's groups, the kernel's on our own NIC, and the operator's.
	sockets := map[string]*socktest.Socket{}
	for group, netdev := range map[string]string{"239.1.1.1": "viewer", "ff15::1": "viewer", "239.1.1.2": "nic", "ff15::2": "nic"} {
		sockets[group] = s.socketOfOneGroup(netdev, group)
	}
	s.mcnic("join", "239.1.1.3", "ff15::3")
	since := time.Now()
	testenv.WaitFor(s.t, "the bridge to hold all six groups for twice its membership interval", func() bool {
		if s.bridgedGroups() < 6 {
			since = time.Now()
		}
		return time.Since(since) > 2*membership
	})
	feed := func(group, payload string) {
		socktest.Send(s.t, socktest.Open(s.t, "feeder", group), group, []byte(payload))
	}
	for group, socket := range sockets {
		feed(group, group)
		socktest.Expect(s.t, socket, []byte(group))
	}
	for _, group := range []string{"239.1.1.3", "ff15::3"} {
		feed(group, "flows")
		testenv.WaitFor(s.t, "the card to count a frame of "+group, func() bool {
			return strings.Contains(s.mcnic("groups", group, "--json"), `"packets":1,`)
		})
	}

	// Without the querier the same bridge cuts the feed. A static entry lets a marker through.
	daemon.stop()
	testenv.WaitFor(s.t, "the bridge to forget", func() bool { return s.bridgedGroups() == 0 })
	feed("239.1.1.1", "cut")
	testenv.Bridge(s.t, "mdb add dev switch port viewer-port grp 239.1.1.1 permanent")
	feed("239.1.1.1", "flows again")
	socktest.Expect(s.t, sockets["239.1.1.1"], []byte("flows again"))
}

func (s *site) bridgedGroups() int {
	table := testenv.Bridge(s.t, "mdb show")
	return strings.Count(table, "grp 239.1.1.") + strings.Count(table, "grp ff15::")
}

// socketOfOneGroup does not also get the groups of the namespace's other sockets.
func (s *site) socketOfOneGroup(netdev, group string) *socktest.Socket {
	socket := socktest.Open(s.t, netdev, group).Join()
	level, option := unix.IPPROTO_IP, unix.IP_MULTICAST_ALL
	if netip.MustParseAddr(group).Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL
	}
	raw, err := socket.SyscallConn()
	s.must(err)
	s.must(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 0) }))
	s.must(err)
	return socket
}
