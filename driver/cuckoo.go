package driver

import "slices"

const (
	noSlot = -1
	// insertWork is what hashing and trying an entry costs, in slots searched.
	insertWork = 16
)

// occupant is what a slot of the group or source table holds.
type occupant struct {
	homes  homes
	source address // zero in the group table, where the handle says it all
	handle uint16
	used   bool
}

// slotChange is one step of a plan.
type slotChange struct {
	slot          int32
	before, after occupant
}

// cuckoo is the shadow of a 4-way table and its stash. Changes take effect in
// the shadow at once and gather in a plan, which is then written to the
// hardware or undone. No prefix of a plan lacks an entry that stays.
type cuckoo struct {
	size  int        // slots in the ways
	slots []occupant // the ways, then the stash
	used  int
	plan  []slotChange
	work  int // grows with the time spent in insert

	// marks[slot] is the number of the last search that reached the slot, or
	// hopeless if no chain of moves can free it. That stays so until such a slot
	// is emptied, so a full table is searched once and not for every key.
	marks    []uint64
	searches uint64
	hopeless uint64
	cameFrom []int32
	queue    []int32
}

func newCuckoo(size int) *cuckoo {
	c := &cuckoo{
		size:     size,
		slots:    make([]occupant, size+stashSlots),
		marks:    make([]uint64, size+stashSlots),
		cameFrom: make([]int32, size),
	}
	c.regainHope()
	return c
}

func (c *cuckoo) free() int { return len(c.slots) - c.used }

func (c *cuckoo) occupant(f fold, handle uint16, source address) occupant {
	return occupant{f.homes(c.size), source, handle, true}
}

// find returns the slot that holds o, or noSlot.
func (c *cuckoo) find(o occupant) int32 {
	for _, slot := range o.homes {
		if c.slots[slot] == o {
			return slot
		}
	}
	return c.findInStash(o)
}

func (c *cuckoo) findInStash(o occupant) int32 {
	if i := slices.Index(c.slots[c.size:], o); i >= 0 {
		return int32(c.size + i)
	}
	return noSlot
}

// insert plans o's arrival. When there is no room it plans nothing.
func (c *cuckoo) insert(o occupant) bool {
	c.work += insertWork
	slot := c.vacate(o.homes)
	if slot == noSlot {
		slot = c.vacateStash()
	}
	if slot != noSlot {
		c.change(slot, o)
	}
	return slot != noSlot
}

// remove plans the departure of o, which must be present.
func (c *cuckoo) remove(o occupant) {
	slot := c.find(o)
	c.change(slot, occupant{})
	if c.marks[slot] == c.hopeless {
		c.regainHope()
	}
}

// vacate returns one of h that may be overwritten, or noSlot. It searches
// breadth first for the shortest chain of moves.
func (c *cuckoo) vacate(h homes) int32 {
	c.searches++
	c.queue = c.queue[:0]
	empty := c.explore(h, noSlot)
	for i := 0; empty == noSlot && i < len(c.queue); i++ {
		empty = c.explore(c.slots[c.queue[i]].homes, c.queue[i])
	}
	c.work += len(c.queue)
	if empty == noSlot {
		for _, slot := range c.queue {
			c.marks[slot] = c.hopeless
		}
		return noSlot
	}
	// Backwards from the empty slot: each entry is copied before it is overwritten.
	for from := c.cameFrom[empty]; from != noSlot; from = c.cameFrom[empty] {
		c.change(empty, c.slots[from])
		empty = from
	}
	return empty
}

// explore queues those of h that are new to this search, and stops at an empty one.
func (c *cuckoo) explore(h homes, from int32) int32 {
	for _, slot := range h {
		if mark := c.marks[slot]; mark == c.searches || mark == c.hopeless {
			continue
		}
		c.marks[slot], c.cameFrom[slot] = c.searches, from
		if !c.slots[slot].used {
			return slot
		}
		c.queue = append(c.queue, slot)
	}
	return noSlot
}

// vacateStash returns a stash slot that may be overwritten, or noSlot. An
// earlier occupant moves to the ways if they now have room for it.
func (c *cuckoo) vacateStash() int32 {
	if slot := c.findInStash(occupant{}); slot != noSlot {
		return slot
	}
	for i, stashed := range c.slots[c.size:] {
		if home := c.vacate(stashed.homes); home != noSlot {
			c.change(home, stashed)
			return int32(c.size + i)
		}
	}
	return noSlot
}

func (c *cuckoo) regainHope() {
	c.searches++
	c.hopeless = c.searches
}

func (c *cuckoo) change(slot int32, o occupant) {
	c.plan = append(c.plan, slotChange{slot, c.slots[slot], o})
	c.set(slot, o)
}

// set changes the shadow alone.
func (c *cuckoo) set(slot int32, o occupant) {
	if c.slots[slot].used {
		c.used--
	}
	if o.used {
		c.used++
	}
	c.slots[slot] = o
}

// takePlan returns the steps to write, in order. They last until the next change.
func (c *cuckoo) takePlan() []slotChange {
	plan := c.plan
	c.plan = c.plan[:0]
	return plan
}

// undo takes back the plan.
func (c *cuckoo) undo() {
	if len(c.plan) > 0 {
		c.regainHope()
	}
	for _, step := range slices.Backward(c.takePlan()) {
		c.set(step.slot, step.before)
	}
}
