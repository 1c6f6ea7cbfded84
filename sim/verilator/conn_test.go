package verilator_test

import (
	"context"
	"errors"
	"math"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

var _ interface {
	driver.Bus
	driver.BurstReader
	driver.Flusher
	driver.Interrupter
} = (*verilator.Conn)(nil)

func dial(t *testing.T, simulator *verilator.Simulator) *verilator.Conn {
	t.Helper()
	conn, err := verilator.Dial(simulator.Socket())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func read(t *testing.T, conn *verilator.Conn, offset uint32) uint32 {
	t.Helper()
	value, err := conn.Read32(offset)
	must(t, err)
	return value
}

func TestPostedWriteArrivesUnflushed(t *testing.T) {
	simulator, writer := cosim.Start(t, verilator.Config{ManualTime: true})
	reader := dial(t, simulator)
	must(t, writer.Write32(regmap.ScratchOffset, 7))
	testenv.WaitFor(t, "the write", func() bool { return read(t, reader, regmap.ScratchOffset) == 7 })

	must(t, errors.Join(writer.Write32(regmap.ScratchOffset, 8), writer.Close()))
	if got := read(t, reader, regmap.ScratchOffset); got != 8 {
		t.Errorf("read %d after the writer closed, want 8", got)
	}
	if err := writer.Write32(regmap.ScratchOffset, 9); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a write after Close gave %v", err)
	}
}

func TestConcurrentCallersGetTheirOwnAnswers(t *testing.T) {
	simulator, shared := cosim.Start(t, verilator.Config{})
	var callers sync.WaitGroup
	for i, conn := range []*verilator.Conn{shared, shared, shared, shared, dial(t, simulator), dial(t, simulator)} {
		callers.Go(func() {
			offset := uint32(regmap.OverflowOffset + 4*i)
			for value := uint32(i); value < 1000; value += 10 {
				writeErr := conn.Write32(offset, value)
				if got, err := conn.Read32(offset); got != value || err != nil || writeErr != nil {
					t.Errorf("wrote %d (%v) and read %d (%v)", value, writeErr, got, err)
				}
			}
		})
	}
	callers.Wait()
}

func TestLongBurstReadsConsecutiveWords(t *testing.T) {
	_, conn := cosim.Start(t, verilator.Config{ManualTime: true})
	const words, bank = 10000, 256 << 10
	// The last of the burst's requests reaches the first slot of the group table.
	must(t, conn.Write32(regmap.StageAddress0Offset, 0xef010203))
	must(t, conn.Write32(regmap.TableWriteOffset, regmap.TableWrite{Valid: true}.Encode()))
	got := make([]uint32, words)
	must(t, conn.ReadBurst(regmap.GroupTableBank*bank-4*(words-1), got))
	if got[words-1] != 0xef010203 {
		t.Errorf("the last word is %#x", got[words-1])
	}
}

func TestBadArgumentsAreRefusedAndHarmNothing(t *testing.T) {
	_, conn := cosim.Start(t, verilator.Config{ManualTime: true})
	for _, test := range []struct {
		err  error
		want string
	}{
		{conn.Write32(2, 0), "multiple of 4"},
		{conn.Write32(conn.Size(), 0), "outside"},
		{conn.ReadBurst(conn.Size()-4, make([]uint32, 2)), "outside"},
		{conn.ReadBurst(math.MaxUint32-3, make([]uint32, 2)), "outside"},
		{conn.Push(verilator.Traffic{RX: frames(1, 60), TX: frames(1, 0)}), "0 bytes"},
		{conn.Push(verilator.Traffic{RX: frames(1, 256<<10+1)}), "262144"},
		{conn.Push(verilator.Traffic{RX: slices.Repeat(frames(1, 256<<10), 1024)}), "256 MiB"},
		{conn.SetPacing(verilator.Pacing{Idle: 1}), "0 to 0.9"},
		{conn.SetPacing(verilator.Pacing{Backpressure: math.NaN()}), "0 to 0.9"},
		{conn.AdvanceTime(-time.Second), "0 to 1h"},
		{conn.SelectPort(1), "ports 0 to 0"},
	} {
		expectError(t, test.err, test.want)
	}
	if got := exchange(t, conn, verilator.Traffic{RX: frames(1, 256<<10)}).RX; got.FramesIn != 1 || len(got.Frames[0].Data) != 256<<10 {
		t.Errorf("afterwards %d frames went in, want the longest one alone", got.FramesIn)
	}
}

func TestWaitInterrupt(t *testing.T) {
	_, conn := cosim.Start(t, verilator.Config{ManualTime: true})
	must(t, conn.Write32(regmap.IRQEnableOffset, regmap.IRQEnable{WatchdogOpen: true}.Encode()))
	must(t, conn.Write32(regmap.WatchdogTimeoutOffset, 10))
	must(t, conn.WaitInterrupt(t.Context(), time.Millisecond))

	// While irq is low only the context ends a long wait.
	low, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := conn.WaitInterrupt(low, time.Hour); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with irq low the wait gave %v", err)
	}

	patient, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	woken := make(chan error)
	for range 2 {
		go func() { woken <- conn.WaitInterrupt(patient, time.Hour) }()
	}
	must(t, conn.AdvanceTime(10*time.Millisecond))
	must(t, errors.Join(<-woken, <-woken))
	must(t, conn.WaitInterrupt(patient, time.Hour)) // it is a level
}

func TestSleepingCardCountsWallTime(t *testing.T) {
	_, conn := cosim.Start(t, verilator.Config{})
	const timeout = 200 * time.Millisecond
	start := time.Now()
	must(t, conn.Write32(regmap.IRQEnableOffset, regmap.IRQEnable{WatchdogOpen: true}.Encode()))
	must(t, conn.Write32(regmap.WatchdogTimeoutOffset, uint32(timeout.Milliseconds())))
	must(t, conn.WaitInterrupt(t.Context(), testenv.Patience))
	waited := time.Since(start)
	if open := regmap.DecodeStatus(read(t, conn, regmap.StatusOffset)).WatchdogOpen; !open || waited < timeout-5*time.Millisecond || waited >= testenv.Patience {
		t.Errorf("after %v the watchdog is open: %v", waited, open)
	}
}

func TestStuckClientsBlockNobody(t *testing.T) {
	simulator, conn := cosim.Start(t, faultyCore())
	want := read(t, conn, 0)
	const readRequest = "\x02\x00\x00\x00\x08\x00\x00\x00" + "\x00\x00\x00\x00\x00\x10\x00\x00"
	for _, behaviour := range []struct {
		sent   string
		times  int
		closed bool
	}{
		{"", 0, false},
		{readRequest[:11], 1, false},
		{readRequest, 100, false}, // and it never reads the answers
		{"GET / HTTP/1.1\r\n\r\n", 1, true},
		{"\x01\x00\x00\x00\x00\x00\x00\x00", 1, true}, // a write with no fields
	} {
		stuck, err := net.Dial("unix", simulator.Socket())
		must(t, err)
		defer stuck.Close()
		for range behaviour.times {
			_, err := stuck.Write([]byte(behaviour.sent))
			must(t, err)
		}
		must(t, stuck.SetReadDeadline(time.Now().Add(testenv.Patience)))
		for behaviour.closed && err == nil {
			if _, err = stuck.Read(make([]byte, 256)); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("a client that sent %q was not sent away", behaviour.sent)
			}
		}
	}
	must(t, dial(t, simulator).Push(verilator.Traffic{RX: frames(3, 60), Repeat: true})) // and it never collects
	for range 100 {
		if got := read(t, conn, 0); got != want {
			t.Fatalf("read %#x", got)
		}
	}
}

func TestStoppedSimulatorFailsEveryCall(t *testing.T) {
	simulator, conn := cosim.Start(t, verilator.Config{})
	waiting := make(chan error)
	go func() { waiting <- conn.WaitInterrupt(t.Context(), testenv.Patience) }()
	must(t, simulator.Close())
	_, readErr := conn.Read32(0)
	for _, err := range []error{readErr, <-waiting, conn.Write32(0, 0), conn.Flush()} {
		if !errors.Is(err, verilator.ErrStopped) {
			t.Errorf("got %v, want ErrStopped", err)
		}
	}
	_, err := simulator.Dial()
	expectError(t, err, "start one with 'mcnic sim")
}

func BenchmarkRegisters(b *testing.B) {
	_, conn := cosim.Start(b, verilator.Config{ManualTime: true})
	b.Run("read", func(b *testing.B) {
		for b.Loop() {
			if _, err := conn.Read32(regmap.ScratchOffset); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			if err := conn.Write32(regmap.ScratchOffset, 1); err != nil {
				b.Fatal(err)
			}
		}
		must(b, conn.Flush())
	})
}
