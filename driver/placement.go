package driver

import (
	"fmt"
	"slices"
)

// Placement says how exactly the hardware filters a group.
type Placement uint8

const (
	// Absent groups are not wanted.
	Absent Placement = iota
	// Exact groups pass from their wanted sources only.
	Exact
	// AnySource groups pass from every source, because their list did not fit.
	AnySource
	// Overflow groups have no entry, and so no tag and no counters. They pass
	// from every source, and so do the groups that share their overflow bit. On a
	// core built without IPv6 that is every IPv6 group.
	Overflow
)

// String returns "absent", "exact", "any-source" or "overflow".
func (p Placement) String() string {
	return enumName(p, "absent", "exact", "any-source", "overflow")
}

func enumName[E ~uint8](value E, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf("%T(%d)", value, uint8(value))
}

// A Location says where a group is.
type Location struct {
	Placement Placement
	// Slot and Handle are -1 unless the group is Exact or AnySource. The slot
	// changes as other groups come; the handle stays.
	Slot, Handle int
}

// Usage says how full the tables are, and what did not fit.
type Usage struct {
	// Groups, Sources and MACs count the entries in the three tables.
	Groups, Sources, MACs int
	// AnySourceGroups counts those of Groups that lack their source list.
	AnySourceGroups int
	// OverflowGroups counts the wanted groups that have no entry for want of room.
	OverflowGroups int
	// UnsupportedGroups counts the other groups in [Overflow], which no room would
	// help: the IPv6 ones, on a core built without IPv6.
	UnsupportedGroups int
	// OverflowMACs counts the wanted MACs that have no entry, and so hold all-multicast on.
	OverflowMACs int
}

// Degraded reports whether something wanted has not fitted in its table.
func (u Usage) Degraded() bool { return u.AnySourceGroups+u.OverflowGroups+u.OverflowMACs > 0 }

// Usage answers from the shadow, without a register access.
func (o *Owner) Usage() Usage {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := o.tables
	return Usage{
		Groups:            t.groups.used,
		Sources:           t.sources.used,
		MACs:              o.macs.used(),
		AnySourceGroups:   t.anySource.len(),
		OverflowGroups:    t.overflowed.len(),
		UnsupportedGroups: t.unsupported.len(),
		OverflowMACs:      o.macs.waiting.len(),
	}
}

// Locate answers from the shadow, without a register access.
func (o *Owner) Locate(key Key) Location {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.tables.locate(key.packed())
}

// Traffic returns what a group has passed since it got its entry. It is zero
// for a group with none, and on a core without group counters.
func (o *Owner) Traffic(key Key) (Traffic, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	g := o.tables.placed[key.packed()]
	if g == nil {
		return Traffic{}, nil
	}
	return o.handleTraffic(int(g.handle))
}

func (t *groupTables) locate(key groupKey) Location {
	switch g := t.placed[key]; {
	case g != nil && g.loaded == g.wanted:
		return Location{Exact, int(t.slot(g)), int(g.handle)}
	case g != nil:
		return Location{AnySource, int(t.slot(g)), int(g.handle)}
	case t.overflowed.has(key) || t.unsupported.has(key):
		return Location{Overflow, -1, -1}
	}
	return Location{Absent, -1, -1}
}

// LocateMAC answers from the shadow. A MAC in [Overflow] holds all-multicast on.
func (o *Owner) LocateMAC(mac [6]byte) Placement {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.macs.waiting.has(mac):
		return Overflow
	case mac != noMAC && slices.Contains(o.macs.slots, mac):
		return Exact
	}
	return Absent
}
