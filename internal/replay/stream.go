package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/sim/verilator"
)

const (
	batchFrames = 4096
	batchBytes  = 256 << 10
	// batches go round: one each is being read, simulated and written, and one is spare.
	batches = 4
	// A frame's number rides in tuser, above the bit that marks a bad frame.
	// That is how a passed frame finds its timestamp again. The core holds
	// far fewer frames than there are numbers.
	frameNumbers = 1 << 15
)

// batch is a stretch of the capture on its way through the core.
type batch struct {
	data   []byte
	in     []verilator.Frame
	stamps []stamp // one for each of in
	last   bool
	out    []verilator.Frame // may include the last frames of earlier batches
}

// stamp is what a capture says of a frame besides its bytes.
type stamp struct {
	time   time.Time
	length int
}

// stream reads, simulates and writes side by side. The core's clock stands still
// between batches, so it sees the whole capture without a gap.
func stream(ctx context.Context, conn *verilator.Conn, source Source, sink Sink) (Report, error) {
	free, read, simulated := make(chan *batch, batches), make(chan *batch, batches), make(chan *batch, batches)
	for range batches {
		free <- &batch{data: make([]byte, 0, batchBytes+capture.MaxFrame)}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stage := func(from <-chan *batch, to chan<- *batch, work func(*batch) error) {
		if err := relay(ctx, from, to, work); err != nil {
			cancel(err)
		}
	}
	input, output := reader{source: source}, writer{sink: sink, stamps: make([]stamp, frameNumbers)}
	var totals verilator.Stream
	var writing sync.WaitGroup
	go stage(free, read, input.fill) // not waited for: a silent pipe can hold it for ever
	writing.Go(func() { stage(simulated, free, output.drain) })
	stage(read, simulated, func(b *batch) error {
		result, err := conn.Exchange(verilator.Traffic{RX: b.in, More: !b.last})
		totals, b.out = result.RX, result.RX.Frames
		return err
	})
	writing.Wait()
	if err := context.Cause(ctx); err != nil {
		return Report{}, err
	}
	return Report{
		FramesIn: totals.FramesIn, FramesOut: output.frames, FramesEmpty: input.empty,
		Beats: totals.Beats, Cycles: totals.Cycles, StallCycles: totals.StallCycles,
	}, nil
}

// relay works on each batch and hands it on, up to the last. The channels have
// room for every batch, so sending never waits.
func relay(ctx context.Context, from <-chan *batch, to chan<- *batch, work func(*batch) error) error {
	for last := false; !last; {
		select {
		case b := <-from:
			if err := work(b); err != nil {
				return err
			}
			last = b.last
			to <- b
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

type reader struct {
	source        Source
	frames, empty uint64
}

func (r *reader) fill(b *batch) error {
	b.data, b.in, b.stamps = b.data[:0], b.in[:0], b.stamps[:0]
	for len(b.in) < batchFrames && len(b.data) < batchBytes {
		frame, err := r.source.Next()
		switch {
		case errors.Is(err, io.EOF):
			b.last = true
			return nil
		case err != nil:
			return err
		case len(frame.Data) == 0:
			r.empty++
			continue
		}
		start := len(b.data)
		b.data = append(b.data, frame.Data...)
		b.in = append(b.in, verilator.Frame{Data: b.data[start:], User: uint16(r.frames%frameNumbers) << 1})
		b.stamps = append(b.stamps, stamp{frame.Time, frame.Length})
		r.frames++
	}
	return nil
}

type writer struct {
	sink   Sink
	stamps []stamp // by frame number
	frames uint64
}

func (w *writer) drain(b *batch) error {
	w.frames += uint64(len(b.out))
	if w.sink == nil {
		return nil
	}
	for i, frame := range b.in {
		w.stamps[frame.User>>1] = b.stamps[i]
	}
	for _, frame := range b.out {
		stamp := w.stamps[frame.User>>1]
		if err := w.sink.Write(capture.Frame{Data: frame.Data, Time: stamp.time, Length: stamp.length}); err != nil {
			return fmt.Errorf("writing the passed frames: %w", err)
		}
	}
	return nil
}
