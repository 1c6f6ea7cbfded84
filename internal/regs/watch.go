package regs

import (
	"context"
	"fmt"
	"strings"
	"time"

	"example.com/mcnic/driver"
)

// A Change is a reading that differs from the one before.
type Change struct {
	Time time.Time `json:"time"`
	Reading
	// Previous is absent from a first reading.
	Previous *uint64 `json:"previous,omitempty"`
	// Rate is a counter's growth in a second. It is absent when a reset cleared it.
	Rate *float64 `json:"per_second,omitempty"`
}

// Watch reads the targets count times, or for 0 until the context ends. It shows
// the whole first reading, and then the changes.
func Watch(ctx context.Context, bus driver.Bus, targets []Target, interval time.Duration, count uint, show func([]Change) error) error {
	var w watcher
	for ticks, done := time.Tick(interval), uint(1); ; done++ {
		readings, err := Read(bus, targets)
		if err == nil {
			err = show(w.changes(time.Now(), readings))
		}
		if err != nil || done == count {
			return err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return nil
		}
	}
}

// A watcher compares successive readings of the same targets.
type watcher struct {
	last []Reading
	when time.Time
}

// changes returns every reading the first time, and then those that differ.
func (w *watcher) changes(now time.Time, readings []Reading) (changes []Change) {
	for i, r := range readings {
		change := Change{Time: now, Reading: r}
		if w.last != nil {
			before := w.last[i].Value
			if before == r.Value {
				continue
			}
			change.Previous = &before
			if elapsed := now.Sub(w.when); r.target.Counter && r.Value > before && elapsed > 0 {
				change.Rate = new(float64(r.Value-before) / elapsed.Seconds())
			}
		}
		changes = append(changes, change)
	}
	w.last, w.when = readings, now
	return changes
}

// Describe says what changed: the fields, or the growth of a counter.
func (c Change) Describe() string {
	t := c.target
	switch {
	case c.Previous == nil:
		return c.Decoded()
	case c.Rate != nil:
		return fmt.Sprintf("+%d, %.1f/s", c.Value-*c.Previous, *c.Rate)
	}
	var texts []string
	for _, f := range t.Fields {
		if before, after := f.Get(uint32(*c.Previous)), f.Get(uint32(c.Value)); t.Field == nil && before != after {
			texts = append(texts, fmt.Sprintf("%s %s -> %s", f.Name, fieldText(f, before), fieldText(f, after)))
		}
	}
	if texts == nil {
		return "was " + Reading{Value: *c.Previous, target: t}.Text()
	}
	return strings.Join(texts, ", ")
}
