package top

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/stats"
)

// A Sample is a card's state, with each group that has an entry.
type Sample struct {
	Time   time.Time
	Device string
	Card   control.Card
	Groups []control.Group
}

// A Sampler takes one sample.
type Sampler func(context.Context) (Sample, error)

// SamplerOf samples the daemon, or without one the card itself.
func SamplerOf(o site.Options) Sampler {
	return func(ctx context.Context) (Sample, error) {
		s := site.OpenEither(ctx, o)
		defer s.Close()
		switch {
		case s.Status != nil:
			return sampleDaemon(ctx, s)
		case s.CardErr != nil:
			return Sample{}, s.CardErr
		}
		return sampleCard(s)
	}
}

func sampleDaemon(ctx context.Context, s *site.Site) (sample Sample, err error) {
	if fault := s.Status.Card.Fault; fault != "" {
		return sample, errors.New(fault)
	}
	sample = Sample{Time: time.Now(), Device: s.Name, Card: s.Status.Card}
	sample.Groups, err = s.Groups(ctx, control.GroupsParams{Counted: true}, math.MaxInt)
	return sample, err
}

func sampleCard(s *site.Site) (Sample, error) {
	dump, err := cam.Read(s.Card)
	if err != nil {
		return Sample{}, err
	}
	if !dump.Counted && s.Card.Parameters().GroupCounters {
		return Sample{}, fmt.Errorf("%w: traffic leaves no clock in which to read the group counters", driver.ErrBusy)
	}
	sample := Sample{Time: time.Now(), Device: s.Name} // the counters are read after the tables
	status, counters, err := stats.ReadCard(s.Card)
	if err != nil {
		return Sample{}, err
	}
	sample.Card = control.Card{
		Filter: control.FilterOf(status.Control, status.WatchdogOpen), Counters: counters, GroupCounters: dump.Counted,
		Groups: dump.Load.Groups.Load, Sources: dump.Load.Sources.Load, MACs: dump.Load.MACs,
	}
	for _, g := range dump.Groups {
		sample.Groups = append(sample.Groups, g.Listed())
	}
	return sample, nil
}
