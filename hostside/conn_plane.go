package hostside

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/mcnic/hostside/internal/datagram"
)

// The dynamic ports (RFC 6335 §6).
const (
	firstDynamicPort = 49152
	dynamicPorts     = 1<<16 - firstDynamicPort
)

// dataPlane is the state of a Host's service interface. Its zero value is ready.
type dataPlane struct {
	mu         sync.RWMutex
	conns      map[uint16][]*PacketConn // by port; a list is replaced, never changed
	interfaces map[*Interface]*interfaceData
	closed     bool
}

// interfaceData is the service interface's state on one interface.
type interfaceData struct {
	sent, received atomic.Uint64
	dropped        [datagram.Reasons]atomic.Uint64
	lastID         atomic.Uint32

	mu        sync.Mutex
	fragments datagram.Reassembler
}

// DataCounters count the UDP traffic of one interface.
type DataCounters struct {
	// Sent counts the datagrams that the Link took, and Received those from the
	// Link that at least one connection asked for.
	Sent, Received uint64
	// Dropped counts what reached no connection, with a key for every reason.
	// Faults are "truncated", "bad_ip_header", "bad_checksum", "bad_source" and
	// "bad_fragment". Losses are "incomplete" (a fragment never came) and
	// "queue_full" (once for each connection that had no room). Other people's
	// traffic is "not_multicast", "not_udp", "not_member" and "no_listener".
	Dropped map[string]uint64
}

// DataCounters returns the counts of an open interface's UDP traffic.
func (ifc *Interface) DataCounters() DataCounters {
	data := ifc.host.data.of(ifc)
	c := DataCounters{Sent: data.sent.Load(), Received: data.received.Load(), Dropped: map[string]uint64{}}
	for reason := datagram.OK + 1; reason < datagram.Reasons; reason++ {
		c.Dropped[reason.String()] = data.dropped[reason].Load()
	}
	data.mu.Lock()
	defer data.mu.Unlock()
	c.Dropped[datagram.Incomplete.String()] = data.fragments.Abandoned
	return c
}

// of returns the state of ifc, which it keeps only while ifc is open.
func (d *dataPlane) of(ifc *Interface) *interfaceData {
	d.mu.RLock()
	data := d.interfaces[ifc]
	d.mu.RUnlock()
	if data != nil {
		return data
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if data = d.interfaces[ifc]; data != nil {
		return data
	}
	data = new(interfaceData)
	data.lastID.Store(rand.Uint32())
	if !ifc.isStopped() {
		if d.interfaces == nil {
			d.interfaces = map[*Interface]*interfaceData{}
		}
		d.interfaces[ifc] = data
	}
	return data
}

func (ifc *Interface) isStopped() bool {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	return ifc.stopped
}

// receive takes each packet that is not IGMP or MLD, unchecked, with no lock
// held. It does not keep the packet, and never answers it (RFC 1112bis §7.2).
func (d *dataPlane) receive(ifc *Interface, packet []byte) {
	data := d.of(ifc)
	if reason := d.accept(ifc, data, packet); reason != datagram.OK {
		data.dropped[reason].Add(1)
	}
}

func (d *dataPlane) accept(ifc *Interface, data *interfaceData, packet []byte) datagram.Reason {
	var p datagram.Packet
	if reason := p.Parse(packet); reason != datagram.OK {
		return reason
	}
	// Before reassembly, so that unwanted fragments take no room from wanted ones.
	if !leavesHost(p.Group) || !ifc.admits(p.Group, p.Source) {
		return datagram.NotMember
	}
	if p.IsFragment() {
		data.mu.Lock()
		defer data.mu.Unlock() // the whole datagram lies in the reassembler's memory
		if whole, reason := data.fragments.Add(ifc.host.now(), &p); !whole {
			return reason
		}
	}
	udp, reason := p.UDP()
	switch {
	case reason != datagram.OK:
		return reason
	case !d.deliver(ifc, data, &udp):
		return datagram.NoListener
	}
	data.received.Add(1)
	return datagram.OK
}

// leavesHost reports whether group's scope is wider than the interface itself
// (RFC 4291 §2.7).
func leavesHost(group netip.Addr) bool { return group.Is4() || ipv6Scope(group) > 1 }

func ipv6Scope(group netip.Addr) byte { return group.As16()[1] & 0x0f }

// deliver queues udp for each connection that joined its group on ifc and admits
// its source (RFC 4607 §4.2), and reports whether there was one.
func (d *dataPlane) deliver(ifc *Interface, data *interfaceData, udp *datagram.Datagram) (wanted bool) {
	d.mu.RLock()
	conns := d.conns[udp.Group.Port()]
	d.mu.RUnlock()
	header := Header{Source: udp.Source, Group: udp.Group.Addr(), Interface: ifc, TTL: int(udp.TTL), Length: len(udp.Payload)}
	for _, c := range conns {
		if c.owner.admits(ifc, header.Group, udp.Source.Addr()) {
			wanted = true
			if !c.queue.put(header, udp.Payload) {
				data.dropped[datagram.QueueFull].Add(1)
			}
		}
	}
	return wanted
}

// bind adds c at its port, or at an unused one if that is 0.
func (d *dataPlane) bind(c *PacketConn) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return fmt.Errorf("host %w", ErrClosed)
	}
	start := rand.N(dynamicPorts)
	for i := 0; c.port == 0; i++ {
		if i == dynamicPorts {
			return fmt.Errorf("%w: every dynamic port is in use; name a port", ErrLimit)
		}
		if port := uint16(firstDynamicPort + (start+i)%dynamicPorts); d.conns[port] == nil {
			c.port = port
		}
	}
	if d.conns == nil {
		d.conns = map[uint16][]*PacketConn{}
	}
	c.owner = c.host.NewOwner(fmt.Sprintf("udp:%d", c.port))
	d.conns[c.port] = append(slices.Clip(d.conns[c.port]), c)
	return nil
}

func (d *dataPlane) unbind(c *PacketConn) {
	d.mu.Lock()
	defer d.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(d.conns[c.port]), func(other *PacketConn) bool { return other == c })
	if len(others) == 0 {
		delete(d.conns, c.port)
	} else {
		d.conns[c.port] = others
	}
}

// removeInterface is called once an interface is closed, with no lock held.
func (d *dataPlane) removeInterface(ifc *Interface) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.interfaces, ifc)
}

// close is called once every interface is closed, with no lock held.
func (d *dataPlane) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, conns := range d.conns {
		for _, c := range conns {
			c.queue.close()
		}
	}
	d.conns, d.closed = nil, true
}
