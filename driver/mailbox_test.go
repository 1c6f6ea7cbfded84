package driver

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// igmpFrame has the given length, and is different for each.
func igmpFrame(length int) []byte {
	const protocolAt, igmp = 23, 2
	frame := datagram(nthGroup(length), nthSource(0)).frame(length)
	frame[protocolAt] = igmp
	for len(frame) < length {
		frame = append(frame, byte(len(frame)*7+length))
	}
	return frame
}

func TestSend(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	o := enabled(t, core)
	lengths := []int{60, 61, 62, 63, MaxSendLength, 64}
	for _, length := range lengths {
		check(t, o.Send(igmpFrame(length)))
	}
	checkError(t, "empty frame", o.Send(nil), ErrInvalid)
	checkError(t, "long frame", o.Send(igmpFrame(MaxSendLength+1)), ErrInvalid)
	result, err := core.Collect()
	check(t, err)
	if len(result.TX.Frames) != len(lengths) {
		t.Fatalf("%d frames left, want %d", len(result.TX.Frames), len(lengths))
	}
	for i, frame := range result.TX.Frames {
		if !bytes.Equal(frame.Data, igmpFrame(lengths[i])) {
			t.Errorf("the frame of %d bytes left as %x", lengths[i], frame.Data)
		}
	}
}

func TestSendGivesUpOnAStuckLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := newFakeCore(smallShape)
		o := enabled(t, core)
		core.registers[regmap.StatusOffset/4] = regmap.Status{TxBusy: true}.Encode()
		checkError(t, "Send", o.Send(igmpFrame(60)), ErrTimeout)
	})
}

func TestReceive(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	for name, bus := range map[string]Bus{"interrupt": core, "polling": struct{ Bus }{core}} {
		o := enabled(t, bus)
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		buffer := make([]byte, 9000)
		for _, length := range []int{60, 61, 9001, 62, 63, 9000} {
			frame, sent := igmpFrame(length), make(chan error)
			go func() {
				_, err := core.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: frame}}})
				sent <- err
			}()
			got, err := o.Receive(ctx, buffer)
			check(t, <-sent)
			if cut := length > len(buffer); cut != errors.Is(err, io.ErrShortBuffer) || !bytes.Equal(buffer[:got], frame[:min(length, len(buffer))]) {
				t.Fatalf("%s: a frame of %d bytes arrived with %d: %v", name, length, got, err)
			}
		}
		_, err := core.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: igmpFrame(60)}}})
		check(t, err)
		if raised, err := core.Interrupt(); err != nil || raised != (name == "interrupt") {
			t.Errorf("%s: the interrupt is raised: %t, %v", name, raised, err)
		}
		_, err = o.Receive(ctx, buffer)
		check(t, err)
		cancel()
		_, err = o.Receive(ctx, buffer)
		checkError(t, name, err, context.Canceled)
	}
}

func TestAnIdleReceiveSlowsDownAndNoticesADeadCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := newFakeCore(smallShape)
		o := enabled(t, core)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		core.reads = 0
		_, err := o.Receive(ctx, nil)
		checkError(t, "idle", err, context.DeadlineExceeded)
		if core.reads < 500 || core.reads > 520 {
			t.Errorf("%d polls in 10 s, want 50 a second", core.reads)
		}
		core.die()
		_, err = o.Receive(t.Context(), nil)
		checkError(t, "dead", err, ErrDead)
	})
}

// arrivingFrames makes every other poll find a frame.
func arrivingFrames(core *fakeCore) {
	polls := 0
	core.onRead = func(offset, word uint32) uint32 {
		if offset != regmap.RxMailboxStatusOffset {
			return word
		}
		polls++
		return regmap.RxMailboxStatus{Valid: polls%3 != 1, Length: 60}.Encode()
	}
}

func TestMailboxesDoNotAllocate(t *testing.T) {
	core := newFakeCore(smallShape)
	o := enabled(t, core)
	arrivingFrames(core)
	frame := igmpFrame(60)
	if allocations := testing.AllocsPerRun(20, func() {
		_, err := o.Receive(t.Context(), frame)
		check(t, errors.Join(err, o.Send(frame), o.Kick()))
	}); allocations > 0 {
		t.Errorf("%v allocations a frame", allocations)
	}
}

func TestABatchDelaysNeitherKickNorMailbox(t *testing.T) {
	core := newFakeCore(smallShape)
	bus := &tappedBus{Bus: core}
	o := enabled(t, bus)
	arrivingFrames(core)
	done := make(chan error, 1)
	bus.afterWrite = func() {
		bus.afterWrite = nil
		go func() {
			_, err := o.Receive(t.Context(), make([]byte, 60))
			done <- errors.Join(err, o.Kick(), o.Send(igmpFrame(60)))
		}()
		testenv.WaitFor(t, "the calls to finish in the middle of a batch", func() bool { return len(done) > 0 })
	}
	apply(t, o, each(join, 0, 10)...)
	check(t, <-done)
}

type stuckInterrupt struct{ *fakeCore }

func (stuckInterrupt) WaitInterrupt(context.Context, time.Duration) error { return nil }

func TestAStuckInterruptDoesNotMakeReceiveSpin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := newFakeCore(smallShape)
		o := enabled(t, stuckInterrupt{core})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		core.reads = 0
		core.onRead = func(_, word uint32) uint32 {
			if core.reads > 150 {
				t.Fatal("too many polls in a second")
			}
			return word
		}
		_, err := o.Receive(ctx, nil)
		checkError(t, "Receive", err, context.DeadlineExceeded)
	})
}

type silentInterrupt struct{ *fakeCore }

func (silentInterrupt) WaitInterrupt(_ context.Context, timeout time.Duration) error {
	time.Sleep(timeout)
	return nil
}

func TestReceiveWakesRarelyUntilAnInterruptIsMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core := newFakeCore(smallShape)
		o := enabled(t, silentInterrupt{core})
		receive := func(arrivesAfter time.Duration) (took time.Duration, polls int) {
			start := time.Now()
			core.onRead = func(offset, word uint32) uint32 {
				if offset != regmap.RxMailboxStatusOffset {
					return word
				}
				if time.Since(start) < arrivesAfter {
					polls++
					return 0
				}
				return regmap.RxMailboxStatus{Valid: true, Length: 60}.Encode()
			}
			_, err := o.Receive(t.Context(), make([]byte, 60))
			check(t, err)
			return time.Since(start), polls
		}
		if took, polls := receive(9500 * time.Millisecond); took != 10*time.Second || polls != 10 {
			t.Errorf("the first frame took %v and %d polls, want 10s and 10", took, polls)
		}
		if took, _ := receive(time.Millisecond); took != 100*time.Millisecond {
			t.Errorf("the next frame took %v, want 100ms", took)
		}
	})
}
