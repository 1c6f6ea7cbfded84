package engine

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// An Owner holds memberships. Its address is its identity.
type Owner struct {
	Name string
	// External marks another stack at our address, which reports for itself.
	External bool
}

// A holder is one owner's membership of a group.
type holder struct {
	owner  *Owner
	filter *filter.Filter
	index  int32 // of the group in table.owned[owner]
}

// A Group is an entry of the table. It outlives its last owner until its leave
// has been sent. There may be a million, so what few need is behind pointers.
// The methods that read memberships take a nil Group as one with no owners.
type Group struct {
	addr   [16]byte
	merged *filter.Filter
	first  holder
	others *[]holder
	lists  *sourceLists

	due        time.Duration // of the report timer; zero when it is stopped
	lastReport time.Duration
	lastQuery  time.Duration // of those that named the group

	index     int32 // in table.all
	heapIndex int32 // in Engine.timers, while due is set
	local     int32 // owners that are not external

	// How many more State-Change Reports carry the filter mode, and how many an
	// ALLOW of every source.
	modeLeft, allowLeft uint8

	unreported   bool // no message ever names the group
	inChanges    bool
	inRepeats    bool
	unsent       bool // the latest change has not been sent even once
	lastReporter bool // RFC 2236 §6
}

// Addr returns the group's address.
func (g *Group) Addr() netip.Addr { return netip.AddrFrom16(g.addr).Unmap() }

// Compare orders groups by address, which never changes.
func (g *Group) Compare(other *Group) int { return bytes.Compare(g.addr[:], other.addr[:]) }

// LastReport returns when the group was last put in a report.
func (g *Group) LastReport() time.Duration { return g.lastReport }

// Merged returns the merge of all owners' filters.
func (g *Group) Merged() *filter.Filter {
	if g == nil {
		return nil
	}
	return g.merged
}

func (g *Group) holders(yield func(*holder) bool) {
	if g == nil || g.first.owner == nil || !yield(&g.first) || g.others == nil {
		return
	}
	for i := range *g.others {
		if !yield(&(*g.others)[i]) {
			return
		}
	}
}

func (g *Group) holderOf(owner *Owner) *holder {
	for h := range g.holders {
		if h.owner == owner {
			return h
		}
	}
	return nil
}

// FilterOf returns one owner's filter.
func (g *Group) FilterOf(owner *Owner) *filter.Filter {
	if h := g.holderOf(owner); h != nil {
		return h.filter
	}
	return nil
}

// OwnerNames returns the owners' names, oldest first.
func (g *Group) OwnerNames() []string {
	var names []string
	for h := range g.holders {
		names = append(names, h.owner.Name)
	}
	return names
}

// MergedWith returns what Merged would be if owner's filter were f.
func (g *Group) MergedWith(owner *Owner, f *filter.Filter) *filter.Filter {
	if g.holderOf(owner) == nil {
		return filter.Merge(g.Merged(), f)
	}
	for h := range g.holders {
		if h.owner != owner {
			f = filter.Merge(f, h.filter)
		}
	}
	return f
}

// A table finds groups by address and by owner. Its lists are dense, and each
// group knows its places in them, so adding and removing take constant time.
type table struct {
	places places
	all    []*Group
	owned  map[*Owner][]*Group
	held   int // groups with an owner
}

func newTable() table {
	return table{places: newPlaces(), owned: map[*Owner][]*Group{}}
}

// Lookup returns a group's entry, or nil.
func (t *table) Lookup(group netip.Addr) *Group {
	if place, found := t.places.get(group.Unmap()); found {
		return t.all[place]
	}
	return nil
}

// Groups returns a copy of the list of entries.
func (t *table) Groups() []*Group { return slices.Clone(t.all) }

// GroupsOf returns the groups of one owner, valid until the next change.
func (t *table) GroupsOf(owner *Owner) []*Group { return t.owned[owner] }

// Owners returns every owner that holds a group.
func (t *table) Owners() []*Owner { return slices.Collect(maps.Keys(t.owned)) }

func (t *table) insert(group netip.Addr) *Group {
	g := &Group{addr: group.As16(), index: int32(len(t.all)), unreported: !wire.IsReported(group)}
	t.places.set(g.Addr(), g.index)
	t.all = append(t.all, g)
	return g
}

// smallTable is the capacity below which an emptied table is not worth freeing.
const smallTable = 1024

// removeIfDone removes a group that has no owner and nothing left to send.
func (t *table) removeIfDone(g *Group) {
	if g.merged != nil || g.inChanges || g.inRepeats {
		return
	}
	var moved *Group
	t.all, moved = swapRemove(t.all, g.index)
	moved.index = g.index
	t.places.set(moved.Addr(), moved.index)
	t.places.remove(g.Addr()) // last, as g may be the one that moved
	if len(t.all) == 0 && cap(t.all) > smallTable {
		t.places, t.all = newPlaces(), nil // a map never shrinks by itself
	}
}

// swapRemove fills place i with the last group, and returns that group too.
func swapRemove(groups []*Group, i int32) ([]*Group, *Group) {
	last := len(groups) - 1
	moved := groups[last]
	groups[i], groups[last] = moved, nil
	return groups[:last], moved
}

// hold sets owner's filter for g, and the merged one.
func (t *table) hold(g *Group, owner *Owner, f, merged *filter.Filter) {
	switch h := g.holderOf(owner); {
	case h == nil:
		t.addHolder(g, owner, f)
	case f == nil:
		t.removeHolder(g, *h)
	default:
		h.filter = f
	}
	g.merged = merged
}

func (t *table) addHolder(g *Group, owner *Owner, f *filter.Filter) {
	h := holder{owner, f, int32(len(t.owned[owner]))}
	t.owned[owner] = append(t.owned[owner], g)
	switch {
	case g.first.owner == nil:
		g.first = h
		t.held++
	case g.others == nil:
		g.others = &[]holder{h}
	default:
		*g.others = append(*g.others, h)
	}
	if !owner.External {
		g.local++
	}
}

func (t *table) removeHolder(g *Group, h holder) {
	if owned, moved := swapRemove(t.owned[h.owner], h.index); len(owned) > 0 {
		t.owned[h.owner] = owned
		moved.holderOf(h.owner).index = h.index
	} else {
		delete(t.owned, h.owner)
	}
	if !h.owner.External {
		g.local--
	}
	if g.others == nil {
		g.first = holder{}
		t.held--
		return
	}
	others := *g.others
	i := slices.IndexFunc(others, func(other holder) bool { return other.owner == h.owner })
	if i < 0 {
		g.first, i = others[0], 0
	}
	if *g.others = slices.Delete(others, i, i+1); len(*g.others) == 0 {
		g.others = nil
	}
}
