package daemon

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/linuxlink"
	"example.com/mcnic/internal/cardlink"
	"example.com/mcnic/internal/joins"
)

// vlans holds the host's interfaces. One appears when its VLAN is first used,
// and stays, with what it has learnt of its querier.
type vlans struct {
	mu   sync.Mutex
	byID map[uint16]vlan
	// kernel has the state of each VLAN that has a kernel interface.
	kernel map[uint16]hostside.LinkState
	// raised is false, and the links are down, until all joins are loaded. A report
	// of some could exclude a source that the rest want.
	raised bool
	// onNew are called with each interface as it appears, under mu. They are
	// added by steps that come before addVLANs.
	onNew []func(id uint16, ifc *hostside.Interface)
}

type vlan struct {
	id   uint16
	link *cardlink.Link
	ifc  *hostside.Interface
}

func (d *Daemon) readLink() error {
	d.vlans.byID, d.vlans.kernel = map[uint16]vlan{}, map[uint16]hostside.LinkState{}
	if d.cfg.Netdev == "" {
		if d.cfg.MAC == nil {
			return errors.New("reports need a MAC to come from; name the NIC's interface, or give its MAC")
		}
		return nil
	}
	state, err := linuxlink.State(d.cfg.Netdev)
	if err != nil {
		return err
	}
	if len(state.HardwareAddr) != 6 {
		return fmt.Errorf("%q is not an Ethernet interface; name the NIC's", d.cfg.Netdev)
	}
	d.vlans.kernel[0] = state
	return nil
}

func (d *Daemon) addVLANs() error {
	for _, id := range append([]uint16{0}, slices.Sorted(maps.Keys(d.cfg.Addrs))...) {
		if _, err := d.Interface(id); err != nil {
			return err
		}
	}
	return nil
}

// Interface returns the host's interface on a VLAN, making it if need be.
func (d *Daemon) Interface(id uint16) (*hostside.Interface, error) {
	if id > joins.MaxVLAN {
		return nil, fmt.Errorf("%w: VLAN %d; use 0 (untagged) to %d", hostside.ErrInvalid, id, joins.MaxVLAN)
	}
	d.vlans.mu.Lock()
	defer d.vlans.mu.Unlock()
	if v, ok := d.vlans.byID[id]; ok {
		return v.ifc, nil
	}
	link := d.card.NewLink(id, d.linkState(id))
	ifc, err := d.host.AddInterface(link, hostside.InterfaceConfig{Name: "vlan " + strconv.Itoa(int(id)), IPv4: d.cfg.IPv4, IPv6: d.cfg.IPv6})
	if err != nil {
		return nil, err
	}
	d.vlans.byID[id] = vlan{id, link, ifc}
	for _, tell := range d.vlans.onNew {
		tell(id, ifc)
	}
	return ifc, nil
}

// listVLANs returns the VLANs in use, in order.
func (d *Daemon) listVLANs() []vlan {
	d.vlans.mu.Lock()
	defer d.vlans.mu.Unlock()
	return slices.SortedFunc(maps.Values(d.vlans.byID), func(a, b vlan) int { return int(a.id) - int(b.id) })
}

// setKernelLinks replaces what is known of the kernel's interfaces, by VLAN.
// While Config.Netdev is missing, VLAN 0 is there and down.
func (d *Daemon) setKernelLinks(states map[uint16]hostside.LinkState) {
	d.vlans.mu.Lock()
	defer d.vlans.mu.Unlock()
	d.vlans.kernel = states
	d.updateLinks()
}

func (d *Daemon) raiseLinks() error {
	d.vlans.mu.Lock()
	defer d.vlans.mu.Unlock()
	d.vlans.raised = true
	d.updateLinks()
	return nil
}

// updateLinks gives each link its state. The caller holds mu.
func (d *Daemon) updateLinks() {
	for id, v := range d.vlans.byID {
		v.link.SetState(d.linkState(id))
	}
}

// linkState lays the settings over the kernel's state. A VLAN with no kernel
// interface is like the untagged one, but for its addresses. The caller holds mu.
func (d *Daemon) linkState(id uint16) hostside.LinkState {
	state, known := d.vlans.kernel[id]
	if !known {
		state = d.vlans.kernel[0]
		state.Up, state.Addrs = state.Up || d.cfg.Netdev == "", nil
	}
	state.Up = state.Up && d.vlans.raised
	if d.cfg.MAC != nil {
		state.HardwareAddr = d.cfg.MAC
	}
	state.Addrs = slices.Concat(d.cfg.Addrs[id], slices.DeleteFunc(slices.Clone(state.Addrs), func(p netip.Prefix) bool {
		return slices.Contains(d.cfg.Addrs[id], p)
	}))
	// Routers discard MLD that is not from a link-local address (RFC 3810 §5.2.13).
	if !known && len(state.HardwareAddr) == 6 && !slices.ContainsFunc(state.Addrs, isLinkLocal6) {
		state.Addrs = append(state.Addrs, linkLocalOf(state.HardwareAddr))
	}
	return state
}

func isLinkLocal6(p netip.Prefix) bool { return p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() }

// linkLocalOf is RFC 2464 §4 and §5.
func linkLocalOf(mac net.HardwareAddr) netip.Prefix {
	addr := [16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}
	return netip.PrefixFrom(netip.AddrFrom16(addr), 64)
}
