package e2e

import (
	"flag"
	"fmt"
	"net"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/netns"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

const netdev = "nic0"

// linuxCounts stop where Linux takes seconds.
var linuxCounts = []int{1000, 3000, 10_000, 30_000}

// enterNamespace returns only in a second run of the benchmark, in a network
// namespace that has netdev. That run prints the results.
func enterNamespace(b *testing.B) {
	if !netns.Inside() {
		args := []string{"-test.run=^$", "-test.bench=^" + b.Name() + "$", "-test.benchtime=" + flag.Lookup("test.benchtime").Value.String()}
		socktest.Must(b, netns.Rerun(b.Context(), args, os.Stdout, os.Stderr))
		b.SkipNow()
	}
	socktest.Must(b, netns.Prepare())
	testenv.IP(b, "link add", netdev, "up type veth peer name cable0")
	testenv.IP(b, "link set cable0 up")
	testenv.IP(b, "address add 10.0.0.2/24 dev", netdev)
	socktest.Sysctl(b, "ipv4/igmp_max_memberships", "1000000")
	if _, err := os.Stat("/proc/sys/net/core/optmem_max"); err != nil {
		b.Fatal("this kernel has no optmem_max for each namespace, so a socket cannot hold the groups; use Linux 6.8 or later")
	}
	socktest.Sysctl(b, "core/optmem_max", "100000000")
}

// kernelSocket returns a function that sets a membership option of one UDP socket.
func kernelSocket(b *testing.B) func(option int, group [4]byte) {
	device, err := net.InterfaceByName(netdev)
	socktest.Must(b, err)
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	socktest.Must(b, err)
	b.Cleanup(func() { unix.Close(fd) })
	return func(option int, group [4]byte) {
		if err := unix.SetsockoptIPMreqn(fd, unix.IPPROTO_IP, option, &unix.IPMreqn{Multiaddr: group, Ifindex: int32(device.Index)}); err != nil {
			b.Fatal(err)
		}
	}
}

// BenchmarkLinuxSockets is the peer of BenchmarkJoinAndLeave: the system calls alone.
func BenchmarkLinuxSockets(b *testing.B) {
	enterNamespace(b)
	for _, n := range linuxCounts {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			set := kernelSocket(b)
			var times samples
			for b.Loop() {
				times.time(func() {
					for _, option := range []int{unix.IP_ADD_MEMBERSHIP, unix.IP_DROP_MEMBERSHIP} {
						for i := range n {
							set(option, nthGroup(i).As4())
						}
					}
				})
				// Taking the device down forgets the Leaves that wait to be repeated,
				// which would slow the next round.
				testenv.IP(b, "link set", netdev, "down")
				testenv.IP(b, "link set", netdev, "up")
			}
			times.report(b)
		})
	}
}
