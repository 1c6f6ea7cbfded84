package cam

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/site"
)

const (
	// maxOverflowChecked is how many of the groups in overflow are looked up.
	maxOverflowChecked = 1024

	// A change under way looks like a problem. While the tables stand still two
	// readings settle it; while they do not, it must be in all of mostReadings.
	mostReadings = 5
	readingPause = 50 * time.Millisecond
)

// The kinds of Problem, besides those of driver.FaultKind.
const (
	Missing   = "missing"   // the daemon wants it, and the card lacks it
	Unwanted  = "unwanted"  // the card has it, and the daemon does not want it
	Different = "different" // the mode, the sources or the tag
)

// A Problem is something that should not be as it is.
type Problem struct {
	Kind  string `json:"kind"`
	Table string `json:"table"`
	// Slot is absent for what is in none.
	Slot   *int   `json:"slot,omitempty"`
	Detail string `json:"detail"`
	// Key is the group that it concerns, if any.
	Key driver.Key `json:"-"`
}

func (p Problem) String() string {
	if p.Slot == nil {
		return fmt.Sprintf("%s table: %s: %s", p.Table, p.Kind, p.Detail)
	}
	return fmt.Sprintf("%s table, slot %d: %s: %s", p.Table, *p.Slot, p.Kind, p.Detail)
}

// A Report is the result of Verify.
type Report struct {
	Groups  int `json:"groups"`
	Sources int `json:"sources"`
	MACs    int `json:"macs"`
	// Compared says that there was a daemon to compare with.
	Compared bool      `json:"compared"`
	Problems []Problem `json:"problems"`
	// Tables is the last reading, without counters.
	Tables *Dump `json:"-"`
}

// Summary describes a report that has no problems.
func (r Report) Summary() string {
	summary := fmt.Sprintf("%d groups, %d sources and %d MACs are sound", r.Groups, r.Sources, r.MACs)
	if r.Compared {
		return summary + ", and as the daemon wants them"
	}
	return summary + "; there is no daemon to compare them with"
}

// Verify examines the site's tables, and compares them with its daemon's if it has one.
func Verify(ctx context.Context, s *site.Site) (Report, error) {
	if s.CardErr != nil {
		return Report{}, s.CardErr
	}
	return settle(ctx, func() (Report, error) { return verifyOnce(ctx, s) })
}

// settle keeps the problems that every reading has.
func settle(ctx context.Context, read func() (Report, error)) (Report, error) {
	report, err := read()
	for readings := 1; err == nil && len(report.Problems) > 0 && readings < mostReadings; readings++ {
		earlier, seen := report.Tables, map[string]bool{}
		for _, p := range report.Problems {
			seen[p.String()] = true
		}
		if err = site.Pause(ctx, readingPause); err == nil {
			report, err = read()
		}
		report.Problems = slices.DeleteFunc(report.Problems, func(p Problem) bool { return !seen[p.String()] })
		if err == nil && !report.Tables.Changing && report.Tables.Epoch == earlier.Epoch {
			break
		}
	}
	return report, err
}

func verifyOnce(ctx context.Context, s *site.Site) (Report, error) {
	var before, after Wanted
	var err error
	if s.Status != nil {
		if before, err = ReadWanted(ctx, s); err != nil {
			return Report{}, err
		}
	}
	d, err := readTables(s.Card)
	if err != nil {
		return Report{}, err
	}
	r := Report{len(d.Groups), len(d.Sources), len(d.MACs), s.Status != nil, d.faultProblems(), d}
	if s.Status == nil {
		return r, nil
	}
	differences, err := compare(s, d, before)
	if err != nil || len(differences) == 0 {
		return r, err
	}
	// What the daemon changed meanwhile differs from one of its listings only.
	if after, err = ReadWanted(ctx, s); err != nil {
		return r, err
	}
	again, err := compare(s, d, after)
	lasting := map[string]bool{}
	for _, p := range again {
		lasting[p.String()] = true
	}
	r.Problems = append(r.Problems, slices.DeleteFunc(differences, func(p Problem) bool { return !lasting[p.String()] })...)
	return r, err
}

func (d *Dump) faultProblems() []Problem {
	keys := map[driver.Table]map[int]driver.Key{driver.GroupTable: {}, driver.SourceTable: {}}
	for _, g := range d.Groups {
		keys[driver.GroupTable][g.Slot] = g.Key()
	}
	for _, s := range d.Sources {
		keys[driver.SourceTable][s.Slot] = driver.Key{Group: s.Group, VLAN: s.VLAN}
	}
	problems := []Problem{}
	for _, f := range d.faults {
		problems = append(problems, Problem{f.Kind.String(), f.Table.String(), &f.Slot, f.Detail, keys[f.Table][f.Slot]})
	}
	return problems
}

// Wanted is the daemon's table, in memory that the card's size bounds.
type Wanted struct {
	// Placed have a slot. Overflow has at most maxOverflowChecked of the others.
	Placed, Overflow, MACs []control.Group
}

// ReadWanted asks the site's daemon for its table.
func ReadWanted(ctx context.Context, s *site.Site) (w Wanted, err error) {
	if w.Placed, err = s.Groups(ctx, control.GroupsParams{Counted: true, NoCounters: true}, math.MaxInt); err != nil {
		return w, err
	}
	// MACs belong to every VLAN, even one that no group can have.
	if w.MACs, err = s.Groups(ctx, control.GroupsParams{VLAN: new(uint16(joins.MaxVLAN + 1))}, math.MaxInt); err != nil {
		return w, err
	}
	w.Overflow, err = s.Groups(ctx, control.GroupsParams{Degraded: true, NoCounters: true}, maxOverflowChecked+len(w.Placed))
	w.Overflow = slices.DeleteFunc(w.Overflow, func(g control.Group) bool { return g.Placement != control.Overflow || g.Kind == control.KindMAC })
	w.Overflow = w.Overflow[:min(len(w.Overflow), maxOverflowChecked)]
	return w, err
}

// KeyOf returns the key of a group that the daemon listed.
func KeyOf(g control.Group) driver.Key {
	group, _ := netip.ParseAddr(g.Group) // a MAC has none
	return driver.Key{Group: group, VLAN: g.VLAN}
}

func compare(s *site.Site, d *Dump, w Wanted) ([]Problem, error) {
	problems := slices.Concat(compareGroups(d, w.Placed), compareMACs(d, w.MACs))
	for _, g := range w.Overflow {
		found, err := s.Card.Lookup(KeyOf(g), netip.Addr{})
		if Saturated(err) {
			break
		} else if err != nil {
			return nil, err
		}
		if !found.Overflow {
			problems = append(problems, Problem{Missing, "overflow", nil, fmt.Sprintf("the bit of %v is clear", KeyOf(g)), KeyOf(g)})
		}
	}
	if len(w.Overflow) == 0 && len(d.OverflowBits) > 0 {
		problems = append(problems, Problem{Kind: Unwanted, Table: "overflow", Detail: fmt.Sprintf("bit %d is set, and no group is in overflow", d.OverflowBits[0])})
	}
	// Until the filter goes on, a new daemon keeps what the last one left.
	if s.Status.Card.Filter == control.FilterOff {
		problems = slices.DeleteFunc(problems, func(p Problem) bool { return p.Kind == Unwanted })
	}
	return problems, nil
}

func compareGroups(d *Dump, placed []control.Group) (problems []Problem) {
	table := driver.GroupTable.String()
	wanted, held := map[driver.Key]control.Group{}, map[driver.Key]bool{}
	for _, g := range placed {
		if g.Placement == control.AnySource {
			g.Mode, g.Sources = control.Exclude, nil
		}
		wanted[KeyOf(g)] = g
	}
	for _, g := range d.Groups {
		held[g.Key()] = true
		if want, ok := wanted[g.Key()]; !ok {
			problems = append(problems, Problem{Unwanted, table, &g.Slot, fmt.Sprintf("%v is not joined", g.Key()), g.Key()})
		} else if want.Mode != g.Mode || want.Tag != g.Tag || !slices.Equal(sorted(want.Sources), g.Sources) {
			detail := fmt.Sprintf("%v takes %s with tag %d; it should take %s with tag %d",
				g.Key(), DescribeFilter(g.Mode, g.Sources), g.Tag, DescribeFilter(want.Mode, want.Sources), want.Tag)
			problems = append(problems, Problem{Different, table, &g.Slot, detail, g.Key()})
		}
	}
	for _, g := range placed {
		if key := KeyOf(g); !held[key] {
			problems = append(problems, Problem{Missing, table, nil, fmt.Sprintf("%v is joined, and has no entry", key), key})
		}
	}
	return problems
}

func compareMACs(d *Dump, wanted []control.Group) (problems []Problem) {
	table := driver.MACTable.String()
	for _, m := range d.MACs {
		if !slices.ContainsFunc(wanted, func(g control.Group) bool { return g.Group == m.MAC }) {
			problems = append(problems, Problem{Kind: Unwanted, Table: table, Slot: &m.Slot, Detail: m.MAC + " is not joined"})
		}
	}
	for _, g := range wanted {
		if g.Placement == control.Exact && !slices.ContainsFunc(d.MACs, func(m MAC) bool { return m.MAC == g.Group }) {
			problems = append(problems, Problem{Kind: Missing, Table: table, Detail: g.Group + " is joined, and has no entry"})
		}
	}
	return problems
}

// DescribeFilter says which sources a filter takes, naming the first few.
func DescribeFilter(mode string, sources []netip.Addr) string {
	const most = 4
	var names []string
	for _, source := range sources[:min(len(sources), most)] {
		names = append(names, source.String())
	}
	list := strings.Join(names, ", ")
	if more := len(sources) - most; more > 0 {
		list += fmt.Sprintf(" and %d more", more)
	}
	switch {
	case mode == control.Exclude && list == "":
		return "any source"
	case mode == control.Exclude:
		return "any source but " + list
	case list == "":
		return "no source"
	}
	return "only " + list
}
