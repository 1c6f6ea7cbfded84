package e2e

import (
	"flag"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/netns"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

// linuxCounts stop where Linux takes seconds.
var linuxCounts = []int{1000, 3000, 10_000, 30_000}

// enterNamespace returns only in a second run of the benchmark, in a network
// namespace of its own. That run prints the results.
func enterNamespace(b *testing.B) {
	if !netns.Inside() {
		args := []string{"-test.run=^$", "-test.bench=^" + b.Name() + "$", "-test.benchtime=" + flag.Lookup("test.benchtime").Value.String()}
		socktest.Must(b, netns.Rerun(b.Context(), args, os.Stdout, os.Stderr))
		b.SkipNow()
	}
	socktest.Must(b, netns.Prepare())
	socktest.Sysctl(b, "ipv4/igmp_max_memberships", "1000000")
	if _, err := os.Stat("/proc/sys/net/core/optmem_max"); err != nil {
		b.Fatal("this kernel has no optmem_max for each namespace, so a socket cannot hold the groups; use Linux 6.8 or later")
	}
	socktest.Sysctl(b, "core/optmem_max", "100000000")
}

// A socketUse is a way for a program to hold many groups. Linux keeps a list of them
// for each socket and one for each device, newest first. A join walks the whole of its
// socket's list, and a leave walks both until it finds the group. So Linux is at its
// best when the newest is left first, as when a socket is closed.
type socketUse struct {
	name      string
	perSocket int
}

var socketUses = []socketUse{
	{"one", slices.Max(linuxCounts)},
	{"many", 20}, // the default of igmp_max_memberships
}

// round times one join and leave. It has a device of its own, since a join also walks
// the Leaves that a device has yet to repeat.
func (u socketUse) round(b *testing.B, n int, times *samples) {
	testenv.IP(b, "link add nic up type veth peer name cable")
	defer testenv.IP(b, "link del nic")
	testenv.IP(b, "link set cable up")
	testenv.IP(b, "address add 10.0.0.2/24 dev nic")
	device, err := net.InterfaceByName("nic")
	socktest.Must(b, err)
	sockets := make([]int, (n+u.perSocket-1)/u.perSocket)
	for i := range sockets {
		sockets[i], err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		socktest.Must(b, err)
		defer unix.Close(sockets[i])
	}
	set := func(option, i int) {
		request := unix.IPMreqn{Multiaddr: nthGroup(i).As4(), Ifindex: int32(device.Index)}
		if err := unix.SetsockoptIPMreqn(sockets[i/u.perSocket], unix.IPPROTO_IP, option, &request); err != nil {
			b.Fatal(err)
		}
	}
	times.time(func() {
		for i := range n {
			set(unix.IP_ADD_MEMBERSHIP, i)
		}
		for i := range n {
			set(unix.IP_DROP_MEMBERSHIP, n-1-i)
		}
	})
}

// BenchmarkLinuxSockets is the peer of BenchmarkJoinAndLeave: the system calls alone.
func BenchmarkLinuxSockets(b *testing.B) {
	enterNamespace(b)
	for _, use := range socketUses {
		for _, n := range linuxCounts {
			b.Run(fmt.Sprint(use.name, "/", n), func(b *testing.B) {
				var times samples
				for b.Loop() {
					use.round(b, n, &times)
				}
				times.report(b)
			})
		}
	}
}
