package joinset

import (
	"bytes"
	"iter"
	"math/bits"
	"net/netip"
	"slices"

	"example.com/mcnic/internal/joins"
)

// A piece is a want in its block.
type piece struct {
	block
	want
}

// narrowed returns p as a join of the first of the given groups.
func (p piece) narrowed(groups uint64) joins.Join {
	return p.kind.Value().join(p.vlan, single(p.group(bits.TrailingZeros64(groups))))
}

// lacking yields what a has and b has not.
func lacking(a, b []want) iter.Seq[want] {
	return func(yield func(want) bool) {
		for _, w := range a {
			cutRun(&b, func(other want) bool { return compareKinds(other, w) < 0 })
			if len(b) > 0 && b[0].kind == w.kind {
				w.groups &^= b[0].groups
			}
			if w.groups != 0 && !yield(w) {
				return
			}
		}
	}
}

// Delta returns the fewest leaves and joins that, in that order, make the change.
func (c *Change) Delta() (leave, join []joins.Join) {
	left, joined := make([]piece, 0, len(c.blocks)), make([]piece, 0, len(c.blocks))
	for _, b := range c.blocks {
		for w := range lacking(b.old, b.new) {
			left = append(left, piece{b.block, w})
		}
		for w := range lacking(b.new, b.old) {
			joined = append(joined, piece{b.block, w})
		}
	}
	return joinsOf(left, slices.Clone(c.LeftMACs)), joinsOf(joined, slices.Clone(c.JoinedMACs))
}

// joinsOf sorts its arguments, and merges neighbours into prefixes.
func joinsOf(pieces []piece, macs [][6]byte) (list []joins.Join) {
	slices.SortFunc(pieces, func(a, b piece) int {
		if a.kind != b.kind {
			return compareKinds(a.want, b.want)
		}
		return a.compare(b.block)
	})
	for len(pieces) > 0 {
		first := pieces[0]
		alike := cutRun(&pieces, func(p piece) bool { return p.kind == first.kind && p.vlan == first.vlan })
		prefixes := make([]netip.Prefix, 0, len(alike))
		for _, p := range alike {
			for groups := p.groups; groups != 0; {
				place := bits.TrailingZeros64(groups)
				run := bits.TrailingZeros64(^(groups >> place))
				hostBits := min(bits.Len(uint(run))-1, bits.TrailingZeros(uint(place)))
				group := p.group(place)
				prefixes = pushPrefix(prefixes, netip.PrefixFrom(group, group.BitLen()-hostBits))
				groups &^= lowBits(1<<hostBits) << place
			}
		}
		join := first.kind.Value().join(first.vlan, netip.Prefix{})
		list = slices.Grow(list, len(prefixes))
		for _, join.Prefix = range prefixes {
			list = append(list, join)
		}
	}
	slices.SortFunc(macs, compareMACs)
	for _, mac := range macs {
		list = append(list, joins.Join{MAC: mac})
	}
	return list
}

func compareMACs(a, b [6]byte) int { return bytes.Compare(a[:], b[:]) }

// pushPrefix appends to a list, and merges two halves into their whole for as
// long as one join may name it.
func pushPrefix(list []netip.Prefix, prefix netip.Prefix) []netip.Prefix {
	for len(list) > 0 && (joins.Join{Prefix: prefix}).Count() < joins.MaxGroups {
		last := list[len(list)-1]
		whole := netip.PrefixFrom(prefix.Addr(), prefix.Bits()-1).Masked()
		if last.Bits() != prefix.Bits() || last.Addr() != whole.Addr() || last == prefix {
			break
		}
		list, prefix = list[:len(list)-1], whole
	}
	return append(list, prefix)
}

// Coalesce merges neighbouring joins of neighbouring groups into prefixes, in
// place. A long list in order then travels as a few joins.
func Coalesce(list []joins.Join) []joins.Join {
	merged := list[:0]
	prefixes := make([]netip.Prefix, 0, len(list))
	for len(list) > 0 {
		join := list[0]
		if join.IsMAC() {
			merged, list = append(merged, join), list[1:]
			continue
		}
		prefixes = prefixes[:0]
		for _, j := range cutRun(&list, func(j joins.Join) bool {
			return !j.IsMAC() && j.Source == join.Source && j.VLAN == join.VLAN && j.Tag == join.Tag && slices.Equal(j.Exclude, join.Exclude)
		}) {
			prefixes = pushPrefix(prefixes, j.Prefix)
		}
		for _, join.Prefix = range prefixes {
			merged = append(merged, join)
		}
	}
	return merged
}
