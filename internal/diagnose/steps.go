package diagnose

import (
	"fmt"
	"strings"
	"time"

	"example.com/mcnic/internal/cam"
	"example.com/mcnic/regmap"
)

// A Step is one stage of a frame's way, in words.
type Step struct {
	Name   string `json:"name"`
	Detail string `json:"detail"`
}

func (q *inquiry) steps() []Step {
	source := "any source"
	if q.Source.IsValid() {
		source = q.Source.String()
	}
	return []Step{
		{"frame", fmt.Sprintf("%s to %v on %s, MAC %s", source, q.Group, vlanName(q.VLAN), q.MAC)},
		{"joined", q.describeJoin()}, {"entry", q.describeEntry()}, {"verdict", q.describeVerdict()},
		{"counters", q.describeCounters()}, {"report", q.describeReport()}, {"query", q.describeQuery()},
	}
}

const (
	noDaemon = "unknown without the daemon"
	noCard   = "unknown without the card"
)

func (q *inquiry) describeJoin() string {
	switch {
	case q.site.Status == nil:
		return noDaemon
	case q.Joined == nil:
		return "by nobody on this VLAN"
	}
	return fmt.Sprintf("by %s; the join takes %s", strings.Join(q.Joined.Owners, ", "), cam.DescribeFilter(q.Joined.Mode, q.Joined.Sources))
}

func (q *inquiry) describeEntry() string {
	switch e := q.Entry; {
	case q.unfiltered():
		return "none: the core has no IPv6 tables"
	case q.status == nil && q.Joined != nil:
		return q.Joined.Placement + ", says the daemon"
	case q.status == nil:
		return noCard
	case e != nil:
		return fmt.Sprintf("slot %d (%s), handle %d, tag %d, takes %s", e.Slot, cam.WayName(e.Way), e.Handle, e.Tag, cam.DescribeFilter(e.Mode, e.Sources))
	case q.mayOverflow():
		return "none, but its bit is set in the overflow bitmap"
	}
	return "none"
}

func (q *inquiry) describeVerdict() string {
	switch {
	case q.saturated:
		return "unknown: a frame arrives in every clock, which leaves none for the lookup"
	case q.answer == nil:
		return noCard
	case q.answer.Source != q.Source:
		return fmt.Sprintf("from %v, %v", q.answer.Source, q.Verdict)
	}
	return q.Verdict.String()
}

func (q *inquiry) describeCounters() string {
	if q.growth == nil {
		return noCard
	}
	var parts []string
	if q.Arrived != nil {
		parts = append(parts, fmt.Sprintf("the group has passed %d frames (+%d) and %d bytes", q.traffic.Packets, *q.Arrived, q.traffic.Bytes))
	}
	for _, c := range regmap.Counters() {
		if name := c.String(); c.Drops() && q.growth[name] > 0 || q.Verdict != nil && q.Verdict.Counter == name {
			parts = append(parts, fmt.Sprintf("%s %d (+%d)", name, q.counters[name], q.growth[name]))
		}
	}
	if parts == nil {
		parts = []string{"nothing was dropped"}
	}
	return fmt.Sprintf("over %v: %s", q.sample, strings.Join(parts, ", "))
}

func (q *inquiry) describeReport() string {
	switch {
	case q.site.Status == nil:
		return noDaemon
	case q.Joined == nil || q.network == nil || q.Joined.LastReport.IsZero():
		return "none sent"
	}
	return fmt.Sprintf("last sent %s; now %s from %v", Ago(q.now, q.Joined.LastReport), q.network.Version, q.network.Source)
}

func (q *inquiry) describeQuery() string {
	switch {
	case q.site.Status == nil:
		return noDaemon
	case q.network == nil:
		return "the daemon does not listen on this VLAN"
	}
	var last time.Time
	if q.Joined != nil {
		last = q.Joined.LastQuery
	}
	if heard := q.network.Querier; heard != nil && heard.Heard.After(last) {
		last = heard.Heard
	}
	text := "none heard"
	if !last.IsZero() {
		text = "last heard " + Ago(q.now, last)
	}
	if elected, ours := q.network.Elected(); ours {
		text += fmt.Sprintf("; the querier is %v, this daemon", elected)
	} else if elected.IsValid() {
		text += fmt.Sprintf("; the querier is %v", elected)
	}
	return text
}
