package verilator_test

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/sim/verilator"
)

// The faults of testdata/faulty_core.sv that are no breach of AXI.
const (
	keepIgnored = 15
	halfRate    = 16
)

func faultyCore() verilator.Config {
	return verilator.Config{ManualTime: true, Wrapper: &verilator.Wrapper{Sources: os.DirFS("testdata"), Top: "faulty_core"}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error that says %q", err, text)
	}
}

func frames(count, length int) (frames []verilator.Frame) {
	for i := range count {
		frames = append(frames, verilator.Frame{Data: bytes.Repeat([]byte{byte(2 * i)}, length), User: uint16(2 * i)})
	}
	return frames
}

func exchange(t *testing.T, conn *verilator.Conn, traffic verilator.Traffic) verilator.Result {
	t.Helper()
	result, err := conn.Exchange(traffic)
	must(t, err)
	return result
}

func TestHarnessNamesEachBrokenRule(t *testing.T) {
	cosim.NeedTools(t)
	for fault, want := range []string{
		"", // the same steps are fine for a sound core
		"on m_axis_rx, tvalid fell before tready",
		"a beat changed while it waited",
		"tkeep is empty or has a gap",
		"tkeep is partial before the last beat",
		"does not carry its own tuser",
		"tdest changed within a frame",
		"the core has hung",
		"the core has hung",
		"never finished",
		"B channel, a response came before its request",
		"R channel, a response changed while it waited",
		"a read that got an error response",
		"write got an error response",
		"R channel, valid fell before ready",
	} {
		simulator, err := verilator.Start(t.Context(), faultyCore())
		must(t, err)
		conn, err := simulator.Dial()
		must(t, err)
		must(t, conn.SetPacing(verilator.Pacing{Backpressure: 0.5}))
		must(t, conn.Write32(0, uint32(fault)))
		_, err = conn.Exchange(verilator.Traffic{RX: frames(20, 60)})
		if err == nil {
			err = conn.ReadBurst(0, make([]uint32, 50))
		}
		for _, err := range []error{err, simulator.Close()} {
			if want == "" {
				must(t, err)
			} else if expectError(t, err, want); !errors.Is(err, verilator.ErrStopped) {
				t.Errorf("fault %d: %v does not wrap ErrStopped", fault, err)
			}
		}
		_ = conn.Close()
	}
}

func TestBytesBeyondTkeepAreJunk(t *testing.T) {
	_, conn := cosim.Start(t, faultyCore())
	must(t, conn.Write32(0, keepIgnored))
	seen := map[string]bool{}
	for _, frame := range exchange(t, conn, verilator.Traffic{RX: frames(10, 9)}).RX.Frames {
		seen[string(frame.Data[9:16])] = true
	}
	if len(seen) != 10 {
		t.Errorf("10 frames had %d different tails", len(seen))
	}
}

func TestSeedChoosesThePowerUpState(t *testing.T) {
	var states [3]uint32
	for i, seed := range []uint32{0, 1, 0} {
		config := faultyCore()
		config.Seed = seed
		_, conn := cosim.Start(t, config)
		must(t, conn.ReadBurst(0, states[i:i+1]))
	}
	if states[0] == 0 || states[0] == states[1] || states[0] != states[2] {
		t.Errorf("seeds 0, 1 and 0 gave %#x", states)
	}
}

func TestMeasurementsOfAKnownDesign(t *testing.T) {
	_, conn := cosim.Start(t, faultyCore())
	sent := frames(10, 17)
	want := verilator.Stream{Frames: sent, FramesIn: 10, Beats: 30, Cycles: 30}
	if diff := cmp.Diff(verilator.Result{RX: want, TX: want}, exchange(t, conn, verilator.Traffic{RX: sent, TX: sent})); diff != "" {
		t.Error(diff)
	}

	must(t, conn.Write32(0, halfRate))
	got := exchange(t, conn, verilator.Traffic{RX: sent}).RX
	if got.StallCycles < 29 || got.StallCycles > 30 || got.Cycles != got.Beats+got.StallCycles {
		t.Errorf("at half rate %d beats took %d cycles, %d stalled", got.Beats, got.Cycles, got.StallCycles)
	}
}

func TestBatchesMarkedMoreLeaveNoGap(t *testing.T) {
	_, conn := cosim.Start(t, faultyCore())
	for range 5 {
		exchange(t, conn, verilator.Traffic{RX: frames(1000, 16), More: true})
	}
	if got := exchange(t, conn, verilator.Traffic{RX: frames(1, 8)}).RX; got.Beats != 10001 || got.Cycles != 10001 {
		t.Errorf("%d beats took %d cycles, want 10001 of each", got.Beats, got.Cycles)
	}
}

func TestPushedFramesMoveOnlyWithTheClock(t *testing.T) {
	_, conn := cosim.Start(t, faultyCore())
	must(t, conn.Push(verilator.Traffic{RX: frames(1, 8), Repeat: true}))
	must(t, conn.Flush())
	must(t, conn.Step(100))
	must(t, conn.ReadBurst(0, make([]uint32, 25))) // two clocks each
	result, err := conn.Collect()
	must(t, err)
	if got := result.RX; got.FramesIn != 151 || got.BeatsDuringAccess != 50 {
		t.Errorf("%d frames went in, %d during accesses; want 151 and 50", got.FramesIn, got.BeatsDuringAccess)
	}
}

func TestPacingIsSeeded(t *testing.T) {
	_, conn := cosim.Start(t, faultyCore())
	run := func(pacing verilator.Pacing) verilator.Stream {
		must(t, conn.SetPacing(pacing))
		return exchange(t, conn, verilator.Traffic{RX: frames(100, 80)}).RX
	}
	idle, pressed := run(verilator.Pacing{Seed: 1, Idle: 0.5}), run(verilator.Pacing{Seed: 1, Backpressure: 0.5})
	if idle.Cycles < 1500 || idle.StallCycles != 0 || pressed.StallCycles < 500 {
		t.Errorf("1000 beats: %d cycles and %d stalls with idles, %d stalls with back-pressure", idle.Cycles, idle.StallCycles, pressed.StallCycles)
	}
	if same, other := run(verilator.Pacing{Seed: 1, Idle: 0.5}), run(verilator.Pacing{Seed: 2, Idle: 0.5}); same.Cycles != idle.Cycles || other.Cycles == idle.Cycles {
		t.Errorf("seeds 1, 1 and 2 took %d, %d and %d cycles", idle.Cycles, same.Cycles, other.Cycles)
	}
}
