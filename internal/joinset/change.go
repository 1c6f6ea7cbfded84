package joinset

import (
	"fmt"
	"maps"
	"math/bits"
	"net/netip"
	"slices"
	"unique"

	"example.com/mcnic/internal/joins"
)

// A Change is planned against a Set, and holds until the Set next changes.
type Change struct {
	// Changed and Unchanged count the groups and MACs that were named.
	Changed, Unchanged int
	// Missed has the first few leaves that named something which was not joined.
	Missed []Miss
	// JoinedMACs and LeftMACs are the MACs that come and go.
	JoinedMACs, LeftMACs [][6]byte

	blocks []blockChange
}

const maxMissed = 5

// A Miss is a leave that did not find Count of its groups, or its MAC.
type Miss struct {
	Leave joins.Join
	Count int
	First netip.Addr // of those groups

	index int // among the request's leaves
}

type blockChange struct {
	block
	old, new []want
}

// An edit is the part of a join or leave that falls in one block.
type edit struct {
	piece
	index int32 // of the join or leave, counting the leaves first
	join  bool
}

// Plan works out the effect of the leaves and then the joins. A join with a
// tag gives that tag to an element that is there already. Two tags on one
// group are an error.
func (s *Set) Plan(leave, join []joins.Join) (*Change, error) {
	c := &Change{}
	c.planMACs(s, leave, join)
	edits := appendEdits(appendEdits(make([]edit, 0, len(leave)+len(join)), leave, 0, false), join, len(leave), true)
	slices.SortFunc(edits, func(a, b edit) int {
		if a.block != b.block {
			return a.compare(b.block)
		}
		if order := compareSources(a.want, b.want); order != 0 {
			return order
		}
		return int(a.index - b.index)
	})
	c.blocks = make([]blockChange, 0, countBlocks(edits))
	for len(edits) > 0 {
		b := edits[0].block
		run := cutRun(&edits, func(e edit) bool { return e.block == b })
		old := s.wantsOf(b)
		wants, err := c.editBlock(old, run)
		if err == nil {
			err = checkTags(b, wants)
		}
		if err != nil {
			return nil, err
		}
		if !slices.Equal(old, wants) {
			c.blocks = append(c.blocks, blockChange{b, old, wants})
		}
	}
	for i, m := range c.Missed {
		c.Missed[i].Leave = leave[m.index]
	}
	return c, nil
}

func countBlocks(sorted []edit) (count int) {
	for i := range sorted {
		if i == 0 || sorted[i].block != sorted[i-1].block {
			count++
		}
	}
	return count
}

// cutRun takes the leading items that meet a condition off a list.
func cutRun[T any](items *[]T, in func(T) bool) []T {
	end := 0
	for end < len(*items) && in((*items)[end]) {
		end++
	}
	run := (*items)[:end]
	*items = (*items)[end:]
	return run
}

func appendEdits(edits []edit, list []joins.Join, firstIndex int, join bool) []edit {
	var handle unique.Handle[kind]
	for i, j := range list {
		if j.IsMAC() {
			continue
		}
		if k := kindOf(j); handle == (unique.Handle[kind]{}) || k != handle.Value() {
			handle = unique.Make(k)
		}
		group := j.Prefix.Addr()
		for left := j.Count(); left > 0; left -= blockSize {
			b, place := blockOf(j.VLAN, group)
			w := want{handle, lowBits(min(left, blockSize)) << place}
			edits = append(edits, edit{piece{b, w}, int32(firstIndex + i), join})
			group = b.group(blockSize - 1).Next()
		}
	}
	return edits
}

func lowBits(count int) uint64 { return ^uint64(0) >> (blockSize - count) }

func (c *Change) editBlock(old []want, edits []edit) ([]want, error) {
	var wants []want
	for len(edits) > 0 {
		first := edits[0].want
		wants = append(wants, cutRun(&old, func(w want) bool { return compareSources(w, first) < 0 })...)
		alike := slices.Clone(cutRun(&old, func(w want) bool { return compareSources(w, first) == 0 }))
		var tagged []want // by this request
		for _, e := range cutRun(&edits, func(e edit) bool { return compareSources(e.want, first) == 0 }) {
			if e.join && e.tag() != 0 {
				tagged = addWant(tagged, e.want)
				if err := checkTags(e.block, tagged); err != nil {
					return nil, err
				}
			}
			alike = c.applyEdit(alike, e)
		}
		slices.SortFunc(alike, compareKinds)
		wants = append(wants, alike...)
	}
	return append(wants, old...), nil
}

// applyEdit changes wants that differ from e in nothing but their tags.
func (c *Change) applyEdit(alike []want, e edit) []want {
	var held uint64
	for i, w := range alike {
		if !e.join || e.tag() == 0 || w.kind == e.kind {
			held |= w.groups
		}
		if !e.join || e.tag() != 0 && w.kind != e.kind {
			alike[i].groups &^= e.groups
		}
	}
	changed := e.groups & held
	if e.join {
		changed = e.groups &^ held
		alike = addWant(alike, want{e.kind, changed})
	} else if missed := e.groups &^ held; missed != 0 {
		c.miss(int(e.index), bits.OnesCount64(missed), e.group(bits.TrailingZeros64(missed)))
	}
	c.Changed += bits.OnesCount64(changed)
	c.Unchanged += bits.OnesCount64(e.groups &^ changed)
	return slices.DeleteFunc(alike, func(w want) bool { return w.groups == 0 })
}

func addWant(wants []want, add want) []want {
	if i := slices.IndexFunc(wants, func(w want) bool { return w.kind == add.kind }); i >= 0 {
		wants[i].groups |= add.groups
		return wants
	}
	return append(wants, add)
}

func (c *Change) miss(index, count int, first netip.Addr) {
	if i := slices.IndexFunc(c.Missed, func(m Miss) bool { return m.index == index }); i >= 0 {
		c.Missed[i].Count += count
	} else if len(c.Missed) < maxMissed {
		c.Missed = append(c.Missed, Miss{Count: count, First: first, index: index})
	}
}

func checkTags(b block, wants []want) error {
	var tagged uint64
	var tags [blockSize]uint8
	for _, w := range wants {
		if w.tag() == 0 {
			continue
		}
		for groups := w.groups; groups != 0; groups &= groups - 1 {
			place := bits.TrailingZeros64(groups)
			if tagged>>place&1 != 0 && tags[place] != w.tag() {
				return fmt.Errorf("%q: another join gives the group tag %d, and a frame carries only one; make them agree",
					piece{b, w}.narrowed(groups), tags[place])
			}
			tags[place] = w.tag()
		}
		tagged |= w.groups
	}
	return nil
}

func (c *Change) planMACs(s *Set, leave, join []joins.Join) {
	wanted := map[[6]byte]bool{}
	note := func(index int, j joins.Join, wants bool) {
		held, named := wanted[j.MAC]
		if !named {
			_, held = s.macs[j.MAC]
		}
		if wanted[j.MAC] = wants; held != wants {
			c.Changed++
			return
		}
		if c.Unchanged++; !wants {
			c.miss(index, 1, netip.Addr{})
		}
	}
	for i, list := range [][]joins.Join{leave, join} {
		for index, j := range list {
			if j.IsMAC() {
				note(index, j, i == 1)
			}
		}
	}
	for _, mac := range slices.SortedFunc(maps.Keys(wanted), compareMACs) {
		if _, held := s.macs[mac]; wanted[mac] && !held {
			c.JoinedMACs = append(c.JoinedMACs, mac)
		} else if held && !wanted[mac] {
			c.LeftMACs = append(c.LeftMACs, mac)
		}
	}
}

// Reversed returns the change that undoes c.
func (c *Change) Reversed() *Change {
	r := &Change{JoinedMACs: c.LeftMACs, LeftMACs: c.JoinedMACs}
	for _, b := range c.blocks {
		r.blocks = append(r.blocks, blockChange{b.block, b.new, b.old})
	}
	return r
}

// Commit makes a planned change.
func (s *Set) Commit(c *Change) {
	if s.count == 0 { // maps do not shrink
		s.pages, s.macs = map[block]page{}, map[[6]byte]struct{}{}
	}
	for rest := c.blocks; len(rest) > 0; {
		start := rest[0].pageStart()
		p := s.pages[start].with(cutRun(&rest, func(b blockChange) bool { return b.pageStart() == start }))
		if s.pages[start] = p; len(p.wants) == 0 {
			delete(s.pages, start)
		}
	}
	for _, b := range c.blocks {
		s.count += countGroups(b.new) - countGroups(b.old)
	}
	for _, mac := range c.JoinedMACs {
		s.macs[mac] = struct{}{}
	}
	for _, mac := range c.LeftMACs {
		delete(s.macs, mac)
	}
	s.count += len(c.JoinedMACs) - len(c.LeftMACs)
}

func countGroups(wants []want) (count int) {
	for _, w := range wants {
		count += bits.OnesCount64(w.groups)
	}
	return count
}
