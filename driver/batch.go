package driver

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// A Batch is a set of changes. Where it names a group or a MAC twice, only the
// last change counts.
type Batch struct {
	Groups []GroupChange
	MACs   []MACChange
}

// A GroupChange is the whole new state of a group, in the terms of RFC 3376 §3.2.
// Exclude with no Sources is an any-source join; neither of them is a leave.
type GroupChange struct {
	Key
	// Exclude says that Sources are dropped. Otherwise only they pass.
	Exclude bool
	// Sources may repeat and be in any order. The driver keeps a copy.
	Sources []netip.Addr
	// Tag goes out on tdest with the group's frames, unless it is in [Overflow].
	Tag uint8
}

// A MACChange adds or removes a multicast MAC address whose frames all pass.
type MACChange struct {
	MAC    [6]byte
	Wanted bool
}

func (c *GroupChange) leaves() bool { return !c.Exclude && len(c.Sources) == 0 }

func (c *GroupChange) filter(ipv6 bool) filter {
	sources := make([]address, len(c.Sources))
	for i, source := range c.Sources {
		sources[i] = ipAddress(source, ipv6)
	}
	return filter{packSources(sources, ipv6), c.Exclude, c.Tag}
}

func (b Batch) check() error {
	for _, change := range b.Groups {
		if err := change.check(change.Sources...); err != nil {
			return err
		}
	}
	for _, change := range b.MACs {
		if change.MAC[0]&1 == 0 {
			return fmt.Errorf("%w: %v is a unicast MAC address, and those always pass", ErrInvalid, net.HardwareAddr(change.MAC[:]))
		}
	}
	return nil
}

// ascending spares a range of groups the search for repeats.
func ascending(changes []GroupChange) bool {
	var previous groupKey
	for i := range changes {
		key := changes[i].packed()
		if key.compare(previous) <= 0 {
			return false
		}
		previous = key
	}
	return true
}

// lastOfEach drops the changes that a later one overrides. Carrying out a
// leave that is followed by a join would drop wanted frames.
func lastOfEach[C any, K comparable](changes []C, key func(*C) K) []C {
	if len(changes) < 2 {
		return changes
	}
	var last waitlist[K, int32]
	for i := range changes {
		last.put(key(&changes[i]), int32(i))
	}
	if last.len() == len(changes) {
		return changes
	}
	kept := slices.Grow([]C(nil), last.len())
	for _, entry := range last.entries {
		kept = append(kept, changes[entry.value])
	}
	return kept
}

// Apply makes the changes, and returns when the hardware has them. What does
// not fit is degraded, which is no error: see [Owner.Usage].
//
// With [ErrInvalid] nothing has changed. With any other error the changes are
// remembered, and take effect with [Owner.Reprogram].
func (o *Owner) Apply(b Batch) error {
	if err := b.check(); err != nil {
		return err
	}
	groups := b.Groups
	if !ascending(groups) {
		groups = lastOfEach(groups, func(c *GroupChange) groupKey { return c.packed() })
	}
	macs := lastOfEach(b.MACs, func(c *MACChange) [6]byte { return c.MAC })

	o.mu.Lock()
	defer o.mu.Unlock()
	// A frame may be wanted for its MAC before and for its group after, or the
	// other way round. So MACs come first and go last.
	for _, change := range macs {
		if change.Wanted {
			o.macs.add(change.MAC)
		}
	}
	o.updateControl()
	o.applyGroups(groups)
	for _, change := range macs {
		if !change.Wanted {
			o.macs.remove(change.MAC)
		}
	}
	o.macs.promote()
	o.updateControl()
	return o.confirm()
}

// applyGroups starts with the leaves, which make room, and ends with the
// promotions, so that none is spent on a group that the batch removes.
func (o *Owner) applyGroups(changes []GroupChange) {
	for i := range changes {
		if change := &changes[i]; change.leaves() {
			o.tables.leave(change.packed())
		}
	}
	for i := range changes {
		if change := &changes[i]; !change.leaves() {
			key := change.packed()
			o.tables.set(key, change.filter(key.ipv6))
		}
	}
	o.tables.promote()
}
