package hosttest_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
)

func Example() {
	clock := hosttest.NewClock()
	link := hosttest.NewLink(netip.MustParsePrefix("192.0.2.10/24"))
	host := hostside.New(hostside.Config{Clock: clock})
	eth, err := host.AddInterface(link, hostside.InterfaceConfig{Name: "eth"})
	if err != nil {
		log.Fatal(err)
	}
	eth.Watch(func(m hostside.Message) { fmt.Println(m) })

	group, source := netip.MustParseAddr("232.1.1.1"), netip.MustParseAddr("10.0.0.5")
	if err := host.NewOwner("feed").JoinSource(eth, group, source); err != nil {
		log.Fatal(err)
	}
	fmt.Println(link.Filters())
	clock.Advance(time.Second)
	if err := host.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// map[232.1.1.1:{include [10.0.0.5]}]
	// sent 192.0.2.10 > 224.0.0.22 IGMPv3 report ALLOW 232.1.1.1 {10.0.0.5}
	// sent 192.0.2.10 > 224.0.0.22 IGMPv3 report ALLOW 232.1.1.1 {10.0.0.5}
	// sent 192.0.2.10 > 224.0.0.22 IGMPv3 report BLOCK 232.1.1.1 {10.0.0.5}
	// sent 192.0.2.10 > 224.0.0.22 IGMPv3 report BLOCK 232.1.1.1 {10.0.0.5}
}
