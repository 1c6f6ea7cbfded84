package driver

import (
	"net/netip"

	"example.com/mcnic/regmap"
)

// Tables is what the hardware holds, each table in slot order.
type Tables struct {
	Groups  []GroupEntry
	Sources []SourceEntry
	MACs    []MACEntry
	// OverflowBits lists the bits that are set in the overflow bitmap.
	OverflowBits []int
	// Faults lists the entries that should not be as they are. An owner in the
	// middle of a change leaves duplicates and orphans for a moment: a fault is
	// real when it is still there in a later reading.
	Faults []Fault
	// Epoch is the core's count of table writes when the reading began.
	Epoch uint32
	// Changing says that the owner never paused for long enough. Each entry is
	// whole, but they are of different instants, and one that moved may be
	// missing or appear twice.
	Changing bool
}

// A GroupEntry is a slot in use in the group table.
type GroupEntry struct {
	Key
	// Way equals [regmap.Ways] in the stash.
	Slot, Way int
	Exclude   bool
	Tag       uint8
	Handle    int
}

// A SourceEntry is a slot in use in the source table.
type SourceEntry struct {
	Source netip.Addr
	// Way equals [regmap.Ways] in the stash.
	Slot, Way int
	// Handle is that of the source's group.
	Handle int
}

// A MACEntry is a slot in use in the MAC table.
type MACEntry struct {
	MAC  [6]byte
	Slot int
}

// ReadTables reads the tables back from the hardware, and examines them.
func (c *Card) ReadTables() (*Tables, error) {
	s, err := c.readSnapshot()
	if err != nil {
		return nil, err
	}
	a := examine(s, c.parameters)
	t := &Tables{Faults: a.faults, Epoch: s.epoch, Changing: s.changing}
	for slot, e := range validEntries(s, GroupTable) {
		key, f := e.group()
		t.Groups = append(t.Groups, GroupEntry{key.unpacked(), slot, way(slot, c.parameters.GroupSlots), f.exclude, f.tag, int(e.handle)})
	}
	for slot, e := range validEntries(s, SourceTable) {
		t.Sources = append(t.Sources, SourceEntry{a.sourceIP(e), slot, way(slot, c.parameters.SourceSlots), int(e.handle)})
	}
	for slot, e := range validEntries(s, MACTable) {
		t.MACs = append(t.MACs, MACEntry{e.address.mac(), slot})
	}
	for bit := range overflowBits {
		if s.overflow[bit/32]>>(bit%32)&1 != 0 {
			t.OverflowBits = append(t.OverflowBits, bit)
		}
	}
	return t, nil
}

func way(slot, slots int) int { return min(slot/(slots/ways), ways) }

// group decodes an entry of the group table. The filter lacks its sources.
func (e entry) group() (groupKey, filter) {
	info := regmap.DecodeEntryInfo(e.info)
	return groupKey{e.address, uint16(info.VLAN), info.IPv6}, filter{exclude: info.Exclude, tag: uint8(info.Tag)}
}
