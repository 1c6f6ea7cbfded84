package querier_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/hostside/querier"
)

// A program runs an IGMPv3 querier and waits for a group's first listener, who here
// is the program itself. On a real network the link would be
// linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: "eth0", AllMulticast: true}).
func Example() {
	host := hostside.New(hostside.Config{})
	defer host.Close()
	ifc, err := host.AddInterface(hosttest.NewLink(netip.MustParsePrefix("10.0.0.2/24")), hostside.InterfaceConfig{Name: "eth0"})
	if err != nil {
		log.Fatal(err)
	}
	q, err := querier.Start(ifc, querier.Config{Version: hostside.IGMPv3})
	if err != nil {
		log.Fatal(err)
	}
	defer q.Close()

	feed := netip.MustParseAddr("232.1.1.1")
	if err := host.NewOwner("viewer").JoinSource(ifc, feed, netip.MustParseAddr("10.0.0.5")); err != nil {
		log.Fatal(err)
	}
	for change := range q.Changes(context.Background()) {
		if e := change.Election; e != nil {
			fmt.Println(e.Role, e.Addr)
		} else if g := change.Group; g.Addr == feed {
			fmt.Println(g.LastReporter, "wants", g.Addr, g.Filter.Mode, g.Filter.Sources)
			break
		}
	}
	// Output:
	// querier 10.0.0.2
	// 10.0.0.2 wants 232.1.1.1 include [10.0.0.5]
}
