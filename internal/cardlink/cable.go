package cardlink

import (
	"net"
	"net/netip"
	"slices"
	"sync"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/groupmac"
	"example.com/mcnic/sim/verilator"
)

// CableMAC is the address of the card on a Cable.
var CableMAC = [6]byte{0x02, 0, 0, 0, 0, 1}

var peerMAC = [6]byte{0x02, 0, 0, 0, 0, 2}

const minFrameLength = 60

// A Cable joins a simulated card to a peer without any network device. It stands
// for both the NIC's data path and the wire, by driving the core's streams.
type Cable struct {
	conn      *verilator.Conn
	peerAddrs []netip.Prefix

	mu   sync.Mutex // orders the traffic
	ends sync.Map   // from a cableEnd to its hostside.Receiver
}

// NewCable takes conn over.
func NewCable(conn *verilator.Conn, peerAddrs []netip.Prefix) *Cable {
	return &Cable{conn: conn, peerAddrs: peerAddrs}
}

// Card is for Config.Data.
func (c *Cable) Card(vlan uint16) hostside.Link { return cableEnd{c, vlan, false} }

// Peer returns the peer's Link on a VLAN. It carries datagrams only, as the cable
// has no switch to report to.
func (c *Cable) Peer(vlan uint16) hostside.Link { return cableEnd{c, vlan, true} }

// Close makes every later send fail.
func (c *Cable) Close() error { return c.conn.Close() }

func (c *Cable) carry(traffic verilator.Traffic) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	result, err := c.conn.Exchange(traffic)
	c.deliver(result.RX.Frames, false)
	c.deliver(result.TX.Frames, true)
	return err
}

func (c *Cable) deliver(frames []verilator.Frame, toPeer bool) {
	for _, frame := range frames {
		_, vlan, packet := parseFrame(frame.Data)
		// Like a real NIC, an end has no use for a frame that the mapper got wrong.
		if r, ok := c.ends.Load(cableEnd{c, vlan, toPeer}); ok && packet != nil && [6]byte(frame.Data) == destinationOf(packet) {
			r.(hostside.Receiver).Receive(packet)
		}
	}
}

// destinationOf returns the MAC of the group that a whole IP packet is sent to.
func destinationOf(packet []byte) [6]byte {
	if packet[0]>>4 == 4 {
		return groupmac.Of(netip.AddrFrom4([4]byte(packet[16:])))
	}
	return groupmac.Of(netip.AddrFrom16([16]byte(packet[24:])))
}

type cableEnd struct {
	cable *Cable
	vlan  uint16
	peer  bool
}

func (e cableEnd) Start(r hostside.Receiver) error {
	if e.peer {
		r.SetState(hostside.LinkState{Up: true, HardwareAddr: peerMAC[:], Addrs: e.cable.peerAddrs})
	}
	e.cable.ends.Store(e, r)
	return nil
}

func (e cableEnd) SendData(packets [][]byte) error {
	if _, open := e.cable.ends.Load(e); !open {
		return net.ErrClosed
	}
	source := CableMAC
	if e.peer {
		source = peerMAC
	}
	frames := make([]verilator.Frame, len(packets))
	for i, packet := range packets {
		frame := appendFrame(nil, source, e.vlan, packet)
		if e.peer {
			*(*[6]byte)(frame) = destinationOf(packet)
		}
		frames[i].Data = slices.Concat(frame, make([]byte, max(0, minFrameLength-len(frame))))
	}
	if e.peer {
		return e.cable.carry(verilator.Traffic{RX: frames})
	}
	return e.cable.carry(verilator.Traffic{TX: frames})
}

func (cableEnd) SendControl(packets [][]byte) (int, error) { return len(packets), nil }

func (cableEnd) SetFilters([]hostside.FilterChange) error { return nil }

func (e cableEnd) Close() error {
	e.cable.ends.Delete(e)
	return nil
}
