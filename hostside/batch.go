package hostside

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"example.com/mcnic/hostside/internal/engine"
	"example.com/mcnic/hostside/internal/filter"
)

// chunkSize is how many groups are handled under one hold of an interface's
// lock, so that a huge batch does not hold up queries and reports.
const chunkSize = 1024

func inChunks[T any](lock sync.Locker, items []T, do func(*T)) {
	for chunk := range slices.Chunk(items, chunkSize) {
		lock.Lock()
		for i := range chunk {
			do(&chunk[i])
		}
		lock.Unlock()
	}
}

// An update is one owner's new filter for one group.
type update struct {
	group  netip.Addr
	own    *filter.Filter
	merged *filter.Filter // what the interface's filter becomes
}

// A plan is the part of a batch that concerns one interface.
type plan struct {
	ifc     *Interface
	updates []update
	changes []FilterChange
}

// A batch is one owner's all-or-nothing change. It is planned without touching
// the table, then given to the Links, and committed only if they all succeed.
// The caller holds changeMu throughout.
type batch struct {
	plans []plan
	index map[*Interface]int // of each plan but the first, which is usually the only one
}

// add appends an update; at most left more follow, counting this one.
func (b *batch) add(ifc *Interface, group netip.Addr, own *filter.Filter, left int) {
	if len(b.plans) == 0 {
		b.plans = []plan{{ifc: ifc, updates: make([]update, 0, left)}}
	}
	i := b.index[ifc]
	if b.plans[i].ifc != ifc {
		if b.index == nil {
			b.index = map[*Interface]int{}
		}
		i = len(b.plans)
		b.index[ifc], b.plans = i, append(b.plans, plan{ifc: ifc})
	}
	b.plans[i].updates = append(b.plans[i].updates, update{group: group, own: own})
}

func (b *batch) apply(owner *engine.Owner) error {
	for i := range b.plans {
		p := &b.plans[i]
		p.dropRepeats()
		p.prepare(owner)
		if err := p.program(); err != nil {
			for _, done := range b.plans[:i+1] {
				if undoErr := done.undo(); undoErr != nil && undoErr.Error() != err.Error() {
					err = errors.Join(err, undoErr)
				}
			}
			return err
		}
	}
	for _, p := range b.plans {
		p.commit(owner)
	}
	return nil
}

// dropRepeats keeps one update for each group, with its last filter.
func (p *plan) dropRepeats() {
	ascending := true
	for i := 1; i < len(p.updates) && ascending; i++ {
		ascending = p.updates[i-1].group.Less(p.updates[i].group)
	}
	if ascending {
		return
	}
	place := make(map[[16]byte]int, len(p.updates))
	kept := p.updates[:0]
	for _, u := range p.updates {
		if i, seen := place[u.group.As16()]; seen {
			kept[i] = u
			continue
		}
		place[u.group.As16()] = len(kept)
		kept = append(kept, u)
	}
	p.updates = kept
}

func (p *plan) prepare(owner *engine.Owner) {
	p.changes = make([]FilterChange, 0, len(p.updates))
	inChunks(p.ifc.mu.RLocker(), p.updates, func(u *update) {
		g := p.ifc.engineFor(u.group).Lookup(u.group)
		u.merged = g.MergedWith(owner, u.own)
		if !u.merged.Equal(g.Merged()) {
			p.changes = append(p.changes, FilterChange{u.group, shareFilter(g.Merged()), shareFilter(u.merged)})
		}
	})
}

func (p *plan) program() error {
	if len(p.changes) == 0 {
		return nil
	}
	if err := p.ifc.link.SetFilters(p.changes); err != nil {
		return fmt.Errorf("set the filter of %q: %w", p.ifc.Name(), err)
	}
	return nil
}

func (p *plan) undo() error {
	reversed := make([]FilterChange, len(p.changes))
	for i, c := range p.changes {
		reversed[i] = FilterChange{Group: c.Group, Old: c.New, New: c.Old}
	}
	p.changes = reversed
	return p.program()
}

func (p *plan) commit(owner *engine.Owner) {
	ifc := p.ifc
	now := ifc.host.now()
	inChunks(&ifc.mu, p.updates, func(u *update) {
		ifc.engineFor(u.group).Set(now, owner, u.group, u.own, u.merged)
	})
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	ifc.arm(ifc.host.now())
}

// release ends all of an owner's memberships on the interface, even if the Link
// fails: a filter left too wide loses nothing. The caller holds changeMu.
func (ifc *Interface) release(owner *engine.Owner) error {
	groups := ifc.groupsOf(owner)
	if len(groups) == 0 {
		return nil
	}
	p := plan{ifc: ifc, updates: make([]update, len(groups))}
	for i, g := range groups {
		p.updates[i].group = g.Addr()
	}
	p.prepare(owner)
	err := p.program()
	p.commit(owner)
	return err
}

func (ifc *Interface) groupsOf(owner *engine.Owner) []*engine.Group {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	return slices.Concat(ifc.igmp.GroupsOf(owner), ifc.mld.GroupsOf(owner))
}
