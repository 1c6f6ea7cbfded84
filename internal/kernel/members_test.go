package kernel

import (
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/hostside"
)

// TestFilterCoversEveryMixOfSockets tries every way that up to three sockets can
// hold a group with up to three sources, against RFC 3376 §3.2.
func TestFilterCoversEveryMixOfSockets(t *testing.T) {
	var addrs []netip.Addr // the last is never listed
	for i := range byte(4) {
		addrs = append(addrs, netip.AddrFrom4([4]byte{10, 0, 0, i + 1}))
	}
	const choices = 16 // a mode, and a set of sources; 0 is no socket
	for mix := 1; mix < choices*choices*choices; mix++ {
		var sockets []hostside.Filter
		var merged hostside.Filter
		counts := make([]entry, 3)
		for rest := mix; rest > 0; rest /= choices {
			socket := hostside.Filter{Mode: hostside.Mode(rest >> 3 & 1)}
			for i := range counts {
				if counts[i].source = addrs[i]; rest>>i&1 != 0 {
					socket.Sources = append(socket.Sources, addrs[i])
					counts[i].exclude += int(socket.Mode)
					counts[i].include += 1 - int(socket.Mode)
				}
			}
			if !socket.IsZero() {
				sockets, merged = append(sockets, socket), union(merged, socket)
			}
		}
		counts = slices.DeleteFunc(counts, func(e entry) bool { return e.include+e.exclude == 0 })
		onlyIncludes := !slices.ContainsFunc(sockets, func(f hostside.Filter) bool { return f.Mode == hostside.Exclude })
		probed := filterOf(entry{users: len(sockets)}, counts, func(int, netip.Addr, []netip.Addr) bool { return onlyIncludes })
		unprobed := filterOf(entry{users: len(sockets)}, counts, neverIncludes)
		for _, source := range addrs {
			wanted := slices.ContainsFunc(sockets, func(f hostside.Filter) bool { return f.Admits(source) })
			switch {
			case merged.Admits(source) != wanted:
				t.Fatalf("the union of %v is %v", sockets, merged)
			case wanted && (!probed.Admits(source) || !unprobed.Admits(source)):
				t.Fatalf("%v want %v, but give %v and %v", sockets, source, probed, unprobed)
			case !wanted && probed.Admits(source) && (onlyIncludes || len(sockets) <= 2):
				t.Fatalf("%v do not want %v, but give %v", sockets, source, probed)
			}
		}
	}
}

func TestSourcesThatAreNoSendersNeverReachTheHost(t *testing.T) {
	for _, odd := range []string{"0.0.0.0", "224.0.0.1", "255.255.255.255", "::ffff:10.0.0.1"} {
		for _, e := range []entry{{include: 1}, {exclude: 1}} {
			e.source = netip.MustParseAddr(odd)
			if got := filterOf(entry{users: 1}, []entry{e}, neverIncludes); !sameFilter(got, anySource) {
				t.Errorf("%+v gives %v", e, got)
			}
		}
	}
}
