package driver

import (
	"fmt"
	"maps"
	"slices"

	"example.com/mcnic/regmap"
)

// adopt makes the shadow and the hardware agree, with the filter off. Sound
// groups stay where they are. Faulty entries go, and so do the MACs and the
// overflow bitmap, which carry neither tags nor counters.
func (o *Owner) adopt() error {
	s, err := o.readInheritance()
	if err != nil {
		return err
	}
	a := examine(s, o.parameters)
	for _, fault := range a.faults {
		if fault.Table != MACTable {
			o.w.commit(fault.Table, int32(fault.Slot), entry{}, false)
		}
	}
	for slot := range validEntries(s, MACTable) {
		o.w.commit(MACTable, int32(slot), entry{}, false)
	}
	for i, word := range s.overflow {
		if word != 0 {
			o.tables.bitmap.writeWord(i)
		}
	}
	for handle := range o.parameters.GroupSlots {
		if g := a.groups[uint32(handle)]; g != nil {
			o.tables.inherit(uint16(handle), g)
		} else {
			o.tables.freeHandles = append(o.tables.freeHandles, uint16(handle))
		}
	}
	return nil
}

// readInheritance skips the tables when they have not been written since the reset.
func (o *Owner) readInheritance() (*snapshot, error) {
	epoch, err := o.readAny(regmap.TableEpochOffset)
	if err != nil {
		return nil, err
	}
	if epoch == 0 {
		s := new(snapshot)
		return s, o.readWords(regmap.OverflowOffset, s.overflow[:])
	}
	s, err := o.readSnapshot()
	if err == nil && s.changing {
		return nil, fmt.Errorf("%w: another program is changing the tables; stop it first", ErrBusy)
	}
	return s, err
}

// inherit enters a group that the hardware already holds in the shadow.
func (t *groupTables) inherit(handle uint16, found *soundGroup) {
	f := found.filter
	f.sources = packSources(slices.Collect(maps.Keys(found.sources)), found.key.ipv6)
	g := &placedGroup{key: found.key, handle: handle, wanted: f, loaded: f, unclaimed: true}
	t.placed[g.key], t.byHandle[handle] = g, g
	t.groups.set(int32(found.slot), t.groupOccupant(g))
	for source, slot := range found.sources {
		t.sources.set(int32(slot), t.sources.occupant(g.key.fold().withSource(source), handle, source))
	}
}

// leaveUnclaimed removes the adopted groups that the new owner does not want.
func (t *groupTables) leaveUnclaimed() {
	for _, g := range t.byHandle {
		if g != nil && g.unclaimed {
			t.leave(g.key)
		}
	}
	t.promote()
}
