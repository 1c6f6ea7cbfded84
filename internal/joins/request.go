package joins

import (
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
)

// ErrTooMany is wrapped by the error for a request beyond MaxGroups.
var ErrTooMany = errors.New("one request may name at most 1,048,576 groups")

// NeverAGroup (RFC 1112 §4) is accepted with a note, so that 224.0.0.0/24 can be joined.
var NeverAGroup = netip.AddrFrom4([4]byte{224, 0, 0, 0})

// Request gathers the distinct joins of one request from arguments and files,
// and holds it to MaxGroups. The zero value is empty. After an error the whole
// request is to be dropped.
type Request struct {
	defaults     Join
	joins        []Join
	seen         map[uint64]int32 // the place in joins, by the hash of the text or the next free one
	groups       int
	ports, vlans occurrences
	neverAGroup  occurrences
}

// occurrences lets one note stand for any number of joins.
type occurrences struct {
	first string
	count int
}

// SetDefault gives an option ("vlan", "tag" or "exclude") to the joins that are
// added later. A join's own VLAN or tag replaces it; its excludes add to it.
func (r *Request) SetDefault(option, value string) error {
	return r.defaults.setOption(option, strings.TrimSpace(value))
}

// AddArgs adds the joins in command-line arguments. A join's options may be in
// its own argument or in the following ones.
func (r *Request) AddArgs(args []string) error {
	var words []string
	for _, arg := range args {
		inArg := splitWords(arg)
		if len(inArg) == 0 {
			return fmt.Errorf("%s holds no join; write [SOURCE@]GROUP[/LEN] or a multicast MAC", quote(arg))
		}
		words = append(words, inArg...)
	}
	for len(words) > 0 {
		end := 1
		for end < len(words) && isOption(words[end]) {
			end = min(end+2, len(words))
		}
		if err := r.addWords(words[:end], func() string { return quote(words[0]) }); err != nil {
			return err
		}
		words = words[end:]
	}
	return nil
}

// addWords adds one join. place names it in a note.
func (r *Request) addWords(words []string, place func() string) error {
	join, remarks, err := parseWords(words, r.defaults)
	if err != nil {
		return err
	}
	if remarks&portIgnored != 0 {
		r.ports.add(place)
	}
	if remarks&vlanIgnored != 0 {
		r.vlans.add(place)
	}
	if join.Prefix.Addr() == NeverAGroup {
		r.neverAGroup.add(place)
	}
	return r.Add(join)
}

// Add adds a join that has been parsed already.
func (r *Request) Add(join Join) error {
	key, repeated := r.find(join)
	if repeated {
		return nil
	}
	if total := r.groups + join.Count(); total > MaxGroups {
		return fmt.Errorf("%s brings the request to %d groups, and %w; split it", quote(join.String()), total, ErrTooMany)
	}
	if r.seen == nil {
		r.seen = map[uint64]int32{}
	}
	r.seen[key] = int32(len(r.joins))
	r.groups += join.Count()
	if len(r.joins) == cap(r.joins) {
		r.joins = slices.Grow(r.joins, len(r.joins)) // append's small steps would copy a long list five times
	}
	r.joins = append(r.joins, join)
	return nil
}

var seenSeed = maphash.MakeSeed()

// find returns the key in seen that a join has, or is to have.
func (r *Request) find(join Join) (key uint64, found bool) {
	text := join.AppendTo(make([]byte, 0, usualLength))
	for key = maphash.Bytes(seenSeed, text); ; key++ {
		if place, taken := r.seen[key]; !taken || r.joins[place].String() == string(text) {
			return key, taken
		}
	}
}

// Joins returns the distinct joins in the order of their first appearance.
func (r *Request) Joins() []Join { return r.joins }

// Notes tells what was accepted but has no effect, one note for each kind.
func (r *Request) Notes() []string {
	notes := r.ports.appendNote(nil, "the port is not filtered; every port of the group passes")
	notes = r.neverAGroup.appendNote(notes, "224.0.0.0 is never a group (RFC 1112 §4), so the daemon passes over it")
	return r.vlans.appendNote(notes, "the MAC table is not keyed on VLAN; the MAC passes on every VLAN")
}

func (o *occurrences) add(place func() string) {
	if o.count == 0 {
		o.first = place()
	}
	o.count++
}

func (o *occurrences) appendNote(notes []string, text string) []string {
	switch o.count {
	case 0:
		return notes
	case 1:
		return append(notes, o.first+": "+text)
	}
	return append(notes, fmt.Sprintf("%s and %d more: %s", o.first, o.count-1, text))
}
