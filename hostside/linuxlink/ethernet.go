package linuxlink

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

const (
	maxVLAN           = 4094
	ethernetHeaderLen = 14
	minFrameLen       = 60
)

var be = binary.BigEndian

// EthernetConfig describes a Link on an Ethernet interface.
type EthernetConfig struct {
	// Name is the interface. If it goes, the Link is down until that name returns.
	Name string
	// VLAN, from 1 to 4094, makes the Link send and receive frames with that
	// 802.1Q tag. It needs no VLAN device. Zero means untagged.
	VLAN int
	// Addrs are the host's addresses. Nil means those of the interface, or of its
	// device for the VLAN. A VLAN with no device has only the link-local IPv6 ones.
	//
	// A host that shares the kernel's addresses does not know the kernel's groups.
	// If it leaves one, a switch may stop that group until the kernel answers.
	Addrs []netip.Prefix
	// BehindCore makes the Link only the data path of an interface behind an mcnic
	// core, for another Link to wrap. Frames leave with an all-zero destination for
	// the core's mapper to fill in. Filters, IGMP and MLD are the core's affair: the
	// Link sets none, and discards them in both directions.
	BehindCore bool
	// AllMulticast keeps the interface's hardware filter open to every group. A
	// querier needs that, as older hosts send their reports to the group.
	AllMulticast bool
}

// NewEthernet returns a Link that uses a packet socket, which needs CAP_NET_RAW.
// Any number of Links, for one VLAN each, may share an interface.
//
// The Link receives only what comes from the wire: never what this machine sends,
// even if a switch reflects it (RFC 1112bis §7.3).
//
// Linux 6.1 and older cannot hand over a UDP_SEGMENT batch that came by a virtual
// interface such as veth. The host counts each as truncated.
func NewEthernet(cfg EthernetConfig) hostside.Link {
	cfg.Addrs = slices.Clone(cfg.Addrs)
	return &ethernet{cfg: cfg}
}

type ethernet struct {
	cfg     EthernetConfig
	socket  *packetSocket
	watcher *watcher
	reader  sync.WaitGroup
	ownMAC  atomic.Pointer[[6]byte]
	macs    *macFilter

	// Each has its own buffer, so that a report never waits behind data.
	controlFrame []byte
	dataMu       sync.Mutex
	dataFrame    []byte
}

func (e *ethernet) Start(r hostside.Receiver) error {
	if e.cfg.VLAN < 0 || e.cfg.VLAN > maxVLAN {
		return fmt.Errorf("%w: VLAN %d; use 0 (untagged) to %d", hostside.ErrInvalid, e.cfg.VLAN, maxVLAN)
	}
	var err error
	if e.socket, err = openPacketSocket(e.cfg.VLAN); err != nil {
		return err
	}
	e.macs = newMACFilter(e.socket, e.cfg)
	if e.watcher, err = watch(r, e.attach); err != nil {
		return errors.Join(err, e.socket.file.Close())
	}
	e.reader.Go(func() { e.receive(r) })
	return nil
}

// attach binds the socket to the interface that has the name now, and returns its state.
func (e *ethernet) attach() (hostside.LinkState, error) {
	link, err := find(e.cfg.Name)
	if err != nil {
		return hostside.LinkState{}, err
	}
	attrs := link.Attrs()
	if attrs.EncapType != "ether" || len(attrs.HardwareAddr) != 6 {
		return hostside.LinkState{}, fmt.Errorf("%w: %q is of type %s; name an Ethernet interface", hostside.ErrInvalid, e.cfg.Name, attrs.EncapType)
	}
	e.ownMAC.Store((*[6]byte)(attrs.HardwareAddr))
	if err := e.macs.bind(attrs.Index); err != nil {
		return hostside.LinkState{}, fmt.Errorf("attach to %q: %w", e.cfg.Name, err)
	}
	state, err := stateOf(link)
	switch {
	case e.cfg.Addrs != nil:
		state.Addrs = e.cfg.Addrs
	case e.cfg.VLAN != 0 && err == nil:
		err = e.adoptVLANDevice(attrs.Index, &state)
	}
	return state, err
}

// adoptVLANDevice takes the MTU and addresses of the kernel's device for the VLAN.
func (e *ethernet) adoptVLANDevice(parent int, state *hostside.LinkState) error {
	state.Addrs = slices.DeleteFunc(state.Addrs, func(p netip.Prefix) bool { return p.Addr().Is4() || !p.Addr().IsLinkLocalUnicast() })
	links, err := undisturbed(netlink.LinkList)
	for _, link := range links {
		if vlan, ok := link.(*netlink.Vlan); ok && vlan.ParentIndex == parent && vlan.NetNsID < 0 && vlan.VlanId == e.cfg.VLAN {
			state.MTU = vlan.MTU
			state.Addrs, err = addrsOf(link)
			return err
		}
	}
	return err
}

func (e *ethernet) receive(r hostside.Receiver) {
	buffer := make([]byte, offloadHeaderLen+ethernetHeaderLen+maxPacket)
	for {
		n, err := e.socket.file.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if errors.Is(err, unix.EINVAL) {
			r.Receive(nil) // a batch that this kernel cannot describe, for the host to count
		}
		// Any other error is news of one frame, or that the interface went down.
		if err != nil || n < offloadHeaderLen+ethernetHeaderLen {
			continue
		}
		frame := buffer[offloadHeaderLen:n]
		if [6]byte(frame[6:]) != *e.ownMAC.Load() && (!e.cfg.BehindCore || !wire.IsControl(frame[ethernetHeaderLen:])) {
			finishOffloads(buffer[:offloadHeaderLen], frame, r)
		}
	}
}

// frame returns packet as the socket takes it, built in buffer.
func (e *ethernet) frame(buffer, packet []byte) []byte {
	group, etherType := netip.AddrFrom4([4]byte(packet[16:])), uint16(unix.ETH_P_IP)
	if packet[0]>>4 == 6 {
		group, etherType = netip.AddrFrom16([16]byte(packet[24:])), unix.ETH_P_IPV6
	}
	var head [offloadHeaderLen + 6]byte
	if !e.cfg.BehindCore {
		*(*[6]byte)(head[offloadHeaderLen:]) = macOf(group)
	}
	frame := append(append(buffer[:0], head[:]...), e.ownMAC.Load()[:]...)
	if e.cfg.VLAN != 0 {
		frame = be.AppendUint16(be.AppendUint16(frame, unix.ETH_P_8021Q), uint16(e.cfg.VLAN))
	}
	frame = append(be.AppendUint16(frame, etherType), packet...)
	for len(frame) < offloadHeaderLen+minFrameLen {
		frame = append(frame, 0)
	}
	return frame
}

func (e *ethernet) SendControl(packets [][]byte) (int, error) {
	if e.cfg.BehindCore {
		return len(packets), nil
	}
	for i, packet := range packets {
		e.controlFrame = e.frame(e.controlFrame, packet)
		switch err := e.socket.sendNow(e.controlFrame); {
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.ENOBUFS):
			return i, nil
		case err != nil:
			return i, sendError(e.cfg.Name, err)
		}
	}
	return len(packets), nil
}

func (e *ethernet) SendData(packets [][]byte) error {
	e.dataMu.Lock()
	defer e.dataMu.Unlock()
	for _, packet := range packets {
		e.dataFrame = e.frame(e.dataFrame, packet)
		// A full device queue is loss, as it is for the kernel's own UDP.
		if err := e.socket.send(e.dataFrame); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return sendError(e.cfg.Name, err)
		}
	}
	return nil
}

func (e *ethernet) SetFilters(changes []hostside.FilterChange) error {
	if e.cfg.BehindCore {
		return nil
	}
	if err := e.macs.apply(changes); err != nil {
		return fmt.Errorf("set the multicast addresses of %q: %w", e.cfg.Name, err)
	}
	return nil
}

func (e *ethernet) Close() error {
	defer e.reader.Wait()
	return errors.Join(e.watcher.stop(), e.socket.file.Close())
}
