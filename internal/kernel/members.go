package kernel

import (
	"net/netip"
	"slices"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/groupmac"
)

// A Key names a group on a VLAN, of which 0 is untagged.
type Key struct {
	VLAN  uint16
	Group netip.Addr
}

var (
	anySource = hostside.Filter{Mode: hostside.Exclude}
	allHosts  = netip.MustParseAddr("224.0.0.1")
	allNodes  = netip.MustParseAddr("ff02::1")
)

// A modeProbe reports whether a device is certain to hold group in INCLUDE mode,
// given the sources that its sockets list.
type modeProbe func(device int, group netip.Addr, sources []netip.Addr) bool

// groupsOf returns the filters that the lists give the family's groups.
func groupsOf(family map[int]device, groups, sources []entry, includes modeProbe) map[Key]hostside.Filter {
	listed := map[entryKey][]entry{}
	for _, e := range sources {
		key := entryKey{device: e.device, group: e.group}
		listed[key] = append(listed[key], e)
	}
	filters := make(map[Key]hostside.Filter, len(groups))
	for _, e := range groups {
		if d, ours := family[e.device]; ours && needsFilter(e.group) {
			key := Key{d.outerVLAN, e.group}
			filters[key] = union(filters[key], filterOf(e, listed[e.entryKey], includes))
		}
	}
	return filters
}

// needsFilter is false for the groups that always pass, and those that never leave
// the machine.
func needsFilter(group netip.Addr) bool {
	return group.IsMulticast() && !group.Is4In6() && group != allHosts && group != allNodes && !group.IsInterfaceLocalMulticast()
}

// filterOf returns a filter that admits all that the kernel's does. The lists omit
// the mode, but give how many sockets hold the group and list each source, and the
// sockets that include one source cannot be in EXCLUDE mode.
func filterOf(group entry, sources []entry, includes modeProbe) hostside.Filter {
	var included, excluded []netip.Addr
	var mostIncluding, mostExcluding, inclusions int
	for _, s := range sources {
		mostIncluding, mostExcluding = max(mostIncluding, s.include), max(mostExcluding, s.exclude)
		if s.include > 0 {
			included, inclusions = append(included, s.source), inclusions+s.include
		}
	}
	mayExclude := group.users - mostIncluding
	switch {
	case mostExcluding > 0:
		for _, s := range sources {
			if s.include == 0 && s.exclude == mayExclude {
				excluded = append(excluded, s.source)
			}
		}
		return hostside.Filter{Mode: hostside.Exclude, Sources: senders(excluded)}
	case mayExclude < 0 || inclusions < group.users || !allSenders(included):
		return anySource
	case mayExclude == 0 || includes(group.device, group.group, included):
		return hostside.Filter{Mode: hostside.Include, Sources: senders(included)}
	}
	return anySource
}

// isSender is false for addresses that Linux lets a socket list but a host refuses.
func isSender(addr netip.Addr) bool {
	return !addr.IsMulticast() && !addr.IsUnspecified() && !addr.Is4In6() && addr != netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

func allSenders(addrs []netip.Addr) bool {
	return len(addrs) > 0 && !slices.ContainsFunc(addrs, func(a netip.Addr) bool { return !isSender(a) })
}

// senders returns the senders among addrs, sorted and distinct.
func senders(addrs []netip.Addr) []netip.Addr {
	addrs = slices.DeleteFunc(addrs, func(a netip.Addr) bool { return !isSender(a) })
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// union returns the filter that admits what either does (RFC 3376 §3.2).
func union(a, b hostside.Filter) hostside.Filter {
	if b.Mode == hostside.Exclude {
		a, b = b, a
	}
	switch {
	case a.IsZero():
		return b
	case b.IsZero() || sameFilter(a, b):
		return a
	case a.Mode == hostside.Include:
		return hostside.Filter{Sources: senders(slices.Concat(a.Sources, b.Sources))}
	}
	a.Sources = slices.DeleteFunc(slices.Clone(a.Sources), func(source netip.Addr) bool {
		_, listed := slices.BinarySearchFunc(b.Sources, source, netip.Addr.Compare)
		return listed == (b.Mode == hostside.Include)
	})
	return a
}

func sameFilter(a, b hostside.Filter) bool {
	return a.Mode == b.Mode && slices.Equal(a.Sources, b.Sources)
}

// macsOf returns the link-layer addresses that someone asked for as such, each
// with anySource. A device counts a user of an address for each IP group that
// maps to it, and a VLAN device that hands the address down adds one at both ends.
// Any other user is a packet socket, 'ip maddr', or a device that we cannot follow,
// such as a container's macvlan.
func macsOf(family map[int]device, macs, groups []entry) map[[6]byte]hostside.Filter {
	type use struct {
		device int
		mac    [6]byte
	}
	unexplained, seen := map[use]int{}, map[entryKey]bool{}
	for _, e := range slices.Concat(macs, groups) {
		d, ours := family[e.device]
		if !ours || seen[e.entryKey] { // a torn reading may repeat a line
			continue
		}
		seen[e.entryKey] = true
		switch {
		case len(e.mac) == 6 && e.mac[0]&1 != 0:
			mac := [6]byte([]byte(e.mac))
			unexplained[use{e.device, mac}] += e.users
			if d.up && d.parent != 0 {
				unexplained[use{e.device, mac}]--
				unexplained[use{d.parent, mac}]--
			}
		case e.group.IsValid() && !e.unmapped && (d.up || e.group.Is6()):
			unexplained[use{e.device, groupmac.Of(e.group)}]--
		}
	}
	wanted := map[[6]byte]hostside.Filter{}
	for use, users := range unexplained {
		if users > 0 {
			wanted[use.mac] = anySource
		}
	}
	return wanted
}
