// Package replay sends a capture through the simulated core, back to back, and
// reports what the core's counters say about it.
package replay

import (
	"context"
	"errors"
	"fmt"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// Source gives frames as a capture.Reader does.
type Source interface {
	Next() (capture.Frame, error)
}

// Sink takes the frames that pass, as a capture.Writer does.
type Sink interface {
	Write(capture.Frame) error
}

// Filter is how the core is set up.
type Filter struct {
	batch  driver.Batch
	strict bool
}

// NewFilter merges joins, and refuses those that contradict each other.
func NewFilter(wanted []joins.Join, strict bool) (Filter, error) {
	states, macs, err := joinset.Merge(wanted)
	if err != nil {
		return Filter{}, err
	}
	filter := Filter{strict: strict}
	filter.batch.Groups = make([]driver.GroupChange, len(states))
	for i, state := range states {
		filter.batch.Groups[i] = driver.GroupChange{
			Key: driver.Key{Group: state.Group, VLAN: state.VLAN}, Exclude: state.Exclude, Sources: state.Sources, Tag: state.Tag,
		}
	}
	for _, mac := range macs {
		filter.batch.MACs = append(filter.batch.MACs, driver.MACChange{MAC: mac, Wanted: true})
	}
	return filter, nil
}

// Report is the result of a replay.
type Report struct {
	Width     int    `json:"width"`
	FramesIn  uint64 `json:"frames_in"`
	FramesOut uint64 `json:"frames_out"`
	// FramesEmpty counts packets of which nothing was captured. A stream cannot
	// carry them, so they are not among FramesIn.
	FramesEmpty uint64 `json:"frames_empty"`
	Beats       uint64 `json:"beats"`
	Cycles      uint64 `json:"cycles"`
	StallCycles uint64 `json:"stall_cycles"`
	// Verdicts holds the core's counter for each outcome, by name.
	Verdicts map[string]uint64 `json:"verdicts"`
	Degraded control.Degraded  `json:"degraded"`
}

// Job is one replay.
type Job struct {
	Card   verilator.Config
	Filter Filter
	Source Source
	Sink   Sink // may be nil
	// Started, if set, is called once the card is built and running.
	Started func()
}

// Run starts a card, programs it through the driver and streams the source
// through it in constant memory.
func Run(ctx context.Context, job Job) (report Report, err error) {
	job.Card.ManualTime = true // nothing but frames may move the clock
	simulator, err := verilator.Start(ctx, job.Card)
	if err != nil {
		return Report{}, err
	}
	if job.Started != nil {
		job.Started()
	}
	// Stopping the simulator ends whatever waits for it.
	defer context.AfterFunc(ctx, func() { _ = simulator.Close() })()
	defer func() {
		if closeErr := simulator.Close(); ctx.Err() != nil {
			err = ctx.Err()
		} else if err == nil {
			err = closeErr
		}
	}()
	conn, err := simulator.Dial()
	if err != nil {
		return Report{}, err
	}
	defer conn.Close()
	owner, err := program(conn, job.Filter)
	if err != nil {
		return Report{}, fmt.Errorf("programming the simulated core: %w", err)
	}
	if report, err = stream(ctx, conn, job.Source, job.Sink); err != nil {
		return Report{}, err
	}
	err = report.readCard(owner)
	return report, err
}

func program(bus driver.Bus, filter Filter) (*driver.Owner, error) {
	card, err := driver.Probe(bus)
	if err != nil {
		return nil, err
	}
	owner, err := driver.Own(card)
	if err != nil {
		return nil, err
	}
	if err := owner.Apply(filter.batch); err != nil {
		return nil, err
	}
	return owner, errors.Join(owner.SetMode(driver.Mode{Strict: filter.strict}), owner.Enable())
}

func (r *Report) readCard(owner *driver.Owner) error {
	counts, err := owner.Counters()
	if err != nil {
		return err
	}
	r.Verdicts = map[string]uint64{}
	for _, counter := range regmap.Counters() {
		if counter.Rule() != 0 {
			r.Verdicts[counter.String()] = counts[counter]
		}
	}
	usage := owner.Usage()
	r.Width = owner.Parameters().DataWidth
	r.Degraded = control.Degraded{AnySource: usage.AnySourceGroups, Overflow: usage.OverflowGroups, MACs: usage.OverflowMACs}
	return nil
}
