// Package cam reads a core's tables back, asks its lookup about a feed, and
// compares the tables with what the daemon wants. It writes only the PROBE
// registers, so all of it is safe beside a running daemon.
package cam

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/regmap"
)

// A Dump is what the hardware holds.
type Dump struct {
	// Groups are in the order of VLAN and address, and the rest in that of slots.
	Groups       []Group  `json:"groups"`
	Sources      []Source `json:"sources"`
	MACs         []MAC    `json:"macs"`
	OverflowBits []int    `json:"overflow_bits"`
	Load         Load     `json:"load"`
	Epoch        uint32   `json:"epoch"`
	// Changing says that the entries are of different instants.
	Changing bool `json:"changing"`
	// Counted is false when the core has no group counters, or traffic left no
	// clock in which to read them.
	Counted bool `json:"counted"`

	faults []driver.Fault
}

// A Group is an entry of the group table.
type Group struct {
	Group   netip.Addr   `json:"group"`
	VLAN    uint16       `json:"vlan"`
	Mode    string       `json:"mode"`
	Sources []netip.Addr `json:"sources"`
	Tag     uint8        `json:"tag"`
	Handle  int          `json:"handle"`
	Slot    int          `json:"slot"`
	// Way equals regmap.Ways in the stash.
	Way     int    `json:"way"`
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// Key returns the group and its VLAN.
func (g Group) Key() driver.Key { return driver.Key{Group: g.Group, VLAN: g.VLAN} }

// A Source is an entry of the source table. An orphan has no Group.
type Source struct {
	Source netip.Addr `json:"source"`
	Group  netip.Addr `json:"group,omitzero"`
	VLAN   uint16     `json:"vlan"`
	Handle int        `json:"handle"`
	Slot   int        `json:"slot"`
	Way    int        `json:"way"`
}

// A MAC is an entry of the MAC table.
type MAC struct {
	MAC  string `json:"mac"`
	Slot int    `json:"slot"`
}

// Load is how full the tables are.
type Load struct {
	Groups   TableLoad    `json:"groups"`
	Sources  TableLoad    `json:"sources"`
	MACs     control.Load `json:"macs"`
	Overflow control.Load `json:"overflow"`
}

// TableLoad is the load of a cuckoo table, and of each of its parts.
type TableLoad struct {
	control.Load
	Ways  [regmap.Ways]control.Load `json:"ways"`
	Stash control.Load              `json:"stash"`
}

func newTableLoad(slots, stash int) TableLoad {
	l := TableLoad{Load: control.Load{Slots: slots}, Stash: control.Load{Slots: stash}}
	for way := range l.Ways {
		l.Ways[way].Slots = slots / regmap.Ways
	}
	return l
}

func (l *TableLoad) add(way int) {
	if l.Used++; way < regmap.Ways {
		l.Ways[way].Used++
	} else {
		l.Stash.Used++
	}
}

// Read returns the tables with the groups' counters.
func Read(card *driver.Card) (*Dump, error) {
	d, err := readTables(card)
	if err != nil {
		return nil, err
	}
	traffic, err := card.GroupCounters(0, card.Parameters().GroupSlots)
	if errors.Is(err, driver.ErrBusy) {
		return d, nil
	} else if err != nil {
		return nil, err
	}
	d.Counted = card.Parameters().GroupCounters
	for i, g := range d.Groups {
		if g.Handle < len(traffic) {
			d.Groups[i].Packets, d.Groups[i].Bytes = traffic[g.Handle].Packets, traffic[g.Handle].Bytes
		}
	}
	return d, nil
}

func readTables(card *driver.Card) (*Dump, error) {
	t, err := card.ReadTables()
	if err != nil {
		return nil, err
	}
	p := card.Parameters()
	d := &Dump{
		Groups: []Group{}, Sources: []Source{}, MACs: []MAC{}, OverflowBits: append([]int{}, t.OverflowBits...),
		Load: Load{
			newTableLoad(p.GroupSlots, p.StashSlots), newTableLoad(p.SourceSlots, p.StashSlots),
			control.Load{Used: len(t.MACs), Slots: p.MACSlots}, control.Load{Used: len(t.OverflowBits), Slots: p.OverflowBits},
		},
		Epoch: t.Epoch, Changing: t.Changing, faults: t.Faults,
	}
	keys, lists := map[int]driver.Key{}, map[int][]netip.Addr{}
	for _, e := range t.Groups {
		keys[e.Handle] = e.Key
	}
	for _, e := range t.Sources {
		d.Load.Sources.add(e.Way)
		d.Sources = append(d.Sources, Source{e.Source, keys[e.Handle].Group, keys[e.Handle].VLAN, e.Handle, e.Slot, e.Way})
		lists[e.Handle] = append(lists[e.Handle], e.Source)
	}
	for _, e := range t.Groups {
		d.Load.Groups.add(e.Way)
		d.Groups = append(d.Groups, Group{
			Group: e.Group, VLAN: e.VLAN, Mode: modeName(e.Exclude), Sources: sorted(lists[e.Handle]), Tag: e.Tag, Handle: e.Handle, Slot: e.Slot, Way: e.Way,
		})
	}
	slices.SortStableFunc(d.Groups, func(a, b Group) int { return cmp.Or(cmp.Compare(a.VLAN, b.VLAN), a.Group.Compare(b.Group)) })
	for _, e := range t.MACs {
		d.MACs = append(d.MACs, MAC{net.HardwareAddr(e.MAC[:]).String(), e.Slot})
	}
	return d, nil
}

func modeName(exclude bool) string {
	if exclude {
		return control.Exclude
	}
	return control.Include
}

// sorted returns a copy without repeats, which is not nil.
func sorted(addrs []netip.Addr) []netip.Addr {
	addrs = append([]netip.Addr{}, addrs...)
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// Listed returns g as the daemon would list it, with no owners.
func (g Group) Listed() control.Group {
	return control.Group{
		Group: g.Group.String(), VLAN: g.VLAN, Mode: g.Mode, Sources: g.Sources, Tag: g.Tag,
		Placement: control.Exact, Packets: g.Packets, Bytes: g.Bytes,
	}
}

// WayName names a way, or the stash.
func WayName(way int) string {
	if way == regmap.Ways {
		return "stash"
	}
	return fmt.Sprint("way ", way)
}
