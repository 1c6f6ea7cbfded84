package mcnic_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"

	"example.com/mcnic"
	"example.com/mcnic/hostside"
	"example.com/mcnic/sim/verilator"
)

// A receiver of one source-specific channel. With a real card, the NIC comes from
// [mcnic.Dial] or [mcnic.Open].
func Example_receiver() {
	nic, peer := simulate()
	defer nic.Close()
	conn, err := nic.ListenUDP(5004)
	check(err)
	defer conn.Close()
	group, source := netip.MustParseAddr("232.1.1.1"), netip.MustParseAddr("192.0.2.2")
	check(conn.JoinSourceSpecificGroup(nil, group, source))

	send(peer, "232.1.1.2:5004", "dropped by the filter")
	send(peer, "232.1.1.1:5004", "hello")

	buffer := make([]byte, 1500)
	n, header, err := conn.ReadDatagram(buffer)
	check(err)
	fmt.Printf("%q from %v to %v\n", buffer[:n], header.Source.Addr(), header.Group)
	// Output: "hello" from 192.0.2.2 to 232.1.1.1
}

// A sender of a datagram that is larger than the MTU, and may cross routers.
func Example_sender() {
	nic, peer := simulate()
	defer nic.Close()
	listener := listen(peer, "ff15::1", 5004)

	conn, err := nic.ListenUDP(0)
	check(err)
	defer conn.Close()
	check(conn.SetMulticastTTL(16))
	_, err = conn.WriteTo(make([]byte, 8000), &net.UDPAddr{IP: net.ParseIP("ff15::1"), Port: 5004})
	check(err)

	_, header, err := listener.ReadDatagram(nil)
	check(err)
	fmt.Println(header.Length, "bytes from", header.Source.Addr(), "with TTL", header.TTL)
	// Output: 8000 bytes from 2001:db8::1 with TTL 16
}

func simulate() (card, peer *mcnic.NIC) {
	card, peer, err := mcnic.Simulate(context.Background(), verilator.Config{})
	check(err)
	return card, peer
}

func send(nic *mcnic.NIC, to, text string) {
	conn, err := nic.ListenUDP(0)
	check(err)
	defer conn.Close()
	_, err = conn.WriteDatagram([]byte(text), netip.MustParseAddrPort(to))
	check(err)
}

func listen(nic *mcnic.NIC, group string, port int) *hostside.PacketConn {
	conn, err := nic.ListenUDP(port)
	check(err)
	check(conn.JoinGroup(nil, netip.MustParseAddr(group)))
	return conn
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
