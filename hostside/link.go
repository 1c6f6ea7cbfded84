package hostside

import (
	"net"
	"net/netip"
)

// A Link connects one [Interface] to its network: it is RFC 1112's local
// network module. It carries whole IPv4 and IPv6 packets. Link-layer headers,
// VLAN tags and the mapping of a group to a link-layer address are its own affair.
//
// SendControl and SetFilters are each called by one goroutine at a time, but
// may overlap each other and SendData. No method may keep or change a packet.
type Link interface {
	// Start is called once, first. Before it returns, the Link gives r its
	// state. From then until Close it gives r each packet and change of state.
	// If Start fails, no other method is called.
	Start(r Receiver) error

	// SendControl sends IGMP and MLD packets in order, and returns how many it
	// took. It does not wait long for room: a short count, with a nil error when the
	// link is only busy, makes the host offer the rest again a little later.
	SendControl(packets [][]byte) (int, error)

	// SendData sends the packets, which are one datagram or its fragments.
	SendData(packets [][]byte) error

	// SetFilters makes the link receive at least what each change admits. It is
	// called before the join or leave returns and before it is reported, and
	// names a group at most once. The Link may keep the source lists, but not
	// change them, and may not call an Owner's methods from here.
	//
	// After an error the host calls SetFilters again with each change reversed,
	// however many had been applied, and the join or leave fails.
	//
	// Every Link receives 224.0.0.1 and ff02::1 without being asked.
	SetFilters(changes []FilterChange) error

	// Close stops the Link. It is the last call, except that a SendData may be
	// under way or arrive late, and should then fail.
	Close() error
}

// A Receiver is the host's end of a [Link]. Its methods never wait for the
// Link, and may be called from any goroutine, even from within a Link's method.
type Receiver interface {
	// Receive takes one IP packet, with or without link-layer padding, and does
	// not keep it. A Link does not deliver what it sent itself (RFC 1112 §7.3).
	Receive(packet []byte)
	// SetState takes the link's whole state. Memberships are reported again when
	// the link comes up, and when the address that reports come from changes.
	SetState(LinkState)
}

// LinkState is what the host knows of a [Link].
type LinkState struct {
	// Up is whether packets can be sent.
	Up bool
	// MTU is the size of the largest IP packet. Zero means 1500.
	MTU int
	// ControlMTU, unless zero, is a lower limit on IGMP and MLD packets, for a
	// Link that sends them another way than data.
	ControlMTU int
	// HardwareAddr is the link-layer address, if there is one.
	HardwareAddr net.HardwareAddr
	// Addrs are the usable unicast addresses, with their prefix lengths. IGMP is
	// sent from the first IPv4 one, or else 0.0.0.0, and MLD from the first
	// link-local IPv6 one, or else :: (RFC 3590).
	Addrs []netip.Prefix
}

func (s *LinkState) controlMTU() int {
	if s.ControlMTU > 0 {
		return min(s.MTU, s.ControlMTU)
	}
	return s.MTU
}

// A FilterChange is a change in the merged filter of one group on an interface.
// Old is the zero [Filter] for a new group, and New is for one that is left.
// Sources are sorted and distinct.
type FilterChange struct {
	Group    netip.Addr
	Old, New Filter
}
