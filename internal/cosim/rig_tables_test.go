package cosim_test

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
)

// A key may live in one slot of each way, or in either slot of the stash.
const homes = regmap.Ways + 2

func (r *rig) groupHome(key oracle.Key, home int) int {
	if home >= regmap.Ways {
		return r.groupSlots + home - regmap.Ways
	}
	return oracle.GroupSlot(key, home, r.groupSlots)
}

func (r *rig) sourceHome(key oracle.Key, source netip.Addr, home int) int {
	if home >= regmap.Ways {
		return r.sourceSlots + home - regmap.Ways
	}
	return oracle.SourceSlot(key, source, home, r.sourceSlots)
}

func (r *rig) stage(address [4]uint32, info regmap.StageInfo, handle int) {
	r.write(regmap.StageAddress0Offset, append(address[:], info.Encode(), uint32(handle))...)
}

func (r *rig) commit(table uint32, slot int, valid bool) {
	r.write(regmap.TableWriteOffset, regmap.TableWrite{Table: table, Slot: uint32(slot), Valid: valid}.Encode())
}

func groupInfo(key oracle.Key, group oracle.Group) regmap.StageInfo {
	return regmap.StageInfo{VLAN: uint32(key.VLAN), IPv6: key.Group.Is6(), Exclude: group.Exclude, Tag: uint32(group.Tag)}
}

// putGroup writes a group's entry, and does not tell the oracle.
func (r *rig) putGroup(slot int, key oracle.Key, group oracle.Group, handle int) {
	r.stage(oracle.Words(key.Group), groupInfo(key, group), handle)
	r.commit(regmap.TableGroup, slot, true)
}

func (r *rig) putSource(slot int, source netip.Addr, handle int) {
	r.stage(oracle.Words(source), regmap.StageInfo{}, handle)
	r.commit(regmap.TableSource, slot, true)
}

func macWords(mac oracle.MAC) [4]uint32 {
	return [4]uint32{binary.BigEndian.Uint32(mac[2:]), uint32(binary.BigEndian.Uint16(mac[:]))}
}

func (r *rig) putMAC(slot int, mac oracle.MAC) {
	r.stage(macWords(mac), regmap.StageInfo{}, 0)
	r.commit(regmap.TableMAC, slot, true)
}

func (r *rig) setOwnMAC(mac oracle.MAC) {
	words := macWords(mac)
	r.filter.OwnMAC = mac
	r.write(regmap.OwnMACLowOffset, words[:2]...)
}

// joinAt puts a group and its one source, if it has one, in the given home, and tells the oracle.
func (r *rig) joinAt(home int, key oracle.Key, group oracle.Group, handle int) {
	for _, source := range group.Sources {
		r.putSource(r.sourceHome(key, source, home), source, handle)
	}
	r.putGroup(r.groupHome(key, home), key, group, handle)
	r.filter.Groups[key], r.handles[key] = group, handle
}

// leaveAt undoes joinAt.
func (r *rig) leaveAt(home int, key oracle.Key) {
	r.commit(regmap.TableGroup, r.groupHome(key, home), false)
	for _, source := range r.filter.Groups[key].Sources {
		r.commit(regmap.TableSource, r.sourceHome(key, source, home), false)
	}
	delete(r.filter.Groups, key)
}

// joinUsual joins the usual groups for their usual sources, and turns the filter on.
func (r *rig) joinUsual() {
	for i, key := range r.usualGroups() {
		r.joinAt(i, key, oracle.Group{Sources: []netip.Addr{sourceFor(key)}, Tag: uint8(0x51 + i)}, r.groupSlots-1-i)
	}
	r.enable()
}

func (r *rig) usualGroups() []oracle.Key {
	if r.features.IPv6 {
		return []oracle.Key{groupIPv4, groupIPv6}
	}
	return []oracle.Key{groupIPv4}
}

// loadRandomFilter programs a seeded filter into empty tables. Each entry takes
// any free home, and the oracle forgets those that find none.
func (r *rig) loadRandomFilter(seed uint64) *oracle.Generator {
	generator := oracle.NewGenerator(seed, &r.filter,
		oracle.Size{Groups: min(r.groupSlots, 200), Sources: min(r.sourceSlots, 300), MACs: r.macSlots})
	random := rand.New(rand.NewPCG(seed, 1))
	place := func(taken map[int]bool, slotOf func(home int) int) (slot int, found bool) {
		for _, home := range random.Perm(homes) {
			if slot = slotOf(home); !taken[slot] {
				taken[slot] = true
				return slot, true
			}
		}
		return 0, false
	}
	groupsTaken, sourcesTaken, handles := map[int]bool{}, map[int]bool{}, random.Perm(r.groupSlots)
	for i, key := range sortedKeys(r.filter.Groups) {
		group := r.filter.Groups[key]
		slot, found := place(groupsTaken, func(home int) int { return r.groupHome(key, home) })
		if !found {
			delete(r.filter.Groups, key)
			continue
		}
		r.putGroup(slot, key, group, handles[i])
		group.Sources = slices.DeleteFunc(group.Sources, func(source netip.Addr) bool {
			slot, found := place(sourcesTaken, func(home int) int { return r.sourceHome(key, source, home) })
			if found {
				r.putSource(slot, source, handles[i])
			}
			return !found
		})
		r.filter.Groups[key], r.handles[key] = group, handles[i]
	}
	for slot, mac := range r.filter.MACs {
		r.putMAC(slot, mac)
	}
	for _, bit := range slices.Sorted(maps.Keys(r.filter.Overflow)) {
		r.setOverflowBit(bit, true)
	}
	r.setOwnMAC(r.filter.OwnMAC)
	return generator
}

func (r *rig) setOverflowBit(bit int, set bool) {
	r.filter.Overflow[bit] = set
	var word uint32
	for i := range 32 {
		if r.filter.Overflow[bit&^31+i] {
			word |= 1 << i
		}
	}
	r.write(regmap.OverflowOffset+uint32(bit/32)*regmap.OverflowStride, word)
}

func sortedKeys(groups map[oracle.Key]oracle.Group) []oracle.Key {
	return slices.SortedFunc(maps.Keys(groups), func(a, b oracle.Key) int {
		return cmp.Or(a.Group.Compare(b.Group), cmp.Compare(a.VLAN, b.VLAN))
	})
}
