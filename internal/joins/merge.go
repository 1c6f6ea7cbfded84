package joins

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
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

// mention says that joins[join] names a group.
type mention struct {
	group netip.Addr
	vlan  uint16
	join  int32
}

func compareGroups(a, b mention) int {
	return cmp.Or(cmp.Compare(a.vlan, b.vlan), a.group.Compare(b.group))
}

// Merge gives the state of each (VLAN, group) by RFC 3376 §3.2, in order of
// VLAN and group, and the distinct MACs. Two different tags on one group, and
// more than MaxGroups, are errors.
func Merge(joins []Join) (states []State, macs [][6]byte, err error) {
	var request Request
	for _, join := range joins {
		if err := request.Add(join); err != nil {
			return nil, nil, err
		}
	}
	joins = request.Joins()
	mentions := make([]mention, 0, request.groups)
	for i, join := range joins {
		if join.IsMAC() {
			macs = append(macs, join.MAC)
		}
		for group := range join.Groups() {
			mentions = append(mentions, mention{group, join.VLAN, int32(i)})
		}
	}
	slices.SortFunc(mentions, func(a, b mention) int { return cmp.Or(compareGroups(a, b), cmp.Compare(a.join, b.join)) })

	var state State
	var previous []mention
	for len(mentions) > 0 {
		end := 1
		for end < len(mentions) && compareGroups(mentions[0], mentions[end]) == 0 {
			end++
		}
		run := mentions[:end]
		// Neighbours in a range have the same joins, and so share one source list.
		if !slices.EqualFunc(run, previous, func(a, b mention) bool { return a.join == b.join }) {
			if state, err = mergeGroup(joins, run); err != nil {
				return nil, nil, err
			}
		}
		state.Group, state.VLAN = run[0].group, run[0].vlan
		states = append(states, state)
		previous, mentions = run, mentions[end:]
	}
	return states, macs, nil
}

// mergeGroup merges the joins that name one group. With any EXCLUDE join, the
// sources are those that all such joins exclude and no INCLUDE join wants.
func mergeGroup(joins []Join, run []mention) (State, error) {
	var state State
	var included []netip.Addr
	var tagged Join
	for _, m := range run {
		join := joins[m.join]
		if join.Tag != 0 {
			if tagged.Tag != 0 && tagged.Tag != join.Tag {
				return State{}, fmt.Errorf("%s and %s give %s different tags, and a frame carries only one; make them agree",
					quote(tagged.String()), quote(join.String()), m.group)
			}
			tagged = join
		}
		switch {
		case join.Source.IsValid():
			included = append(included, join.Source)
		case !state.Exclude:
			state.Exclude, state.Sources = true, slices.Clone(join.Exclude)
		default:
			state.Sources = slices.DeleteFunc(state.Sources, func(s netip.Addr) bool { return !holds(join.Exclude, s) })
		}
	}
	state.Tag = tagged.Tag
	slices.SortFunc(included, netip.Addr.Compare)
	if state.Exclude {
		state.Sources = slices.DeleteFunc(state.Sources, func(s netip.Addr) bool { return holds(included, s) })
	} else {
		state.Sources = slices.Compact(included)
	}
	return state, nil
}

func holds(sorted []netip.Addr, source netip.Addr) bool {
	_, found := slices.BinarySearchFunc(sorted, source, netip.Addr.Compare)
	return found
}
