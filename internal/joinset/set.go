// Package joinset holds a set of joins, such as the operator's.
//
// An element is one group on one VLAN with one choice of sources, so a prefix
// and its groups are the same thing: a part of one can be left. A tag is not
// part of an element's identity. A change costs time only for the groups that it
// names and their neighbours, and a prefix takes less than a byte a group.
package joinset

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"unique"

	"example.com/mcnic/internal/joins"
)

// A Set is a set of joins. The zero value is empty. It is not safe for concurrent use.
type Set struct {
	pages map[block]page // by their first block
	macs  map[[6]byte]struct{}
	count int
}

// A kind is a join without its groups and VLAN.
type kind struct {
	source  netip.Addr
	exclude string // 16 bytes a source
	tag     uint8
}

func kindOf(join joins.Join) kind {
	var exclude []byte
	for _, source := range join.Exclude {
		packed := source.As16()
		exclude = append(exclude, packed[:]...)
	}
	return kind{join.Source, string(exclude), join.Tag}
}

func (k kind) excluded() (sources []netip.Addr) {
	for packed := range slices.Chunk([]byte(k.exclude), 16) {
		sources = append(sources, netip.AddrFrom16([16]byte(packed)).Unmap())
	}
	return sources
}

func (k kind) join(vlan uint16, prefix netip.Prefix) joins.Join {
	return joins.Join{Prefix: prefix, Source: k.source, Exclude: k.excluded(), VLAN: vlan, Tag: k.tag}
}

// A want is one kind of join of some of a block's groups.
type want struct {
	kind   unique.Handle[kind]
	groups uint64
}

// compareSources puts any-source joins first, and the others in order of source.
func compareSources(a, b want) int {
	if a.kind == b.kind {
		return 0
	}
	x, y := a.kind.Value(), b.kind.Value()
	return cmp.Or(x.source.Compare(y.source), strings.Compare(x.exclude, y.exclude))
}

func compareKinds(a, b want) int {
	return cmp.Or(compareSources(a, b), cmp.Compare(a.tag(), b.tag()))
}

func (w want) tag() uint8 { return w.kind.Value().tag }

// Len counts a group once for each join that names it, and a MAC as one.
func (s *Set) Len() int { return s.count }

// Joins returns the set in as few joins as prefixes allow.
func (s *Set) Joins() []joins.Join {
	return joinsOf(s.pieces(), slices.Collect(maps.Keys(s.macs)))
}

// Of returns the joins that name a group, narrowed to that group.
func (s *Set) Of(vlan uint16, group netip.Addr) (found []joins.Join) {
	b, place := blockOf(vlan, group)
	for _, w := range s.wantsOf(b) {
		if w.groups>>place&1 != 0 {
			found = append(found, w.kind.Value().join(vlan, single(group)))
		}
	}
	return found
}

// Tag returns the tag of a group, or 0.
func (s *Set) Tag(vlan uint16, group netip.Addr) uint8 {
	b, place := blockOf(vlan, group)
	for _, w := range s.wantsOf(b) {
		if w.groups>>place&1 != 0 && w.tag() != 0 {
			return w.tag()
		}
	}
	return 0
}

func single(group netip.Addr) netip.Prefix { return netip.PrefixFrom(group, group.BitLen()) }
