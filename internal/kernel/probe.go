package kernel

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// routeIncludes is a modeProbe for IPv4. It asks how a datagram from an unlisted
// source would be routed: the kernel refuses it unless a socket is in EXCLUDE
// mode. As it also refuses a source that it dislikes, 224.0.0.1 must accept that
// one. IPv6 routes pay no heed to source filters.
func routeIncludes(device int, group netip.Addr, sources []netip.Addr) bool {
	route := func(group, source netip.Addr) error {
		_, err := netlink.RouteGetWithOptions(group.AsSlice(), &netlink.RouteGetOptions{IifIndex: device, SrcAddr: source.AsSlice()})
		return err
	}
	// Next to a listed source, so as to pass a reverse-path check that it passes.
	above, below := slices.MaxFunc(sources, netip.Addr.Compare).Next(), slices.MinFunc(sources, netip.Addr.Compare).Prev()
	for _, stranger := range []netip.Addr{above, below} {
		if route(allHosts, stranger) == nil {
			return errors.Is(route(group, stranger), unix.EINVAL)
		}
	}
	return false
}
