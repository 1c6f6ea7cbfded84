package hostside

import (
	"net/netip"
	"slices"

	"example.com/mcnic/hostside/internal/filter"
)

// Mode says how a [Filter] reads its sources.
type Mode uint8

// The filter modes of RFC 3376 §2.
const (
	Include Mode = iota // only the listed sources
	Exclude             // all but the listed sources
)

// String returns "include" or "exclude".
func (m Mode) String() string {
	if m == Include {
		return "include"
	}
	return "exclude"
}

// A Filter says which sources of a group are wanted. The zero Filter wants
// none, which is not to be a member; Filter{Mode: Exclude} wants any source.
type Filter struct {
	Mode    Mode
	Sources []netip.Addr
}

// IsZero reports whether f admits no source at all.
func (f Filter) IsZero() bool { return f.Mode == Include && len(f.Sources) == 0 }

// Admits reports whether f wants datagrams from source.
func (f Filter) Admits(source netip.Addr) bool {
	return slices.Contains(f.Sources, source) == (f.Mode == Include)
}

// shareFilter returns f in its public form, with the same immutable sources.
func shareFilter(f *filter.Filter) Filter {
	if f.Excludes() {
		return Filter{Mode: Exclude, Sources: f.Sources()}
	}
	return Filter{Mode: Include, Sources: f.Sources()}
}

// copyFilter returns f in its public form, for a caller who may change it.
func copyFilter(f *filter.Filter) Filter {
	public := shareFilter(f)
	public.Sources = slices.Clone(public.Sources)
	return public
}
