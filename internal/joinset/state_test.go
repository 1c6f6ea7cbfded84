package joinset

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/joins"
)

func TestMerge(t *testing.T) {
	for text, want := range map[string]string{
		// The two examples of RFC 3376 §3.2, with a..f as 1.0.0.1 to 1.0.0.6.
		"239.0.0.1 exclude a exclude b exclude c exclude d; 239.0.0.1 exclude b exclude c exclude d exclude e; " +
			"d@239.0.0.1; e@239.0.0.1; f@239.0.0.1": "[{239.0.0.1 0 0 true [1.0.0.2 1.0.0.3]}] []",
		"c@239.0.0.1; a@239.0.0.1; b@239.0.0.1; b@239.0.0.1 tag 4": "[{239.0.0.1 0 4 false [1.0.0.1 1.0.0.2 1.0.0.3]}] []",

		"239.0.0.1 exclude a; 239.0.0.1":                       "[{239.0.0.1 0 0 true []}] []",
		"239.0.0.1 vlan 2 tag 1; a@239.0.0.0/31 tag 2":         "[{239.0.0.0 0 2 false [1.0.0.1]} {239.0.0.1 0 2 false [1.0.0.1]} {239.0.0.1 2 1 true []}] []",
		"01:1b:19:00:00:00 vlan 1; 01:1b:19:00:00:00 vlan 200": "[] [[1 27 25 0 0 0]]",
	} {
		for i, name := range "abcdef" {
			source := fmt.Sprint("1.0.0.", i+1)
			text = strings.NewReplacer("exclude "+string(name), "exclude "+source, string(name)+"@", source+"@").Replace(text)
		}
		states, macs, err := Merge(parse(t, text))
		if got := fmt.Sprint(states, macs); err != nil || got != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestMergedStateWantsWhatSomeJoinWants(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const sources, groups = 4, 8
	source := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(1 + i)}) }
	group := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{239, 0, 0, byte(i)}) }
	for range 2000 {
		list := make([]joins.Join, 1+random.IntN(5))
		for i := range list {
			list[i].Prefix = netip.PrefixFrom(group(random.IntN(groups)), 29+random.IntN(4)).Masked()
			if random.IntN(2) == 0 {
				list[i].Source = source(random.IntN(sources))
				continue
			}
			for s := range sources {
				if random.IntN(3) > 0 {
					list[i].Exclude = append(list[i].Exclude, source(s))
				}
			}
		}
		states, _, err := Merge(list)
		if err != nil {
			t.Fatal(err)
		}
		for pair := range groups * (sources + 1) {
			g, s := group(pair%groups), source(pair/groups)
			want := slices.ContainsFunc(list, func(j joins.Join) bool {
				return j.Prefix.Contains(g) && (j.Source == s || !j.Source.IsValid() && !slices.Contains(j.Exclude, s))
			})
			got := slices.ContainsFunc(states, func(state State) bool { return state.Group == g && state.Exclude != slices.Contains(state.Sources, s) })
			if got != want {
				t.Fatalf("%v merge to %v, which gives %v for %s@%s", list, states, got, s, g)
			}
		}
	}
}
