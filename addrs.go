package mcnic

import (
	"fmt"
	"net/netip"
	"slices"

	"example.com/mcnic/hostside"
)

// checkAddrs returns a copy of Config.Addrs.
func checkAddrs(byVLAN map[int][]netip.Prefix) (map[uint16][]netip.Prefix, error) {
	checked := map[uint16][]netip.Prefix{}
	for id, prefixes := range byVLAN {
		vlan, err := checkVLAN(id)
		if err != nil {
			return nil, err
		}
		for _, p := range prefixes {
			if addr := p.Addr(); !p.IsValid() || addr.Is4In6() || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
				return nil, fmt.Errorf("%w: address %v of VLAN %d; use a unicast one, such as 10.0.0.2/24", hostside.ErrInvalid, p, id)
			}
		}
		checked[vlan] = slices.Clone(prefixes)
	}
	return checked, nil
}

// withAddrs is a Link that has addresses of its own ahead of the kernel's. Any that
// the kernel has too are the kernel's, and go when it drops them.
type withAddrs struct {
	hostside.Link
	addrs []netip.Prefix
}

func (l withAddrs) Start(r hostside.Receiver) error {
	return l.Link.Start(&addrAdder{r, slices.Clone(l.addrs)})
}

type addrAdder struct {
	hostside.Receiver
	extra []netip.Prefix
}

func (a *addrAdder) SetState(state hostside.LinkState) {
	a.extra = slices.DeleteFunc(a.extra, func(p netip.Prefix) bool { return slices.Contains(state.Addrs, p) })
	state.Addrs = slices.Concat(a.extra, state.Addrs)
	a.Receiver.SetState(state)
}
