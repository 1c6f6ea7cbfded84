package kernel

import (
	"math/rand/v2"
	"net"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	loopbackIndex = 1
	// anchorRetry is the pause after an anchor that did not hold.
	anchorRetry = 10 * time.Second
)

// An anchor keeps mcfilter or mcfilter6 complete. Linux starts that list at the first
// device whose newest group has a source, so one any-source join hides every source
// filter on an interface. Loopback is the first device, and the anchor is a
// membership there, with a source, that is made anew whenever it is not the newest.
//
// Without it nothing is lost: groups are only taken to be any-source.
type anchor struct {
	ipv6     bool
	socket   net.PacketConn
	failedAt time.Time
}

// refresh is list.refresh, with the anchor put back if need be.
func (a *anchor) refresh(list *procFile) (changed bool, err error) {
	anchored := func() bool { return list.entries[0].device == loopbackIndex }
	changed, err = list.refresh()
	if err != nil || list.read == nil || anchored() || time.Since(a.failedAt) < anchorRetry {
		return changed, err
	}
	if a.join() != nil {
		a.failedAt = time.Now()
		return changed, nil
	}
	if _, err = list.refresh(); err == nil && !anchored() {
		a.failedAt = time.Now()
	}
	return true, err
}

// join picks its group at random, as only a group that nobody holds is the newest.
// The socket is never bound, so it receives nothing.
func (a *anchor) join() error {
	a.close()
	id := rand.Uint32()
	family, source, group := unix.AF_INET, net.IPv4(127, 0, 0, 1), net.IPv4(232, 255, byte(id>>8), byte(id))
	if a.ipv6 {
		family, source, group = unix.AF_INET6, net.IPv6loopback, net.IP{0xff, 0x31, 12: 0xff, 0xff, byte(id >> 8), byte(id)}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), "anchor")
	defer file.Close()
	if a.socket, err = net.FilePacketConn(file); err != nil {
		return err
	}
	join := ipv4.NewPacketConn(a.socket).JoinSourceSpecificGroup
	if a.ipv6 {
		join = ipv6.NewPacketConn(a.socket).JoinSourceSpecificGroup
	}
	return join(&net.Interface{Index: loopbackIndex}, &net.UDPAddr{IP: group}, &net.UDPAddr{IP: source})
}

func (a *anchor) close() {
	if a.socket != nil {
		a.socket.Close()
		a.socket = nil
	}
}
