package driver

// placedGroup is a group that has an entry in the group table.
type placedGroup struct {
	key    groupKey
	handle uint16
	wanted filter
	// loaded is what the hardware holds: wanted, or any-source for want of room.
	loaded filter
	// staleCounters is set until a write has cleared the handle's counters.
	staleCounters bool
	// unclaimed marks an adopted group that no batch has named.
	unclaimed bool
}

// groupTables keeps the group table, the source table and the overflow bitmap
// in step with the wanted groups. It decides the order of the writes, and so
// it is what keeps the promise that no wanted frame is dropped.
type groupTables struct {
	w       *writer
	groups  *cuckoo
	sources *cuckoo
	bitmap  overflowBitmap

	placed      map[groupKey]*placedGroup
	byHandle    []*placedGroup
	freeHandles []uint16 // the longest unused first

	overflowed  waitlist[groupKey, *filter]      // passed by the bitmap
	anySource   waitlist[groupKey, *placedGroup] // placed without their sources
	unsupported waitlist[groupKey, struct{}]     // IPv6 groups on a core that passes all IPv6
	// lastOverflowed lets a run of groups with one filter share it.
	lastOverflowed *filter
}

// newGroupTables returns empty tables with no free handle: adopt finds those.
func newGroupTables(w *writer, p Parameters) *groupTables {
	return &groupTables{
		w:              w,
		groups:         newCuckoo(p.GroupSlots),
		sources:        newCuckoo(p.SourceSlots),
		bitmap:         overflowBitmap{w: w},
		placed:         make(map[groupKey]*placedGroup),
		byHandle:       make([]*placedGroup, p.GroupSlots),
		lastOverflowed: new(filter),
	}
}

// set joins a group or changes its filter.
func (t *groupTables) set(key groupKey, f filter) {
	switch g := t.placed[key]; {
	case g != nil:
		g.unclaimed = false
		if g.wanted != f {
			g.wanted = f
			t.reload(g)
		}
	case key.ipv6 && !t.w.ipv6:
		t.unsupported.put(key, struct{}{})
	case t.overflowed.has(key) || !t.place(key, f):
		if *t.lastOverflowed != f {
			t.lastOverflowed = new(f)
		}
		if t.overflowed.put(key, t.lastOverflowed) {
			t.bitmap.holdLater(key)
		}
	}
}

// leave forgets a group. Its sources go after it, and before its handle is reused.
func (t *groupTables) leave(key groupKey) {
	g := t.placed[key]
	if g == nil {
		if t.overflowed.remove(key) {
			t.bitmap.releaseLater(key)
		}
		t.unsupported.remove(key)
		return
	}
	t.groups.remove(t.groupOccupant(g))
	t.writeGroups()
	t.anySource.remove(key)
	t.planList(g, "")
	t.writeSources()
	delete(t.placed, key)
	t.byHandle[g.handle] = nil
	t.freeHandles = append(t.freeHandles, g.handle)
	t.overflowed.roomFreed()
}

// place gives a group an entry, if there is room. Its sources go in before it.
func (t *groupTables) place(key groupKey, f filter) bool {
	if len(t.freeHandles) == 0 || !t.groups.insert(t.groups.occupant(key.fold(), t.freeHandles[0], address{})) {
		return false
	}
	g := &placedGroup{key: key, handle: t.freeHandles[0], wanted: f, staleCounters: true}
	t.freeHandles = t.freeHandles[1:]
	t.placed[key], t.byHandle[g.handle] = g, g
	g.loaded = t.planSources(g)
	t.writeSources()
	t.writeGroups()
	return true
}

// reload brings a placed group as near to its wanted filter as there is room for.
func (t *groupTables) reload(g *placedGroup) {
	before := g.loaded
	g.loaded = t.planSources(g)
	if g.loaded.exclude != before.exclude {
		t.changeMode(g)
		return
	}
	t.writeSources()
	if g.loaded.tag != before.tag {
		t.writeGroup(t.slot(g), g)
	}
}

// changeMode writes the planned sources and g's new mode. A list means the
// opposite in the other mode, so meanwhile the group must pass without it.
func (t *groupTables) changeMode(g *placedGroup) {
	slot := t.slot(g)
	if n := len(t.freeHandles); n > 0 {
		// A free handle has no sources to exclude, and the frames keep their tag.
		t.w.commit(GroupTable, slot, groupEntry(g.key, g.loaded.anySource(), t.freeHandles[n-1]), true)
	} else {
		t.bitmap.hold(g.key)
		defer t.bitmap.release(g.key)
		t.w.commit(GroupTable, slot, entry{}, false)
	}
	t.writeSources()
	t.writeGroup(slot, g)
}

// planSources plans g's wanted list, or failing that no list, and returns the
// filter that results.
func (t *groupTables) planSources(g *placedGroup) filter {
	if t.listMayFit(g) && t.planList(g, g.wanted.sources) {
		t.anySource.remove(g.key)
		return g.wanted
	}
	t.sources.undo()
	t.planList(g, "")
	t.anySource.put(g.key, g)
	return g.wanted.anySource()
}

func (t *groupTables) listMayFit(g *placedGroup) bool {
	return g.wanted.sources.count(g.key.ipv6) <= g.loaded.sources.count(g.key.ipv6)+t.sources.free()
}

// planList plans the difference from g's loaded list, and reports whether it fits.
func (t *groupTables) planList(g *placedGroup, list sourceList) bool {
	groupFold := g.key.fold()
	for source := range g.loaded.sources.without(list, g.key.ipv6) {
		t.sources.remove(t.sources.occupant(groupFold.withSource(source), g.handle, source))
	}
	for source := range list.without(g.loaded.sources, g.key.ipv6) {
		if !t.sources.insert(t.sources.occupant(groupFold.withSource(source), g.handle, source)) {
			return false
		}
	}
	return true
}

// promote ends every batch. It offers freed room to degraded groups, and writes
// the overflow bitmap.
func (t *groupTables) promote() {
	defer t.bitmap.flush()
	offerRoom(t.sources, &t.anySource, func() bool { return t.sources.free() > 0 },
		func(_ groupKey, g *placedGroup) bool {
			if t.listMayFit(g) {
				t.reload(g)
			}
			return g.loaded == g.wanted
		})
	offerRoom(t.groups, &t.overflowed, func() bool { return len(t.freeHandles) > 0 },
		func(key groupKey, f *filter) bool {
			if !t.place(key, *f) {
				return false
			}
			// The entry overrides the bitmap, so the bit can go now and no sooner.
			t.overflowed.remove(key)
			t.bitmap.releaseLater(key)
			return true
		})
}

// offerRoom lets waiting groups try table in turn. It stops once failures have
// cost about two searches of the table, so that its time does not grow with the
// number that wait; the next call goes on from there.
func offerRoom[V any](table *cuckoo, list *waitlist[groupKey, V], hasRoom func() bool, try func(groupKey, V) bool) {
	const leastTries = 256
	for allowance := 2*table.size + leastTries*insertWork; allowance > 0 && hasRoom(); {
		next, ok := list.nextTurn()
		if !ok {
			return
		}
		if before := table.work; !try(next.key, next.value) {
			allowance -= table.work - before
		}
	}
}

func (t *groupTables) writeSources() {
	for _, step := range t.sources.takePlan() {
		t.w.commit(SourceTable, step.slot, sourceEntry(step.after), false)
		if !step.after.used {
			t.anySource.roomFreed()
		}
	}
}

func (t *groupTables) writeGroups() {
	for _, step := range t.groups.takePlan() {
		t.writeGroup(step.slot, t.groupOf(step.after))
	}
}

// writeGroup writes g's entry, or empties the slot when g is nil.
func (t *groupTables) writeGroup(slot int32, g *placedGroup) {
	t.w.commit(GroupTable, slot, g.entry(), g != nil && g.staleCounters)
	if g != nil && t.w.err == nil {
		g.staleCounters = false
	}
}

func (g *placedGroup) entry() entry {
	if g == nil {
		return entry{}
	}
	return groupEntry(g.key, g.loaded, g.handle)
}

func (t *groupTables) groupOf(o occupant) *placedGroup {
	if !o.used {
		return nil
	}
	return t.byHandle[o.handle]
}

func (t *groupTables) groupOccupant(g *placedGroup) occupant {
	return t.groups.occupant(g.key.fold(), g.handle, address{})
}

func (t *groupTables) slot(g *placedGroup) int32 { return t.groups.find(t.groupOccupant(g)) }
