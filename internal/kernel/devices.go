package kernel

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/joins"
)

// A device is the followed interface, or a VLAN device on top of it.
type device struct {
	name string
	up   bool // administratively
	// parent is the device below, or 0 for the interface itself.
	parent int
	// outerVLAN is the tag that the device's frames have first on the wire.
	outerVLAN uint16
}

// dumpLinks returns the kernel's description of each network device.
func dumpLinks() ([][]byte, error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_DUMP)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if errors.Is(err, nl.ErrDumpInterrupted) {
		err = errTorn
	}
	return messages, err
}

// familyOf returns, by index, an interface and the VLAN devices stacked on it. The
// interface is the one with index known, which may have been renamed, or else the
// one with that name. If there is neither, root is 0.
func familyOf(messages [][]byte, name string, known int) (root int, family map[int]device, err error) {
	all := map[int]device{}
	for _, message := range messages {
		link, err := netlink.LinkDeserialize(nil, message)
		if err != nil {
			return 0, nil, fmt.Errorf("read a network device: %w", err)
		}
		attrs := link.Attrs()
		d := device{name: attrs.Name, up: attrs.RawFlags&unix.IFF_UP != 0}
		if attrs.Index == known || root == 0 && (attrs.Name == name || slices.Contains(attrs.AltNames, name)) {
			root = attrs.Index
		}
		if vlan, ok := link.(*netlink.Vlan); ok && attrs.NetNsID < 0 {
			d.parent, d.outerVLAN = attrs.ParentIndex, uint16(vlan.VlanId)
		}
		all[attrs.Index] = d
	}
	if root == 0 {
		return 0, nil, nil
	}
	top := all[root]
	top.parent, top.outerVLAN = 0, 0
	family = map[int]device{root: top}
	for size := 0; size < len(family); {
		size = len(family)
		for index, d := range all {
			below, ours := family[d.parent]
			if ours && d.parent != root {
				d.outerVLAN = below.outerVLAN
			}
			if ours && d.outerVLAN <= joins.MaxVLAN {
				family[index] = d
			}
		}
	}
	return root, family, nil
}
