package joinset

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/internal/joins"
)

func parse(t *testing.T, text string) (list []joins.Join) {
	t.Helper()
	for part := range strings.SplitSeq(text, ";") {
		if strings.TrimSpace(part) == "" {
			continue
		}
		join, err := joins.Parse(part)
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, join)
	}
	return list
}

func format(list []joins.Join) string {
	var texts []string
	for _, join := range list {
		texts = append(texts, join.String())
	}
	return strings.Join(texts, "; ")
}

func apply(t *testing.T, s *Set, leave, join []joins.Join) *Change {
	t.Helper()
	change, err := s.Plan(leave, join)
	if err != nil {
		t.Fatal(err)
	}
	s.Commit(change)
	return change
}

func TestChanges(t *testing.T) {
	for _, test := range []struct {
		name, held, leave, join, want string
		changed, unchanged            int
	}{
		{"twice is once", "239.1.1.1", "", "239.1.1.1", "239.1.1.1", 0, 1},
		{"halves become a whole", "239.1.0.0/17", "", "239.1.128.0/17", "239.1.0.0/16", 32768, 0},
		{"no prefix is longer than a join may be", "239.0.0.0/12", "", "239.16.0.0/12", "239.0.0.0/12; 239.16.0.0/12", 1 << 20, 0},
		{"part of a prefix is left", "239.1.1.0/30", "239.1.1.1", "", "239.1.1.0; 239.1.1.2/31", 1, 0},
		{"a prefix leaves single groups", "239.1.1.1; 239.1.2.1", "239.1.1.0/24", "", "239.1.2.1", 1, 255},
		{"a leave needs no tag", "239.1.1.1 tag 7", "239.1.1.1", "", "", 1, 0},
		{"a leave needs the source", "10.0.0.5@239.1.1.1", "239.1.1.1", "", "10.0.0.5@239.1.1.1", 0, 1},
		{"a leave needs the VLAN", "239.1.1.1 vlan 5", "239.1.1.1", "", "239.1.1.1 vlan 5", 0, 1},
		{"a new tag replaces the old", "239.1.1.1 tag 7", "", "239.1.1.1 tag 8", "239.1.1.1 tag 8", 1, 0},
		{"no tag keeps the old", "239.1.1.1 tag 7", "", "239.1.1.1", "239.1.1.1 tag 7", 0, 1},
		{"the last IPv6 groups", "", "", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ff00/120", "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ff00/120", 256, 0},
		{"MACs", "01:00:00:00:00:01", "01:00:00:00:00:01; 01:00:00:00:00:02", "01:00:00:00:00:03", "01:00:00:00:00:03", 2, 1},
	} {
		var s Set
		apply(t, &s, nil, parse(t, test.held))
		change := apply(t, &s, parse(t, test.leave), parse(t, test.join))
		if got := format(s.Joins()); got != test.want || change.Changed != test.changed || change.Unchanged != test.unchanged {
			t.Errorf("%s: %q, %d changed and %d not; want %q, %d and %d", test.name, got, change.Changed, change.Unchanged, test.want, test.changed, test.unchanged)
		}
	}
}

func TestTwoTagsOnOneGroupAreRefused(t *testing.T) {
	for held, join := range map[string]string{
		"":                         "239.1.1.0/24 tag 7; 239.1.1.9 tag 8",
		"10.0.0.5@239.1.1.9 tag 7": "239.1.1.0/24 tag 8",
	} {
		var s Set
		apply(t, &s, nil, parse(t, held))
		if _, err := s.Plan(nil, parse(t, join)); err == nil || !strings.Contains(err.Error(), "239.1.1.9") {
			t.Errorf("%q beside %q: %v, want an error that names the group", join, held, err)
		}
		if got := format(s.Joins()); got != held {
			t.Errorf("the set became %q", got)
		}
	}
}

func TestCoalesce(t *testing.T) {
	got := format(Coalesce(parse(t, "239.0.0.1; 239.0.0.2; 239.0.0.3; 239.0.0.4; 239.0.0.4; 239.0.0.5 tag 1; 01:00:00:00:00:01; ff15::; ff15::1")))
	if want := "239.0.0.1; 239.0.0.2/31; 239.0.0.4; 239.0.0.4; 239.0.0.5 tag 1; 01:00:00:00:00:01; ff15::/127"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func randomJoins(random *rand.Rand) (list []joins.Join) {
	for range random.IntN(4) {
		n := pageSize - 2*blockSize + random.IntN(4*blockSize) // on both sides of a page's end
		group, source := netip.AddrFrom4([4]byte{239, 0, byte(n >> 8), byte(n)}), func() netip.Addr {
			return netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + random.IntN(3))})
		}
		join := joins.Join{Prefix: netip.PrefixFrom(group, 32-random.IntN(8)).Masked(), VLAN: uint16(random.IntN(2))}
		switch random.IntN(3) {
		case 0:
			join.Source = source()
		case 1:
			join.Exclude = slices.Compact(slices.SortedFunc(slices.Values([]netip.Addr{source(), source()}), netip.Addr.Compare))
		}
		if random.IntN(8) == 0 {
			join.Tag = uint8(1 + random.IntN(2))
		}
		list = append(list, join)
	}
	return list
}

// model holds one entry for each element, under its text without the tag.
type model map[string]joins.Join

func (m model) edit(list []joins.Join, joining bool) {
	for _, join := range list {
		for group := range join.Groups() {
			element := join
			element.Prefix, element.Tag = single(group), 0
			key := element.String()
			if element.Tag = join.Tag; !joining {
				delete(m, key)
			} else if _, held := m[key]; !held || join.Tag != 0 {
				m[key] = element
			}
		}
	}
}

// states holds the text of each joined group's state.
type states map[string]string

func (s states) put(state State) {
	key := fmt.Sprint(state.VLAN, state.Group)
	if s[key] = fmt.Sprint(state.Exclude, state.Sources, state.Tag); !state.Exclude && len(state.Sources) == 0 {
		delete(s, key)
	}
}

func TestRandomChangesAgreeWithAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 2))
	var set, replayed Set
	held, programmed := model{}, states{}
	for round := range 200 {
		leave, join := slices.Concat(randomJoins(random), randomJoins(random)), randomJoins(random)
		change, err := set.Plan(leave, join)
		if err != nil {
			continue
		}
		set.Commit(change)
		held.edit(leave, false)
		held.edit(join, true)
		merged, _, err := Merge(slices.Collect(maps.Values(held)))
		if err != nil {
			t.Fatalf("round %d: the set accepted %v", round, err)
		}
		want, before := states{}, maps.Clone(programmed)
		for _, state := range merged {
			want.put(state)
		}
		for state := range change.States() {
			programmed.put(state)
		}
		undone := maps.Clone(programmed)
		for state := range change.Reversed().States() {
			undone.put(state)
		}
		leave, join = change.Delta()
		apply(t, &replayed, leave, join)
		switch {
		case !maps.Equal(want, programmed):
			t.Fatalf("round %d: states (-want +got):\n%s", round, cmp.Diff(want, programmed))
		case !maps.Equal(before, undone):
			t.Fatalf("round %d: after undoing (-want +got):\n%s", round, cmp.Diff(before, undone))
		case set.Len() != len(held):
			t.Fatalf("round %d: %d elements, want %d", round, set.Len(), len(held))
		case format(replayed.Joins()) != format(set.Joins()):
			t.Fatalf("round %d: the deltas add up to %s\nwant %s", round, format(replayed.Joins()), format(set.Joins()))
		}
	}
	if set.Len() < 100 {
		t.Errorf("only %d elements are held, so little was tested", set.Len())
	}
}

// The daemon's 256 bytes a group leave this much for the operator's joins.
func TestAScatteredGroupTakesAtMost24Bytes(t *testing.T) {
	liveHeap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	const groups = 1 << 16
	before, list, s := liveHeap(), make([]joins.Join, groups), new(Set)
	for i := range list { // one in each block
		list[i].Prefix = single(netip.AddrFrom4([4]byte{239, byte(i >> 10), byte(i >> 2), byte(i << 6)}))
	}
	apply(t, s, nil, list)
	if size := liveHeap() - before; size > 24*s.Len() {
		t.Errorf("%d bytes for %d groups", size, s.Len())
	}
}
