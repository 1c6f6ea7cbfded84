package daemon

import (
	"errors"
	"iter"
	"net"
	"net/netip"
	"slices"
	"strings"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
)

// counterRun is how many handles' counters are read together.
const counterRun = 64

// A listing is one answer to control.Groups.
type listing struct {
	*Daemon
	control.GroupsParams
	traffic map[int][]driver.Traffic // by run of handles
}

// Groups sends the groups that p selects. It holds no lock while it sends, so
// it may show part of a change that is under way.
func (d *Daemon) Groups(p control.GroupsParams, send func(control.Group) error) error {
	if err := checkOwner(p.Owner); err != nil {
		return err
	}
	l := listing{d, p, map[int][]driver.Traffic{}}
	for _, v := range d.listVLANs() {
		if p.VLAN != nil && *p.VLAN != v.id {
			continue
		}
		for status := range l.candidates(v.ifc) {
			if group, selected, err := l.describe(v.id, status); err != nil {
				return err
			} else if selected {
				if err := send(group); err != nil {
					return err
				}
			}
		}
	}
	if len(p.Within) > 0 || p.Counted {
		return nil
	}
	return l.sendMACs(send)
}

// checkOwner keeps a mistyped name from passing for an owner that holds nothing.
func checkOwner(start string) error {
	names := []string{control.OwnerOperator, control.OwnerFile, control.OwnerKernel, "querier", programPrefix}
	if strings.HasPrefix(start, programPrefix) || slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, start) }) {
		return nil
	}
	return control.Errorf(control.CodeInvalid, "no owner's name starts with %.64q; use %sor, for one program, 'pid N'",
		start, strings.Join(names, ", "))
}

// candidates looks single groups up, and goes through all for a range.
func (l listing) candidates(ifc *hostside.Interface) iter.Seq[hostside.GroupStatus] {
	if len(l.Within) == 0 || slices.ContainsFunc(l.Within, func(p netip.Prefix) bool { return !p.IsSingleIP() }) {
		return ifc.Groups()
	}
	return func(yield func(hostside.GroupStatus) bool) {
		for _, p := range slices.Compact(slices.SortedFunc(slices.Values(l.Within), netip.Prefix.Compare)) {
			if status, held := ifc.Group(p.Addr()); held && !yield(status) {
				return
			}
		}
	}
}

func (l listing) selectsOwner(owners []string) bool {
	return slices.ContainsFunc(owners, func(name string) bool { return strings.HasPrefix(name, l.Owner) })
}

func (l listing) describe(vlan uint16, s hostside.GroupStatus) (g control.Group, selected bool, err error) {
	if !within(l.Within, s.Group) || !l.selectsOwner(s.Owners) {
		return g, false, nil
	}
	key := driver.Key{Group: s.Group, VLAN: vlan}
	at := l.card.Driver().Locate(key)
	if at.Placement == driver.Absent || l.Degraded && at.Placement == driver.Exact || l.Counted && at.Handle < 0 {
		return g, false, nil
	}
	traffic, err := l.trafficOf(at.Handle)
	g = control.Group{
		Group: s.Group.String(), Kind: control.KindIPv6, VLAN: vlan,
		Mode: s.Filter.Mode.String(), Sources: append([]netip.Addr{}, s.Filter.Sources...),
		Tag: l.card.Tag(key), Placement: at.Placement.String(), Owners: s.Owners,
		Packets: traffic.Packets, Bytes: traffic.Bytes, LastReport: s.LastReport, LastQuery: s.LastQuery,
	}
	if s.Group.Is4() {
		g.Kind = control.KindIPv4
	}
	return g, true, err
}

// trafficOf gives zero while the card is away, when the list matters most.
func (l listing) trafficOf(handle int) (driver.Traffic, error) {
	if handle < 0 || l.NoCounters || l.card.Fault() != nil {
		return driver.Traffic{}, nil
	}
	first := handle - handle%counterRun
	run, read := l.traffic[first]
	if !read {
		var err error
		owner := l.card.Driver()
		if run, err = owner.GroupCounters(first, min(counterRun, owner.Parameters().GroupSlots-first)); errors.Is(err, driver.ErrBusy) {
			return driver.Traffic{}, control.Errorf(control.CodeUnavailable, "%v", err)
		}
		l.traffic[first] = run
	}
	if run == nil {
		return driver.Traffic{}, nil
	}
	return run[handle-first], nil
}

func (l listing) sendMACs(send func(control.Group) error) error {
	for _, held := range l.card.MACs() {
		g := control.Group{
			Group: net.HardwareAddr(held.MAC[:]).String(), Kind: control.KindMAC,
			Mode: control.Exclude, Sources: []netip.Addr{}, Placement: control.Exact, Owners: held.Owners,
		}
		if l.card.Driver().LocateMAC(held.MAC) == driver.Overflow {
			g.Placement = control.Overflow
		}
		if l.selectsOwner(held.Owners) && (!l.Degraded || g.Placement != control.Exact) {
			if err := send(g); err != nil {
				return err
			}
		}
	}
	return nil
}
