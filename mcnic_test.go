package mcnic_test

import (
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

var (
	must  = socktest.Must
	group = netip.MustParseAddr("239.1.1.1")
)

// closing returns a function that takes a new NIC, and closes it with the test.
func closing(t *testing.T) func(*mcnic.NIC, error) *mcnic.NIC {
	return func(nic *mcnic.NIC, err error) *mcnic.NIC {
		t.Helper()
		must(t, err)
		t.Cleanup(func() { must(t, nic.Close()) })
		return nic
	}
}

// onVLAN returns a connection whose default interface is that VLAN's.
func onVLAN(t *testing.T, nic *mcnic.NIC, vlan int) (*hostside.PacketConn, *hostside.Interface) {
	t.Helper()
	ifc, err := nic.VLAN(vlan)
	must(t, err)
	conn, err := nic.ListenUDP(socktest.Port)
	must(t, err)
	must(t, conn.SetMulticastInterface(ifc))
	return conn, ifc
}

// startCard returns a simulated card whose netdev is "nic" and whose cable is "wire".
func startCard(t *testing.T) string {
	testenv.NeedTUN(t)
	socktest.Prepare(t)
	sim, _ := cosim.Start(t, verilator.Config{Wire: "wire", Netdev: "nic"})
	for host, netdev := range map[string]string{"1": "nic", "2": "wire"} {
		testenv.IP(t, "addr add 192.0.2."+host+"/24 dev", netdev)
		testenv.IP(t, "addr add 2001:db8::"+host+"/64 dev", netdev)
	}
	testenv.IP(t, "addr add fe80::2/64 dev wire")
	socktest.WaitForIPv6(t, "nic", "wire")
	return "sim:" + sim.Socket()
}

func startDaemon(t *testing.T, card string, cfg daemon.Config) *daemon.Daemon {
	var err error
	cfg.Device, err = device.Parse(card)
	must(t, err)
	d, err := daemon.Start(cfg)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func holds(t *testing.T, d *daemon.Daemon, vlan uint16, group netip.Addr) bool {
	ifc, err := d.Interface(vlan)
	must(t, err)
	status, _ := ifc.Group(group)
	return slices.ContainsFunc(status.Owners, func(name string) bool { return strings.HasPrefix(name, "pid ") })
}

func TestSimulatedCardFiltersInItsRTL(t *testing.T) {
	testenv.Tool(t, "verilator")
	card, peer, err := mcnic.Simulate(t.Context(), verilator.Config{})
	closing(t)(card, err)
	closing(t)(peer, nil)
	conn, tagged := onVLAN(t, card, 100)
	_, untagged := onVLAN(t, card, 0)
	must(t, conn.JoinGroup(nil, group))
	for _, vlan := range []int{0, 100} {
		sender, _ := onVLAN(t, peer, vlan)
		socktest.Send(t, sender, "239.129.1.1", []byte("same MAC"))
		socktest.Send(t, sender, group.String(), []byte{byte(vlan)})
	}
	socktest.Expect(t, conn, []byte{100})
	if leaked := tagged.DataCounters().Dropped["not_member"] + untagged.DataCounters().Dropped["not_member"]; leaked > 0 {
		t.Errorf("%d unwanted datagrams got past the core", leaked)
	}

	sender, _ := onVLAN(t, peer, 0)
	must(t, card.Close())
	if _, _, err := conn.ReadFrom(nil); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read after Close: %v", err)
	}
	if _, err := sender.WriteDatagram(nil, netip.AddrPortFrom(group, 1)); err == nil {
		t.Error("the peer still sends to a card that has stopped")
	}
	if _, err := peer.VLAN(4095); !errors.Is(err, hostside.ErrInvalid) {
		t.Errorf("VLAN 4095: %v", err)
	}
}

// An interface that was closed behind the NIC's back could no longer follow the
// kernel's joins, and the filter would have to stay open.
func TestOnlyTheNICCanCloseItsInterfaces(t *testing.T) {
	for method := range reflect.TypeFor[*hostside.Interface]().Methods() {
		givesHost := slices.Contains(slices.Collect(method.Type.Outs()), reflect.TypeFor[*hostside.Host]())
		if givesHost || method.Name == "Close" || method.Name == "Abandon" {
			t.Errorf("what VLAN returns has the method %s", method.Name)
		}
	}
}

func TestOwnedCardExchangesDatagramsWithKernelSockets(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	cfg := mcnic.Config{Device: startCard(t), Netdev: "nic"}
	nic := closing(t)(mcnic.Open(cfg))
	conn, _ := onVLAN(t, nic, 0)
	socktest.Exchange(t, conn, "wire")

	if _, err := mcnic.Open(cfg); err == nil || !strings.Contains(err.Error(), "mcnic.test") {
		t.Errorf("a second owner is told: %v", err)
	}
	must(t, nic.Close())
	closing(t)(mcnic.Open(cfg))
}

func TestProgramBesideTheDaemonExchangesDatagramsWithKernelSockets(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	cfg := daemon.Config{Netdev: "nic", Control: testenv.SocketPath(t, "control")}
	startDaemon(t, startCard(t), cfg)
	t.Setenv("MCNIC_CONTROL", cfg.Control)
	conn, _ := onVLAN(t, closing(t)(mcnic.Dial(t.Context(), "")), 0)
	socktest.Exchange(t, conn, "wire")
}

func TestJoinsOutlastTheDaemonAndEndWithTheProgram(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	card, addrs := startCard(t), []netip.Prefix{netip.MustParsePrefix("198.51.100.1/24")}
	cfg := daemon.Config{Netdev: "nic", Control: testenv.SocketPath(t, "control"), Addrs: map[uint16][]netip.Prefix{100: addrs}}
	d := startDaemon(t, card, cfg)
	nic := closing(t)(mcnic.Dial(t.Context(), cfg.Control))
	conn, _ := onVLAN(t, nic, 100)
	left, late := group.Next(), group.Next().Next()
	must(t, errors.Join(conn.JoinGroup(nil, group), conn.JoinGroup(nil, left), conn.SetMulticastLoopback(false)))
	if !holds(t, d, 100, group) {
		t.Fatal("the join returned before the daemon had it")
	}

	must(t, d.Close())
	must(t, errors.Join(conn.LeaveGroup(nil, left), conn.JoinGroup(nil, late)))
	d = startDaemon(t, card, cfg)
	testenv.WaitFor(t, "the joins to be made again", func() bool { return holds(t, d, 100, group) })
	if holds(t, d, 100, left) || !holds(t, d, 100, late) {
		t.Error("a change was forgotten while the daemon was away")
	}

	far, _ := onVLAN(t, closing(t)(mcnic.Open(mcnic.Config{Netdev: "wire", Addrs: map[int][]netip.Prefix{100: addrs}})), 100)
	must(t, errors.Join(far.JoinGroup(nil, late), far.SetMulticastLoopback(false)))
	socktest.Send(t, far, late.String(), []byte("in"))
	socktest.Expect(t, conn, []byte("in"))
	socktest.Send(t, conn, late.String(), []byte("out"))
	socktest.Expect(t, far, []byte("out"))

	must(t, nic.Close())
	testenv.WaitFor(t, "the joins to end", func() bool { return !holds(t, d, 100, group) })
}

func TestOpenAndDialNameWhatIsWrong(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	sim, _ := cosim.Start(t, verilator.Config{})
	cfg := daemon.Config{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, Control: testenv.SocketPath(t, "control")}
	if _, err := mcnic.Dial(t.Context(), cfg.Control); !errors.Is(err, control.ErrNoDaemon) {
		t.Errorf("with no daemon: %v", err)
	}
	startDaemon(t, "sim:"+sim.Socket(), cfg)
	if _, err := mcnic.Dial(t.Context(), cfg.Control); err == nil || !strings.Contains(err.Error(), "start it with --netdev") {
		t.Errorf("with no netdev: %v", err)
	}
	for want, cfg := range map[string]mcnic.Config{
		"name it as the netdev":      {Device: "sim:" + sim.Socket()},
		"'ip link' lists them":       {Device: "sim:" + sim.Socket(), Netdev: "missing"},
		"name an Ethernet interface": {Netdev: "lo"},
		"pci:":                       {Device: "card", Netdev: "lo"},
		"use a unicast one":          {Netdev: "lo", Addrs: map[int][]netip.Prefix{0: {netip.PrefixFrom(group, 24)}}},
		"VLAN -1":                    {Netdev: "lo", Addrs: map[int][]netip.Prefix{-1: nil}},
	} {
		if _, err := mcnic.Open(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open(%+v): %v, want %q", cfg, err, want)
		}
	}
}
