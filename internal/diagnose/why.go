package diagnose

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/stats"
)

// An Explanation follows a frame of a feed, and says what is likely wrong.
type Explanation struct {
	cam.Feed
	MAC string `json:"mac"`
	// Joined is the daemon's record, Entry the card's, and Verdict its lookup's.
	// Each is absent if there is none, or nobody to ask.
	Joined  *control.Group `json:"joined,omitempty"`
	Entry   *cam.Group     `json:"entry,omitempty"`
	Verdict *cam.Verdict   `json:"verdict,omitempty"`
	// Arrived is how many frames the group counted while it was watched.
	Arrived *uint64 `json:"arrived,omitempty"`
	Steps   []Step  `json:"steps"`
	// Finding is the likely cause, and Also what else is amiss.
	Finding
	Also []Finding `json:"also"`
}

// An inquiry holds the facts about one feed.
type inquiry struct {
	Explanation
	site   *site.Site
	now    time.Time
	sample time.Duration

	status    *driver.Status // nil without the card
	answer    *cam.Answer
	saturated bool // so there is no answer
	problems  []cam.Problem
	// wanted is Joined, or without a daemon Entry. others are on other VLANs.
	wanted  *control.Group
	others  []control.Group
	network *network // nil without a daemon, or if it is not on the VLAN

	traffic  *driver.Traffic // nil if the group has no counters
	counters map[string]uint64
	growth   map[string]uint64
}

// Why explains a feed, and watches the counters for the length of sample. It
// writes the PROBE registers only. It fails if there is neither a daemon nor a named card.
func Why(ctx context.Context, s *site.Site, feed cam.Feed, sample time.Duration) (Explanation, error) {
	if s.Name == "" {
		return Explanation{}, s.DeviceErr
	}
	q := &inquiry{Explanation: Explanation{Feed: feed, MAC: feed.MAC(), Also: []Finding{}}, site: s, sample: sample}
	q.status, q.counters = examine(s)
	for _, gather := range []func(context.Context) error{q.askDaemon, q.askCard, q.watch} {
		if err := gather(ctx); errors.Is(err, driver.ErrDead) {
			s.Card, s.CardErr, q.status = nil, err, nil
		} else if err != nil {
			return Explanation{}, err
		}
	}
	return q.explain(time.Now()), nil
}

func (q *inquiry) askDaemon(ctx context.Context) error {
	if q.site.Status == nil {
		return nil
	}
	groups, err := q.listing(ctx, false)
	q.sortOut(groups)
	q.Joined = q.wanted
	return err
}

func (q *inquiry) listing(ctx context.Context, counters bool) ([]control.Group, error) {
	within := []netip.Prefix{netip.PrefixFrom(q.Group, q.Group.BitLen())}
	return q.site.Groups(ctx, control.GroupsParams{Within: within, NoCounters: !counters}, joins.MaxVLAN+1)
}

func (q *inquiry) sortOut(groups []control.Group) {
	for _, g := range groups {
		if g.VLAN == q.VLAN {
			q.wanted = &g
		} else {
			q.others = append(q.others, g)
		}
	}
}

func (q *inquiry) askCard(ctx context.Context) error {
	if q.status == nil {
		return nil
	}
	report, err := cam.Verify(ctx, q.site)
	if err != nil {
		return err
	}
	q.problems = slices.DeleteFunc(report.Problems, func(p cam.Problem) bool { return p.Key != q.Key() })
	for _, g := range report.Tables.Groups {
		if g.Key() == q.Key() {
			q.Entry = &g
		}
		if g.Group == q.Group && q.site.Status == nil {
			q.sortOut([]control.Group{g.Listed()})
		}
	}
	probe := q.Feed
	if w := q.wanted; !probe.Source.IsValid() && w != nil && w.Mode == control.Include && len(w.Sources) > 0 {
		probe.Source = w.Sources[0]
	}
	answer, err := cam.Lookup(q.site.Card, q.site.Device.Bus, probe)
	if err == nil {
		q.answer, q.Verdict = &answer, &answer.Verdict
	} else if q.saturated = cam.Saturated(err); q.saturated {
		return nil
	}
	return err
}

// watch reads the counters twice.
func (q *inquiry) watch(ctx context.Context) error {
	if q.counters == nil {
		return nil
	}
	before, counters, err := q.count(ctx)
	if err == nil {
		err = site.Pause(ctx, q.sample)
	}
	if err == nil {
		q.traffic, q.counters, err = q.count(ctx)
	}
	if q.counters == nil {
		return err
	}
	q.growth = map[string]uint64{}
	for name, value := range q.counters {
		q.growth[name] = stats.Growth(counters[name], value)
	}
	if before != nil && q.traffic != nil {
		q.Arrived = new(stats.Growth(before.Packets, q.traffic.Packets))
		if q.Entry != nil {
			q.Entry.Packets, q.Entry.Bytes = q.traffic.Packets, q.traffic.Bytes
		}
		if q.Joined != nil {
			q.Joined.Packets, q.Joined.Bytes = q.traffic.Packets, q.traffic.Bytes
		}
	}
	return err
}

func (q *inquiry) count(ctx context.Context) (*driver.Traffic, map[string]uint64, error) {
	if q.status == nil {
		return q.countThroughDaemon(ctx)
	}
	card := q.site.Card
	_, counters, err := stats.ReadCard(card)
	if err != nil || q.Entry == nil || !card.Parameters().GroupCounters {
		return nil, counters, err
	}
	traffic, err := card.GroupCounters(q.Entry.Handle, 1)
	if cam.Saturated(err) || errors.Is(err, driver.ErrInvalid) {
		return nil, counters, nil
	} else if err != nil {
		return nil, nil, err
	}
	return &traffic[0], counters, nil
}

func (q *inquiry) countThroughDaemon(ctx context.Context) (traffic *driver.Traffic, counters map[string]uint64, err error) {
	if q.site.Status == nil {
		return nil, nil, nil
	}
	if err := q.site.Refresh(ctx); err != nil {
		return nil, nil, err
	}
	groups, err := q.listing(ctx, true)
	if cam.Saturated(err) {
		err = nil
	}
	for _, g := range groups {
		if g.VLAN == q.VLAN && g.Placement != control.Overflow && q.site.Status.Card.GroupCounters {
			traffic = &driver.Traffic{Packets: g.Packets, Bytes: g.Bytes}
		}
	}
	return traffic, q.site.Status.Card.Counters, err
}

func (q *inquiry) explain(now time.Time) Explanation {
	q.now = now
	if status := q.site.Status; status != nil {
		if i := slices.IndexFunc(status.VLANs, func(v control.VLAN) bool { return v.VLAN == q.VLAN }); i >= 0 {
			if q.network = newNetwork(status, status.VLANs[i], q.Group.Is6(), now); q.Joined != nil {
				q.network.add(*q.Joined)
			}
		}
	}
	q.Steps = q.steps()
	findings := q.findings()
	q.Finding, q.Also = findings[0], findings[1:]
	return q.Explanation
}

func (q *inquiry) mayOverflow() bool { return q.answer != nil && q.answer.Overflow }

// unfiltered reports whether the feed is IPv6, on a core that passes all of that.
func (q *inquiry) unfiltered() bool {
	if q.status != nil {
		return q.Group.Is6() && !q.site.Card.Parameters().IPv6
	}
	return q.Group.Is6() && q.site.Status != nil && !q.site.Status.Card.IPv6
}
