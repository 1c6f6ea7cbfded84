// Package socktest gives tests the kernel's own sockets, as an unmodified program
// uses them. It is for a test that is in its own network namespace.
package socktest

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/netns"
	"example.com/mcnic/internal/testenv"
)

// Port is where every Socket listens and sends.
const Port = 5004

// Must fails the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Sysctl sets a file under /proc/sys/net.
func Sysctl(t testing.TB, path, value string) {
	t.Helper()
	if !netns.Inside() {
		t.Fatal("a sysctl would reach the machine's own network: call InNamespace first")
	}
	Must(t, os.WriteFile("/proc/sys/net/"+path, []byte(value), 0))
}

// Prepare lets the two ends of a cable talk although both are in this namespace,
// and makes the IPv6 addresses of later interfaces usable at once.
func Prepare(t testing.TB) {
	t.Helper()
	for _, scope := range []string{"all", "default"} {
		Sysctl(t, "ipv4/conf/"+scope+"/accept_local", "1")
		Sysctl(t, "ipv4/conf/"+scope+"/rp_filter", "0")
		Sysctl(t, "ipv6/conf/"+scope+"/accept_dad", "0")
	}
}

// WaitForIPv6 returns once the kernel can send IPv6 multicast on each interface,
// which may be a second after it comes up.
func WaitForIPv6(t testing.TB, netdevs ...string) {
	t.Helper()
	for _, netdev := range netdevs {
		testenv.WaitFor(t, "IPv6 on "+netdev, func() bool {
			routes := testenv.IP(t, "-6 route show table local dev", netdev)
			return strings.Contains(routes, "ff00::/8") && strings.Contains(routes, "local fe80:")
		})
	}
}

type options interface {
	JoinGroup(*net.Interface, net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	ExcludeSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

// A Socket is a UDP socket for one group on one interface. It does not loop back.
type Socket struct {
	*net.UDPConn
	t       testing.TB
	options options
	netdev  *net.Interface
	group   *net.UDPAddr
}

// Open returns a socket that has joined nothing yet. It closes with the test.
func Open(t testing.TB, netdev, group string) *Socket {
	t.Helper()
	s := &Socket{t: t, group: udpAddr(group)}
	var err error
	s.netdev, err = net.InterfaceByName(netdev)
	Must(t, err)
	network := "udp6"
	if s.group.IP.To4() != nil {
		network = "udp4"
	}
	s.UDPConn, err = net.ListenUDP(network, s.group)
	Must(t, err)
	t.Cleanup(func() { s.Close() })
	if s.options = ipv6.NewPacketConn(s.UDPConn); network == "udp4" {
		s.options = ipv4.NewPacketConn(s.UDPConn)
	}
	Must(t, s.options.SetMulticastInterface(s.netdev))
	Must(t, s.options.SetMulticastLoopback(false))
	return s
}

func udpAddr(addr string) *net.UDPAddr { return &net.UDPAddr{IP: net.ParseIP(addr), Port: Port} }

// Join joins the group for those sources, or with none for any source.
func (s *Socket) Join(sources ...string) *Socket {
	s.t.Helper()
	if len(sources) == 0 {
		Must(s.t, s.options.JoinGroup(s.netdev, s.group))
	}
	for _, source := range sources {
		Must(s.t, s.options.JoinSourceSpecificGroup(s.netdev, s.group, udpAddr(source)))
	}
	return s
}

// Block excludes sources after Join.
func (s *Socket) Block(sources ...string) *Socket {
	s.t.Helper()
	for _, source := range sources {
		Must(s.t, s.options.ExcludeSourceSpecificGroup(s.netdev, s.group, udpAddr(source)))
	}
	return s
}

// Leave leaves the group.
func (s *Socket) Leave() {
	s.t.Helper()
	Must(s.t, s.options.LeaveGroup(s.netdev, s.group))
}

// Send writes a payload to group on conn.
func Send(t testing.TB, conn net.PacketConn, group string, payload []byte) {
	t.Helper()
	_, err := conn.WriteTo(payload, udpAddr(group))
	Must(t, err)
}

// Expect wants payload to be the next that conn reads.
func Expect(t testing.TB, conn net.PacketConn, payload []byte) {
	t.Helper()
	Must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	buffer := make([]byte, 1<<16)
	n, _, err := conn.ReadFrom(buffer)
	if err != nil || !bytes.Equal(buffer[:n], payload) {
		t.Fatalf("read %d bytes (%.20q, %v), want %d (%.20q)", n, buffer[:n], err, len(payload), payload)
	}
}

// Exchange sends datagrams both ways between conn, which listens at Port, and kernel
// sockets on netdev: IPv4 and IPv6, from empty to 8,000 bytes.
func Exchange(t testing.TB, conn *hostside.PacketConn, netdev string) {
	t.Helper()
	Must(t, conn.SetMulticastLoopback(false))
	for _, group := range []string{"239.1.1.1", "ff15::1"} {
		socket := Open(t, netdev, group).Join()
		Must(t, conn.JoinGroup(nil, netip.MustParseAddr(group)))
		for _, size := range []int{0, 1, 1452, 1473, 8000} {
			// The two ways differ, so that an echo cannot pass for an answer.
			out, in := bytes.Repeat([]byte("ours, "), size)[:size], bytes.Repeat([]byte("kernel's, "), size)[:size]
			Send(t, conn, group, out)
			Expect(t, socket, out)
			Send(t, socket, group, in)
			Expect(t, conn, in)
		}
		Must(t, conn.LeaveGroup(nil, netip.MustParseAddr(group)))
		Must(t, socket.Close())
	}
}
