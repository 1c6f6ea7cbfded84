package linuxlink

import (
	"errors"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
)

// maxMACs is how many multicast addresses a Link gives the kernel, whose lists
// are linear. Past it the Link takes all multicast (RFC 1112bis §7.4).
const maxMACs = 256

// allMulticast stands for PACKET_MR_ALLMULTI among the MACs.
var allMulticast [6]byte

// macOf maps a group to its Ethernet address (RFC 1112bis §6.4, RFC 2464 §7).
func macOf(group netip.Addr) [6]byte {
	mac := group.As16()
	mac[10], mac[11] = 0x33, 0x33
	if group.Is4() {
		copy(mac[10:], "\x01\x00\x5e")
		mac[13] &= 0x7f
	}
	return [6]byte(mac[10:])
}

// A macFilter keeps the interface's hardware filter open for the host's groups.
type macFilter struct {
	socket *packetSocket
	all    bool // whatever the groups are

	mu     sync.Mutex
	index  int
	groups map[netip.Addr]struct{}
	users  map[[6]byte]int  // groups for each MAC
	added  map[[6]byte]bool // what the kernel has from us
}

// newMACFilter holds the address of ff02::1 for good, as a kernel with IPv6 turned
// off does not. That of 224.0.0.1 it always holds.
func newMACFilter(socket *packetSocket, cfg EthernetConfig) *macFilter {
	f := &macFilter{socket: socket, all: cfg.AllMulticast, groups: map[netip.Addr]struct{}{}, users: map[[6]byte]int{}}
	if !cfg.BehindCore {
		f.users[macOf(netip.IPv6LinkLocalAllNodes())] = 1
	}
	return f
}

// bind attaches the socket to an interface, and gives a new one the addresses.
func (f *macFilter) bind(index int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	moved, err := f.socket.bind(index)
	if err != nil {
		return err
	}
	if moved {
		f.index, f.added = index, map[[6]byte]bool{}
	}
	return f.program()
}

func (f *macFilter) apply(changes []hostside.FilterChange) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range changes {
		mac := macOf(c.Group)
		switch _, held := f.groups[c.Group]; {
		case !held && !c.New.IsZero():
			f.groups[c.Group] = struct{}{}
			f.users[mac]++
		case held && c.New.IsZero():
			delete(f.groups, c.Group)
			if f.users[mac]--; f.users[mac] == 0 {
				delete(f.users, mac)
			}
		}
	}
	// An interface that has gone gets its addresses when it returns.
	if err := f.program(); !errors.Is(err, unix.ENODEV) {
		return err
	}
	return nil
}

// program adds before it removes, so that a wanted group is never shut out.
func (f *macFilter) program() error {
	wanted := f.users
	if f.all || len(wanted) > maxMACs {
		wanted = map[[6]byte]int{allMulticast: 1}
	}
	for mac := range wanted {
		if !f.added[mac] {
			if err := f.set(unix.PACKET_ADD_MEMBERSHIP, mac); err != nil {
				return err
			}
			f.added[mac] = true
		}
	}
	for mac := range f.added {
		if wanted[mac] == 0 {
			if err := f.set(unix.PACKET_DROP_MEMBERSHIP, mac); err != nil {
				return err
			}
			delete(f.added, mac)
		}
	}
	return nil
}

func (f *macFilter) set(option int, mac [6]byte) error {
	request := unix.PacketMreq{Ifindex: int32(f.index), Type: unix.PACKET_MR_ALLMULTI}
	if mac != allMulticast {
		request.Type, request.Alen = unix.PACKET_MR_MULTICAST, uint16(copy(request.Address[:], mac[:]))
	}
	return f.socket.control(func(fd int) error { return unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, option, &request) })
}
