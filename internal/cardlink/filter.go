package cardlink

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
)

// settleTime is how long the tables stay exact before the log says so, so that
// churn at the edge of a full table is told of once.
const settleTime = 30 * time.Second

// taggedGroup is a driver.Key in little more than half the space.
type taggedGroup struct {
	group [16]byte
	vlan  uint16
}

func tagged(key driver.Key) taggedGroup { return taggedGroup{key.Group.As16(), key.VLAN} }

func (c *Card) setFilters(vlan uint16, changes []hostside.FilterChange) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	groups := make([]driver.GroupChange, len(changes))
	for i, change := range changes {
		key := driver.Key{Group: change.Group, VLAN: vlan}
		groups[i] = driver.GroupChange{
			Key: key, Exclude: change.New.Mode == hostside.Exclude, Sources: change.New.Sources, Tag: c.tags[tagged(key)],
		}
	}
	return c.apply(driver.Batch{Groups: groups})
}

// apply fails only for a batch that the driver refuses. The caller holds mu.
func (c *Card) apply(batch driver.Batch) error {
	err := c.owner.Apply(batch)
	if errors.Is(err, driver.ErrInvalid) {
		return err
	}
	c.noteChange(err)
	return nil
}

// noteChange takes the outcome of a change. The caller holds mu.
func (c *Card) noteChange(err error) {
	if err != nil {
		c.fail(err)
	}
	usage := c.owner.Usage()
	if usage.UnsupportedGroups > 0 && !c.toldOfIPv6 {
		c.toldOfIPv6 = true
		c.log.Info("the core was built without IPv6, so all IPv6 multicast passes")
	}
	switch {
	case usage.Degraded():
		if c.degradedAt.IsZero() {
			c.log.Warn("a table is full: nothing is lost, but unwanted frames pass; see 'mcnic groups --degraded'",
				"any_source", usage.AnySourceGroups, "overflow", usage.OverflowGroups, "macs", usage.OverflowMACs)
		}
		c.degradedAt = time.Now()
	case !c.degradedAt.IsZero() && time.Since(c.degradedAt) >= settleTime:
		c.log.Info("every join is exact again")
		c.degradedAt = time.Time{}
	}
}

// Full reports whether something wanted has not fitted in its table.
func (c *Card) Full() bool { return c.owner.Usage().Degraded() }

// SetTags sets the tags that groups' frames carry, now or once they are
// joined. A tag of 0 is none.
func (c *Card) SetTags(tags map[driver.Key]uint8) {
	if len(tags) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, tag := range tags {
		if c.tags[tagged(key)] = tag; tag == 0 {
			delete(c.tags, tagged(key))
		}
	}
	if len(c.tags) == 0 {
		c.tags = map[taggedGroup]uint8{} // maps do not shrink
	}
	c.noteChange(c.owner.Retag(tags))
}

// Tag returns what SetTags gave a group.
func (c *Card) Tag(key driver.Key) uint8 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tags[tagged(key)]
}

// SetOpen passes every frame, or every multicast frame, whatever is joined.
func (c *Card) SetOpen(promiscuous, allMulticast bool) {
	c.editMode(func(mode *driver.Mode) { mode.Promiscuous, mode.AllMulticast = promiscuous, allMulticast })
}

func (c *Card) editMode(edit func(*driver.Mode)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.mode
	if edit(&c.mode); c.mode != before {
		c.noteChange(c.owner.SetMode(c.mode))
	}
}

// ChangeMACs changes the multicast MACs that one owner holds. A MAC passes for
// as long as any owner holds it. One that is in both lists is joined.
func (c *Card) ChangeMACs(owner string, join, leave [][6]byte) error {
	if len(join)+len(leave) == 0 {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var changes []driver.MACChange
	for _, mac := range leave {
		if slices.Equal(c.macs[mac], []string{owner}) {
			changes = append(changes, driver.MACChange{MAC: mac})
		}
	}
	for _, mac := range join {
		changes = append(changes, driver.MACChange{MAC: mac, Wanted: true})
	}
	if len(changes) > 0 {
		if err := c.apply(driver.Batch{MACs: changes}); err != nil {
			return err
		}
	}
	for _, mac := range leave {
		if c.macs[mac] = slices.DeleteFunc(c.macs[mac], func(o string) bool { return o == owner }); len(c.macs[mac]) == 0 {
			delete(c.macs, mac)
		}
	}
	for _, mac := range join {
		if !slices.Contains(c.macs[mac], owner) {
			c.macs[mac] = append(c.macs[mac], owner)
		}
	}
	return nil
}

// A HeldMAC is a multicast MAC and the names of its owners.
type HeldMAC struct {
	MAC    [6]byte
	Owners []string
}

// MACs returns the held MACs in order.
func (c *Card) MACs() []HeldMAC {
	c.mu.Lock()
	held := make([]HeldMAC, 0, len(c.macs))
	for mac, owners := range c.macs {
		held = append(held, HeldMAC{mac, slices.Clone(owners)})
	}
	c.mu.Unlock()
	slices.SortFunc(held, func(a, b HeldMAC) int { return bytes.Compare(a.MAC[:], b.MAC[:]) })
	return held
}
