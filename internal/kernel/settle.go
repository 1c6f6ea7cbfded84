package kernel

import "example.com/mcnic/hostside"

const (
	// absentReadings is how many readings in a row must lack a group to end it.
	absentReadings = 2
	// inferredReadings is the same for a narrowing that is worked out from two
	// lists. They are read one after the other, and a socket that comes and goes in
	// between can make one reading, or a few, look narrower than the truth.
	inferredReadings = 16
)

// A settler turns fallible readings into filters that are never too narrow: what
// a reading adds counts at once, and what it takes away only once it is certain.
type settler[K comparable] struct {
	// patience is how many readings in a row must agree on a narrower filter.
	patience func(narrower hostside.Filter) int
	held     map[K]hostside.Filter
	doubts   map[K]doubt
}

// A doubt is a narrower filter than the one held.
type doubt struct {
	filter   hostside.Filter
	readings int
}

// update takes a reading, and returns the keys whose filter it changed. It is whole
// if it and the reading before cannot both have missed an entry.
func (s *settler[K]) update(reading map[K]hostside.Filter, whole bool) (changed []K) {
	if s.held == nil {
		s.held = map[K]hostside.Filter{}
	}
	doubts := map[K]doubt{}
	for key, held := range s.held {
		read := reading[key]
		next := union(held, read)
		if !sameFilter(next, read) {
			d := s.doubts[key]
			if d.readings == 0 || !sameFilter(d.filter, read) {
				d = doubt{read, 1}
			} else if whole {
				d.readings++
			}
			if d.readings < s.patience(read) {
				doubts[key] = d
			} else {
				next = read
			}
		}
		if sameFilter(next, held) {
			continue
		}
		changed = append(changed, key)
		if s.held[key] = next; next.IsZero() {
			delete(s.held, key)
		}
	}
	for key, read := range reading {
		if _, held := s.held[key]; !held {
			s.held[key], changed = read, append(changed, key)
		}
	}
	s.doubts = doubts
	return changed
}
