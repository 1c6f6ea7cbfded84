// Package filter has immutable source filters, and their merging by RFC 3376 §3.2.
package filter

import (
	"net/netip"
	"slices"
)

// A Filter is a mode and a sorted set of sources. It never changes, so it can be
// shared. The nil Filter, and no other, is INCLUDE with no sources: not a member.
type Filter struct {
	exclude bool
	sources []netip.Addr
}

// Any admits every source. All any-source memberships share it.
var Any = &Filter{exclude: true}

// New returns the filter of those sources. It sorts and keeps the slice.
func New(exclude bool, sources []netip.Addr) *Filter {
	return of(exclude, Sorted(sources))
}

func of(exclude bool, sorted []netip.Addr) *Filter {
	switch {
	case len(sorted) > 0:
		return &Filter{exclude, slices.Clip(sorted)}
	case exclude:
		return Any
	}
	return nil
}

// Excludes reports whether the mode is EXCLUDE.
func (f *Filter) Excludes() bool { return f != nil && f.exclude }

// Sources returns the sorted sources, which the caller must not change.
func (f *Filter) Sources() []netip.Addr {
	if f == nil {
		return nil
	}
	return f.sources
}

// Lists reports whether source is in the list, whatever the mode.
func (f *Filter) Lists(source netip.Addr) bool {
	_, found := f.search(source)
	return found
}

func (f *Filter) search(source netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(f.Sources(), source, netip.Addr.Compare)
}

// Admits reports whether datagrams from source are wanted.
func (f *Filter) Admits(source netip.Addr) bool { return f.Lists(source) != f.Excludes() }

// Equal reports whether the filters have the same mode and sources.
func (f *Filter) Equal(g *Filter) bool {
	return f == g || f.Excludes() == g.Excludes() && slices.Equal(f.Sources(), g.Sources())
}

// With returns f with one more source listed, which must be new to it.
func (f *Filter) With(source netip.Addr) *Filter {
	i, _ := f.search(source)
	return of(f.Excludes(), slices.Concat(f.Sources()[:i], []netip.Addr{source}, f.Sources()[i:]))
}

// Without returns f with one of its sources unlisted.
func (f *Filter) Without(source netip.Addr) *Filter {
	i, _ := f.search(source)
	return of(f.exclude, slices.Concat(f.sources[:i], f.sources[i+1:]))
}

// Merge returns the filter that admits what either f or g admits.
func Merge(f, g *Filter) *Filter {
	switch {
	case f == nil || g == Any:
		return g
	case g == nil || f == Any:
		return f
	case f.exclude && g.exclude:
		return of(true, combine(f.sources, g.sources, both))
	case f.exclude:
		return of(true, Difference(f.sources, g.sources))
	case g.exclude:
		return of(true, Difference(g.sources, f.sources))
	}
	return of(false, combine(f.sources, g.sources, onlyA|onlyB|both))
}

// Sorted sorts addrs in place and drops repeats.
func Sorted(addrs []netip.Addr) []netip.Addr {
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// Difference returns the addresses of the sorted set a that are not in b.
func Difference(a, b []netip.Addr) []netip.Addr { return combine(a, b, onlyA) }

// SymmetricDifference returns the addresses in just one of the sorted sets.
func SymmetricDifference(a, b []netip.Addr) []netip.Addr { return combine(a, b, onlyA|onlyB) }

// The parts of two sets that combine can keep.
const (
	onlyA = 1 << iota
	onlyB
	both
)

func combine(a, b []netip.Addr, keep int) []netip.Addr {
	var out []netip.Addr
	if keep&(onlyA|both) == onlyA|both {
		out = make([]netip.Addr, 0, len(a)+len(b))
	}
	for len(a) > 0 && len(b) > 0 {
		addr, part := a[0], both
		switch {
		case a[0] == b[0]:
			a, b = a[1:], b[1:]
		case a[0].Less(b[0]):
			part, a = onlyA, a[1:]
		default:
			addr, part, b = b[0], onlyB, b[1:]
		}
		if keep&part != 0 {
			out = append(out, addr)
		}
	}
	if keep&onlyA != 0 {
		out = append(out, a...)
	}
	if keep&onlyB != 0 {
		out = append(out, b...)
	}
	return out
}
