package linuxlink_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/linuxlink"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

var (
	must  = socktest.Must
	group = netip.MustParseAddr("239.1.1.1")
	addrs = []netip.Prefix{netip.MustParsePrefix("192.0.2.1/24"), netip.MustParsePrefix("2001:db8::1/64"), netip.MustParsePrefix("fe80::1/64")}
)

// addCable makes a veth pair: "nic" is the host's end, and "peer" the kernel's.
func addCable(t *testing.T) {
	socktest.Prepare(t)
	testenv.IP(t, "link add nic address 02:00:00:00:00:01 up type veth peer name peer")
	testenv.IP(t, "addr add 192.0.2.1/24 dev nic")
	testenv.IP(t, "addr add 2001:db8::1/64 dev nic")
	configurePeer(t)
}

func configurePeer(t *testing.T) {
	testenv.IP(t, "link set peer up")
	testenv.IP(t, "addr add 192.0.2.2/24 dev peer")
	testenv.IP(t, "addr add 2001:db8::2/64 dev peer")
	socktest.WaitForIPv6(t, "peer")
}

// start returns a connection that uses a new host's only interface.
func start(t *testing.T, link hostside.Link) (*hostside.Interface, *hostside.PacketConn) {
	t.Helper()
	host := hostside.New(hostside.Config{})
	t.Cleanup(func() { must(t, host.Abandon()) })
	ifc, err := host.AddInterface(link, hostside.InterfaceConfig{Name: "link"})
	must(t, err)
	conn, err := host.ListenUDP(socktest.Port)
	must(t, err)
	must(t, conn.SetMulticastLoopback(false))
	return ifc, conn
}

func waitForState(t *testing.T, ifc *hostside.Interface, what string, holds func(hostside.LinkState) bool) {
	t.Helper()
	testenv.WaitFor(t, what, func() bool { return holds(ifc.LinkState()) })
}

func isUp(s hostside.LinkState) bool   { return s.Up }
func isDown(s hostside.LinkState) bool { return !s.Up }

func waitForReport(tap *socktest.Tap) {
	tap.Until("a report", func(p gopacket.Packet) bool {
		igmp, ok := p.Layer(layers.LayerTypeIGMP).(*layers.IGMP)
		return ok && len(igmp.GroupRecords) == 1 && igmp.GroupRecords[0].MulticastAddress.String() == group.String()
	})
}

func nextUDP(tap *socktest.Tap) (frame []byte) {
	tap.Until("a datagram", func(p gopacket.Packet) bool {
		frame = p.Data()
		return p.Layer(layers.LayerTypeUDP) != nil
	})
	return frame
}

func TestEthernetExchangesDatagramsWithKernelSockets(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	_, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	socktest.Exchange(t, conn, "peer")
}

func TestTUNExchangesDatagramsWithKernelSockets(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedTUN(t)
	socktest.Prepare(t)
	ifc, conn := start(t, linuxlink.NewTUN(linuxlink.TUNConfig{Name: "peer", Addrs: addrs}))
	configurePeer(t)
	socktest.Exchange(t, conn, "peer")
	testenv.WaitFor(t, "reports", func() bool { return ifc.Status().IPv4.Counters.Sent.Reports > 0 })

	testenv.IP(t, "link set peer mtu 1280")
	waitForState(t, ifc, "the MTU", func(s hostside.LinkState) bool { return s.MTU == 1280 })
	testenv.IP(t, "link del peer")
	waitForState(t, ifc, "the link to go down", isDown)
}

func TestEthernetSplitsUDPSegmentationOffload(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	ifc, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	var system unix.Utsname
	var major, minor int
	must(t, unix.Uname(&system))
	_, err := fmt.Sscanf(string(system.Release[:]), "%d.%d", &major, &minor)
	must(t, err)
	for _, group := range []string{"239.1.1.1", "ff15::1"} {
		must(t, conn.JoinGroup(nil, netip.MustParseAddr(group)))
		socket := socktest.Open(t, "peer", group)
		raw, err := socket.SyscallConn()
		must(t, err)
		must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, 5)) }))
		socktest.Send(t, socket, group, []byte("one..two..end"))
		if major < 6 || major == 6 && minor < 2 {
			testenv.WaitFor(t, "the batch to be counted", func() bool { return ifc.DataCounters().Dropped["truncated"] == 1 })
			return
		}
		for _, want := range []string{"one..", "two..", "end"} {
			socktest.Expect(t, conn, []byte(want))
		}
	}
}

func TestEthernetKeepsVLANsApart(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	var near, far []*hostside.PacketConn
	for _, vlan := range []int{0, 100, 4094} {
		_, a := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic", VLAN: vlan, Addrs: addrs}))
		_, b := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "peer", VLAN: vlan, Addrs: addrs}))
		must(t, a.JoinGroup(nil, group))
		near, far = append(near, a), append(far, b)
	}
	for round := range byte(2) {
		for i, conn := range far {
			socktest.Send(t, conn, group.String(), bytes.Repeat([]byte{round, byte(i)}, 4000))
		}
		for i, conn := range near {
			socktest.Expect(t, conn, bytes.Repeat([]byte{round, byte(i)}, 4000))
		}
	}

	// Tags written by hand: VLAN 100 with a priority, and a priority alone.
	nicTap, peerTap := socktest.OpenTap(t, "nic"), socktest.OpenTap(t, "peer")
	socktest.Send(t, far[0], group.String(), []byte("by hand"))
	socktest.Expect(t, near[0], []byte("by hand"))
	frame := nextUDP(nicTap)
	for i, id := range []byte{0, 100} {
		peerTap.Send(slices.Insert(bytes.Clone(frame), 12, 0x81, 0x00, 0xa0, id))
		socktest.Expect(t, near[i], []byte("by hand"))
	}
}

func TestEthernetNeverDeliversItsOwnFrames(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	_, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	must(t, conn.JoinGroup(nil, group))
	wire := socktest.OpenTap(t, "peer")
	socktest.Send(t, conn, group.String(), []byte("ours"))
	frame := nextUDP(wire)
	if want := "\x01\x00\x5e\x01\x01\x01\x02\x00\x00\x00\x00\x01"; string(frame[:12]) != want || len(frame) != 60 {
		t.Errorf("sent %x", frame)
	}
	wire.Send(frame)
	socktest.Send(t, socktest.Open(t, "nic", group.String()), group.String(), []byte("this machine's"))
	socktest.Send(t, socktest.Open(t, "peer", group.String()), group.String(), []byte("the peer's"))
	socktest.Expect(t, conn, []byte("the peer's"))
}

func TestLinkBehindACoreLeavesMappingAndFilteringToIt(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	wire := socktest.OpenTap(t, "peer")
	ifc, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic", BehindCore: true}))
	must(t, conn.JoinGroup(nil, group))
	testenv.WaitFor(t, "a report to be offered", func() bool { return ifc.Status().IPv4.Counters.Sent.Reports > 0 })
	socktest.Send(t, conn, group.String(), nil)
	wire.Until("the datagram", func(p gopacket.Packet) bool {
		isIPv4 := p.Layer(layers.LayerTypeIPv4) != nil
		if isIPv4 && (p.Layer(layers.LayerTypeUDP) == nil || [6]byte(p.Data()) != [6]byte{}) {
			t.Errorf("sent %v", p)
		}
		return isIPv4
	})
	if macs := testenv.IP(t, "maddr show dev nic"); strings.Contains(macs, "01:00:5e:01:01:01") {
		t.Errorf("the kernel was asked for the group:\n%s", macs)
	}
}

func TestEthernetOpensTheFilterForAnyNumberOfGroups(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	ifc, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	expect := func(err error, wantMAC, wantAll bool) {
		t.Helper()
		must(t, err)
		mac := strings.Contains(testenv.IP(t, "maddr show dev nic"), "01:00:5e:01:01:01")
		if all := allMulticast(t); mac != wantMAC || all != wantAll {
			t.Fatalf("the group's MAC is held: %v; all multicast: %v", mac, all)
		}
	}
	alias := netip.MustParseAddr("239.129.1.1")
	expect(errors.Join(conn.JoinGroup(nil, group), conn.JoinGroup(nil, alias), conn.LeaveGroup(nil, group)), true, false)
	many := make([]hostside.Membership, 1000)
	for i := range many {
		many[i] = hostside.Membership{Interface: ifc, Group: netip.AddrFrom4([4]byte{239, 2, byte(i >> 8), byte(i)}), Filter: hostside.Filter{Mode: hostside.Exclude}}
	}
	expect(conn.SetMemberships(many...), false, true)
	for i := range many {
		many[i].Filter = hostside.Filter{}
	}
	expect(conn.SetMemberships(many...), true, false)
	expect(conn.Close(), false, false)
}

func TestEthernetCanTakeAllMulticast(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	host := hostside.New(hostside.Config{})
	_, err := host.AddInterface(linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic", AllMulticast: true}), hostside.InterfaceConfig{})
	must(t, err)
	whileOpen := allMulticast(t)
	must(t, host.Abandon())
	if afterwards := allMulticast(t); !whileOpen || afterwards {
		t.Errorf("all multicast: %v while the link is open, and %v afterwards", whileOpen, afterwards)
	}
}

// allMulticast reads IFLA_ALLMULTI, which older releases of ip do not show.
func allMulticast(t *testing.T) bool {
	dump, err := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC)
	must(t, err)
	return bytes.Contains(dump, binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, 8), unix.IFLA_ALLMULTI), 1))
}

func TestEthernetFollowsItsInterface(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	ifc, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	must(t, conn.JoinGroup(nil, group))
	testenv.IP(t, "link set nic mtu 1400 address 02:00:00:00:00:09")
	testenv.IP(t, "addr add 198.51.100.1/24 dev nic")
	waitForState(t, ifc, "the changes", func(s hostside.LinkState) bool {
		return s.MTU == 1400 && s.HardwareAddr[5] == 9 && slices.Contains(s.Addrs, netip.MustParsePrefix("198.51.100.1/24"))
	})

	wire := socktest.OpenTap(t, "peer")
	testenv.IP(t, "link set nic down")
	waitForState(t, ifc, "the link to go down", isDown)
	testenv.IP(t, "link set nic up")
	waitForState(t, ifc, "the link to come up", isUp)
	waitForReport(wire)

	testenv.IP(t, "link del nic")
	waitForState(t, ifc, "the link to go", isDown)
	if _, err := conn.WriteDatagram(nil, netip.AddrPortFrom(group, 1)); err == nil {
		t.Error("a write with no interface succeeded")
	}
	must(t, conn.JoinGroup(nil, netip.MustParseAddr("239.1.1.2")))
	addCable(t)
	waitForState(t, ifc, "the link to return", isUp)
	if macs := testenv.IP(t, "maddr show dev nic"); !strings.Contains(macs, "01:00:5e:01:01:01") || !strings.Contains(macs, "01:00:5e:01:01:02") {
		t.Errorf("the new interface lacks a group:\n%s", macs)
	}
	socktest.Send(t, socktest.Open(t, "peer", group.String()), group.String(), []byte("again"))
	socktest.Expect(t, conn, []byte("again"))
}

func TestTentativeAddressIsNotUsed(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add nic up type veth peer name peer") // with no carrier, detection never ends
	testenv.IP(t, "addr add 2001:db8::1/64 dev nic")
	testenv.IP(t, "addr add 192.0.2.1/24 dev nic")
	if state, err := linuxlink.State("nic"); err != nil || state.Up || !slices.Equal(state.Addrs, addrs[:1]) {
		t.Errorf("State = %+v, %v", state, err)
	}
}

func TestStartNamesWhatIsWrong(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	host := hostside.New(hostside.Config{})
	for link, want := range map[hostside.Link]string{
		linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "missing"}):                "'ip link' lists them",
		linuxlink.NewEthernet(linuxlink.EthernetConfig{}):                               "'ip link' lists them",
		linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: strings.Repeat("x", 999)}): "'ip link' lists them",
		linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "lo"}):                     "name an Ethernet interface",
		linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "lo", VLAN: 4095}):         "use 0 (untagged) to 4094",
		linuxlink.NewTUN(linuxlink.TUNConfig{}):                                         "use a name of 1 to 15 bytes",
		linuxlink.NewTUN(linuxlink.TUNConfig{Name: "lo"}):                               `open TUN device "lo"`,
	} {
		if _, err := host.AddInterface(link, hostside.InterfaceConfig{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSendAfterCloseFails(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addCable(t)
	link := linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"})
	host := hostside.New(hostside.Config{})
	_, err := host.AddInterface(link, hostside.InterfaceConfig{})
	must(t, errors.Join(err, host.Close()))
	if err := link.SendData([][]byte{make([]byte, 28)}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

// Queries go to ff02::1, which a kernel without IPv6 does not ask the hardware for.
func TestEthernetAsksForAllNodesItself(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add nic mtu 1000 up type veth peer name peer") // too small for the kernel's IPv6
	held := func() bool { return strings.Contains(testenv.IP(t, "maddr show dev nic"), "33:33:00:00:00:01") }
	if start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic", BehindCore: true})); held() {
		t.Fatal("the MAC is held behind a core, which passes ff02::1 by itself")
	}
	_, conn := start(t, linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "nic"}))
	alias := netip.MustParseAddr("ff12::1")
	if must(t, errors.Join(conn.JoinGroup(nil, alias), conn.LeaveGroup(nil, alias))); !held() {
		t.Error("the MAC of ff02::1 is not held")
	}
}
