package hostside_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
)

// A connection on a fake link hears its own datagram, as loopback is on by default.
func ExamplePacketConn() {
	host := hostside.New(hostside.Config{})
	defer host.Close()
	link := hosttest.NewLink(netip.MustParsePrefix("192.0.2.1/24"))
	if _, err := host.AddInterface(link, hostside.InterfaceConfig{Name: "test"}); err != nil {
		log.Fatal(err)
	}
	conn, err := host.ListenUDP(5004)
	if err != nil {
		log.Fatal(err)
	}
	if err := conn.JoinGroup(nil, netip.MustParseAddr("239.1.1.1")); err != nil {
		log.Fatal(err)
	}
	if _, err := conn.WriteTo([]byte("hello"), &net.UDPAddr{IP: net.IPv4(239, 1, 1, 1), Port: 5004}); err != nil {
		log.Fatal(err)
	}
	buffer := make([]byte, 1500)
	n, from, err := conn.ReadFrom(buffer)
	fmt.Println(string(buffer[:n]), from, err)
	// Output: hello 192.0.2.1:5004 <nil>
}
