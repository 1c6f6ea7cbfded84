package driver

import (
	"fmt"
	"iter"
	"net"
	"net/netip"
	"slices"
)

// FaultKind says what is wrong with an entry.
type FaultKind uint8

const (
	// Misplaced entries are in a slot where the lookup does not look for them.
	Misplaced FaultKind = iota
	// Duplicate entries repeat the key, or a group's handle, of an earlier slot.
	Duplicate
	// Orphaned entries are sources whose handle belongs to no sound group.
	Orphaned
	// Malformed entries hold something that no driver writes, such as a unicast group.
	Malformed
)

// String returns "misplaced", "duplicate", "orphaned" or "malformed".
func (k FaultKind) String() string {
	return enumName(k, "misplaced", "duplicate", "orphaned", "malformed")
}

// A Fault is an entry that should not be as it is.
type Fault struct {
	Kind  FaultKind
	Table Table
	Slot  int
	// Detail names the entry and says what is wrong.
	Detail string
}

// String describes the fault in one line.
func (f Fault) String() string {
	return fmt.Sprintf("%v table, slot %d: %v: %s", f.Table, f.Slot, f.Kind, f.Detail)
}

// audit divides the entries of a snapshot into the sound and the faulty.
type audit struct {
	parameters Parameters
	groups     map[uint32]*soundGroup // by handle
	faults     []Fault
}

type soundGroup struct {
	key     groupKey
	filter  filter // without the sources
	slot    int
	sources map[address]int // to their slots
}

func validEntries(s *snapshot, table Table) iter.Seq2[int, entry] {
	return func(yield func(int, entry) bool) {
		for slot, e := range s.entries[table] {
			if e.valid() && !yield(slot, e) {
				return
			}
		}
	}
}

func examine(s *snapshot, p Parameters) *audit {
	a := &audit{parameters: p, groups: make(map[uint32]*soundGroup)}
	groupSlots := make(map[groupKey]int)
	for slot, e := range validEntries(s, GroupTable) {
		a.examineGroup(slot, e, groupSlots)
	}
	for slot, e := range validEntries(s, SourceTable) {
		a.examineSource(slot, e)
	}
	for slot, e := range validEntries(s, MACTable) {
		mac := e.address.mac()
		if first := slices.Index(s.entries[MACTable], e); first < slot {
			a.fault(Duplicate, MACTable, slot, "%v is also in slot %d", net.HardwareAddr(mac[:]), first)
		} else if mac[0]&1 == 0 {
			a.fault(Malformed, MACTable, slot, "%v is not a multicast address", net.HardwareAddr(mac[:]))
		}
	}
	return a
}

func (a *audit) examineGroup(slot int, e entry, slots map[groupKey]int) {
	key, f := e.group()
	name := key.unpacked()
	first, repeated := slots[key]
	switch rival := a.groups[e.handle]; {
	case name.check() != nil || name.packed() != key || key.ipv6 && !a.parameters.IPv6:
		a.fault(Malformed, GroupTable, slot, "%v (words %08x) is not a group that this core can match", name, e.address)
	case int(e.handle) >= a.parameters.GroupSlots:
		a.fault(Malformed, GroupTable, slot, "%v has handle %d, which does not exist", name, e.handle)
	case misplaced(slot, key.fold(), a.parameters.GroupSlots):
		a.fault(Misplaced, GroupTable, slot, "%v belongs in one of the slots %d", name, key.fold().homes(a.parameters.GroupSlots))
	case repeated:
		a.fault(Duplicate, GroupTable, slot, "%v is also in slot %d", name, first)
	case rival != nil:
		a.fault(Duplicate, GroupTable, slot, "%v shares handle %d with %v", name, e.handle, rival.key.unpacked())
	default:
		slots[key] = slot
		a.groups[e.handle] = &soundGroup{key, f, slot, make(map[address]int)}
	}
}

func (a *audit) examineSource(slot int, e entry) {
	g, source := a.groups[e.handle], a.sourceIP(e)
	if g == nil {
		a.fault(Orphaned, SourceTable, slot, "%v has handle %d, and no group does", source, e.handle)
		return
	}
	name, f := g.key.unpacked(), g.key.fold().withSource(e.address)
	switch first, repeated := g.sources[e.address]; {
	case !g.key.ipv6 && !e.address.fitsIPv4():
		a.fault(Malformed, SourceTable, slot, "%v is not an IPv4 source, as %v needs", source, name)
	case misplaced(slot, f, a.parameters.SourceSlots):
		a.fault(Misplaced, SourceTable, slot, "%v@%v belongs in one of the slots %d", source, name, f.homes(a.parameters.SourceSlots))
	case repeated:
		a.fault(Duplicate, SourceTable, slot, "%v@%v is also in slot %d", source, name, first)
	default:
		g.sources[e.address] = slot
	}
}

// sourceIP decodes a source entry, which does not record its IP version.
func (a *audit) sourceIP(e entry) netip.Addr {
	g := a.groups[e.handle]
	return e.address.ip(g != nil && g.key.ipv6 || !e.address.fitsIPv4())
}

func (a *audit) fault(kind FaultKind, table Table, slot int, format string, args ...any) {
	a.faults = append(a.faults, Fault{kind, table, slot, fmt.Sprintf(format, args...)})
}

func misplaced(slot int, f fold, slots int) bool {
	return slot < slots && f.homes(slots)[way(slot, slots)] != int32(slot)
}
