package mcnic

import (
	"net/netip"
	"slices"

	"example.com/mcnic/hostside"
)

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
