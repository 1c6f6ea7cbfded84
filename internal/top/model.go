// Package top turns successive samples of a card into rates, and shows them
// live in a terminal.
package top

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/stats"
	"example.com/mcnic/regmap"
)

// historyLength is how many rates a sparkline can show.
const historyLength = 120

// Rates are what happened between the last two samples.
type Rates struct {
	Device  string  `json:"device"`
	Filter  string  `json:"filter"`
	Seconds float64 `json:"seconds"`
	// Passed and Dropped are in frames a second.
	Passed   float64          `json:"passed_per_second"`
	Dropped  float64          `json:"dropped_per_second"`
	Drops    []Drop           `json:"drops"`
	Load     Load             `json:"load"`
	Degraded control.Degraded `json:"degraded"`
	// Counted is false for a core without group counters, and then Groups is empty.
	Counted bool `json:"counted"`
	// Groups are those that have counters, the busiest first.
	Groups []Row `json:"groups"`
}

// Load is how full the tables are.
type Load struct {
	Groups  control.Load `json:"groups"`
	Sources control.Load `json:"sources"`
	MACs    control.Load `json:"macs"`
}

// A Drop is one reason for dropping frames.
type Drop struct {
	Reason string  `json:"reason"`
	Frames uint64  `json:"frames"`
	Rate   float64 `json:"frames_per_second"`
}

// A Row is one group.
type Row struct {
	Group      netip.Addr `json:"group"`
	VLAN       uint16     `json:"vlan"`
	Placement  string     `json:"placement"`
	Packets    uint64     `json:"packets"`
	Bytes      uint64     `json:"bytes"`
	PacketRate float64    `json:"packets_per_second"`
	BitRate    float64    `json:"bits_per_second"`

	history []float32 // of PacketRate, the newest last
}

// A model holds the rates, and what is needed to work out the next.
type model struct {
	Rates
	sampled  time.Time
	counters map[string]uint64
}

func (m *model) add(s Sample) {
	var seconds float64
	if !m.sampled.IsZero() {
		seconds = s.Time.Sub(m.sampled).Seconds()
	}
	rate := func(before, after uint64) float64 {
		if seconds <= 0 {
			return 0
		}
		return float64(stats.Growth(before, after)) / seconds
	}
	if !s.Card.GroupCounters {
		s.Groups = nil
	}
	next := Rates{
		Device: s.Device, Filter: s.Card.Filter, Seconds: seconds, Degraded: s.Card.Degraded, Counted: s.Card.GroupCounters,
		Load: Load{s.Card.Groups, s.Card.Sources, s.Card.MACs}, Groups: make([]Row, 0, len(s.Groups)),
	}
	for _, c := range regmap.Counters() {
		frames := s.Card.Counters[c.String()]
		if r := rate(m.counters[c.String()], frames); c.Drops() {
			next.Dropped += r
			next.Drops = append(next.Drops, Drop{c.String(), frames, r})
		} else if c.Rule() != 0 {
			next.Passed += r
		}
	}
	slices.SortStableFunc(next.Drops, func(a, b Drop) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(b.Frames, a.Frames)) })

	earlier := make(map[driver.Key]Row, len(m.Groups))
	for _, row := range m.Groups {
		earlier[driver.Key{Group: row.Group, VLAN: row.VLAN}] = row
	}
	for _, g := range s.Groups {
		key := cam.KeyOf(g)
		row := Row{Group: key.Group, VLAN: g.VLAN, Placement: g.Placement, Packets: g.Packets, Bytes: g.Bytes}
		// A group that was only missed last time has not passed all its frames since.
		if old, seen := earlier[key]; seen {
			row.PacketRate, row.BitRate = rate(old.Packets, g.Packets), 8*rate(old.Bytes, g.Bytes)
			row.history = append(old.history[max(0, len(old.history)-historyLength+1):], float32(row.PacketRate))
		}
		next.Groups = append(next.Groups, row)
	}
	slices.SortFunc(next.Groups, orders[0].compare)
	m.Rates, m.sampled, m.counters = next, s.Time, s.Card.Counters
}

// orders are the ways to sort the groups.
var orders = []struct {
	name    string
	compare func(a, b Row) int
}{
	{"packets", func(a, b Row) int { return cmp.Or(cmp.Compare(b.PacketRate, a.PacketRate), byAddress(a, b)) }},
	{"bits", func(a, b Row) int { return cmp.Or(cmp.Compare(b.BitRate, a.BitRate), byAddress(a, b)) }},
	{"group", byAddress},
}

func byAddress(a, b Row) int { return cmp.Or(cmp.Compare(a.VLAN, b.VLAN), a.Group.Compare(b.Group)) }

// Measure returns the rates over one interval.
func Measure(ctx context.Context, take Sampler, interval time.Duration) (Rates, error) {
	var m model
	for _, wait := range []time.Duration{0, interval} {
		if err := site.Pause(ctx, wait); err != nil {
			return Rates{}, err
		}
		sample, err := take(ctx)
		if err != nil {
			return Rates{}, err
		}
		m.add(sample)
	}
	return m.Rates, nil
}
