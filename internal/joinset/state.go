package joinset

import (
	"cmp"
	"iter"
	"math/bits"
	"net/netip"
	"slices"

	"example.com/mcnic/internal/joins"
)

// State is what all the joins of one (VLAN, group) add up to.
type State struct {
	Group netip.Addr
	VLAN  uint16
	Tag   uint8
	// Exclude is true when every source but Sources is wanted, and false when
	// only Sources are.
	Exclude bool
	// Sources is sorted and distinct. States may share it: do not change it.
	Sources []netip.Addr
}

// Merge gives the state of each (VLAN, group) that the joins name, in order of
// VLAN and group, and the distinct MACs. Two tags on one group are an error.
func Merge(list []joins.Join) (states []State, macs [][6]byte, err error) {
	change, err := new(Set).Plan(nil, list)
	if err != nil {
		return nil, nil, err
	}
	return slices.AppendSeq(make([]State, 0, change.Changed), change.States()), change.JoinedMACs, nil
}

// States yields the new state of each group whose joins change, by VLAN and
// address. One that is left wants no source.
func (c *Change) States() iter.Seq[State] {
	return func(yield func(State) bool) {
		for _, b := range c.blocks {
			var touched uint64
			for w := range lacking(b.old, b.new) {
				touched |= w.groups
			}
			for w := range lacking(b.new, b.old) {
				touched |= w.groups
			}
			var state State
			for alike := uint64(0); touched != 0; touched &= touched - 1 {
				place := bits.TrailingZeros64(touched)
				if alike>>place&1 == 0 {
					state, alike = merge(b.new, place)
				}
				state.Group, state.VLAN = b.group(place), b.vlan
				if !yield(state) {
					return
				}
			}
		}
	}
}

// merge adds up the joins of one group by RFC 3376 §3.2. It also returns which
// of the block's groups have just the same joins.
func merge(wants []want, place int) (state State, alike uint64) {
	alike = lowBits(blockSize)
	for _, w := range wants {
		if w.groups>>place&1 == 0 {
			alike &^= w.groups
			continue
		}
		alike &= w.groups
		k := w.kind.Value()
		state.Tag = cmp.Or(state.Tag, k.tag)
		switch { // any-source joins come first
		case k.source.IsValid() && state.Exclude:
			state.Sources = slices.DeleteFunc(state.Sources, func(s netip.Addr) bool { return s == k.source })
		case k.source.IsValid():
			state.Sources = append(state.Sources, k.source)
		case state.Exclude:
			excluded := k.excluded()
			state.Sources = slices.DeleteFunc(state.Sources, func(s netip.Addr) bool {
				_, found := slices.BinarySearchFunc(excluded, s, netip.Addr.Compare)
				return !found
			})
		default:
			state.Exclude, state.Sources = true, k.excluded()
		}
	}
	return state, alike
}
