package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

var (
	kills  = flag.Int("kills", 20, "how often to kill the daemon")
	rounds = flag.Int("rounds", 2, "how often to join and leave 8,192 groups under traffic")
)

// losesNothingDuring keeps the wanted frames coming while work runs, and returns
// how many came.
func (s *site) losesNothingDuring(wanted []verilator.Frame, work func()) uint64 {
	s.t.Helper()
	rx := s.During(wanted, work)
	if lost := rx.FramesIn - uint64(len(rx.Frames)); lost != 0 || rx.StallCycles != 0 {
		s.t.Fatalf("%d of %d frames were lost, and the stream stalled for %d clocks", lost, rx.FramesIn, rx.StallCycles)
	}
	return rx.FramesIn
}

func TestChurnUnderLiveTrafficLosesNoFrame(t *testing.T) {
	t.Parallel()
	s := newSite(t, stoppedTime(verilator.Config{}))
	live := []string{"239.1.0.0/25", "10.0.0.5@232.1.0.0/26 vlan 100", "ff15::/125 exclude 2001:db8::9"} // 200 groups
	wanted := cardtest.Frames(cardtest.Joins(t, live...)...)
	s.start()
	s.mcnic(append([]string{"join"}, live...)...)
	var frames uint64
	for round := range *rounds {
		others := fmt.Sprintf("10.0.0.6@239.%d.0.0/19", 16+round%200)
		for _, verb := range []string{"join", "leave"} {
			frames += s.losesNothingDuring(wanted, func() { s.contains(s.mcnic(verb, others), "8192") })
		}
		s.Forget()
	}
	s.Drops("10.0.0.6@239.16.0.0/22")
	if frames < uint64(*rounds)*8192 {
		t.Errorf("only %d frames overlapped the changes", frames)
	}
	t.Logf("%d rounds, %d frames, none lost", *rounds, frames)
}

// randomJoin often names a group that is joined already, and so changes its mode or sources.
func randomJoin(random *rand.Rand) string {
	group := fmt.Sprintf("239.1.%d.%d vlan %d", random.IntN(2), random.IntN(128), random.IntN(2))
	switch random.IntN(3) {
	case 0:
		return fmt.Sprintf("10.0.0.%d@%s", 1+random.IntN(4), group)
	case 1:
		return fmt.Sprintf("%s exclude 10.0.0.%d", group, 1+random.IntN(4))
	}
	return group
}

// joinUntilKilled kills the daemon at a random point of a random one of the
// next few joins, and returns those that were acknowledged.
func (s *site) joinUntilKilled(daemon *process, random *rand.Rand) (acknowledged []joins.Join) {
	client := s.dial()
	defer client.Close()
	for fatal := 1 + random.IntN(3); ; fatal-- {
		join, began := cardtest.Joins(s.t, randomJoin(random)), time.Now()
		if _, err := control.Join.Do(s.t.Context(), client, control.JoinParams{Joins: join}); err != nil {
			if fatal > 0 {
				s.t.Fatal(err)
			}
			daemon.kill()
			return acknowledged
		}
		if acknowledged = append(acknowledged, join...); fatal == 1 {
			time.AfterFunc(time.Duration(random.Int64N(int64(time.Since(began)))), func() { _ = daemon.Kill() })
		}
	}
}

func TestAKilledDaemonLosesNoJoinAndNoFrame(t *testing.T) {
	t.Parallel()
	s := newSite(t, stoppedTime(cosim.Minimal())) // 256 groups and 64 sources, so both tables overflow
	random := rand.New(rand.NewPCG(9, 9))
	acknowledged := cardtest.Joins(t, "239.2.0.0/25")
	daemon := s.start()
	s.mcnic("join", acknowledged[0].String())
	var frames uint64
	for round := range *kills {
		frames += s.losesNothingDuring(cardtest.Frames(acknowledged...), func() {
			acknowledged = append(acknowledged, s.joinUntilKilled(daemon, random)...)
		})
		if !s.Filtering() {
			t.Fatal("the filter is open, so nothing is tested")
		}
		frames += s.losesNothingDuring(cardtest.Frames(acknowledged...), func() {
			if round%5 == 0 { // the takeover is killed too
				early := s.launch()
				time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
				early.kill()
			}
			daemon = s.start()
		})
		s.SentNoLeave()
		s.Forget()
	}

	client := s.dial()
	defer client.Close()
	if again, err := control.Join.Do(t.Context(), client, control.JoinParams{Joins: acknowledged}); err != nil || again.Changed != 0 {
		t.Errorf("%d acknowledged joins were not stored (%v)", again.Changed, err)
	}
	s.losesNothingDuring(cardtest.Frames(acknowledged...), func() {})
	t.Logf("%d kills, %d joins, %d frames, none lost", *kills, len(acknowledged), frames)
}

func TestTheWatchdogOpensTheFilterOfAStoppedOrDeadDaemon(t *testing.T) {
	s := smallSite(t)
	daemon := s.start()
	s.mcnic("join", "239.1.1.1")
	s.must(daemon.Signal(syscall.SIGSTOP))
	testenv.WaitFor(t, "the filter to open", func() bool {
		s.must(s.AdvanceTime(5100 * time.Millisecond))
		return !s.Filtering()
	})
	s.must(daemon.Signal(syscall.SIGCONT))
	daemon.awaitLog("closed again")
	s.Passes("239.1.1.1")
	s.Drops("239.9.9.9")

	daemon.kill()
	s.must(s.AdvanceTime(4900 * time.Millisecond))
	s.Drops("239.9.9.9")
	s.must(s.AdvanceTime(5100 * time.Millisecond)) // a last kick may still have been on its way
	s.Passes("239.9.9.9")
	s.start()
	s.Passes("239.1.1.1")
	s.Drops("239.9.9.9")
}

func TestAQueryIsAnsweredInAFloodOfReports(t *testing.T) {
	s := smallSite(t) // a frame in every clock
	s.start()
	s.mcnic("join", "239.1.1.1")
	flood := slices.Repeat([]verilator.Frame{cardtest.Report()}, 2000)
	// One query only: the rounds after it are all reports.
	s.must(s.Push(verilator.Traffic{RX: slices.Concat(flood, []verilator.Frame{cardtest.Query(3)}, flood)}))
	testenv.WaitFor(t, "the answer", func() bool {
		s.losesNothingDuring(flood, func() { time.Sleep(20 * time.Millisecond) })
		return slices.Contains(s.Records(), "vlan 0 IS_EX 239.1.1.1 []")
	})
	client := s.dial()
	defer client.Close()
	status, err := control.GetStatus.Do(t.Context(), client, control.None{})
	s.must(err)
	if c := status.Card.Counters; c["rx_mailbox_dropped_reports"] == 0 || c["rx_mailbox_dropped_queries"] != 0 || c["rx_stall_cycles"] != 0 {
		t.Errorf("counters: %v; want reports dropped from a full mailbox, but no query, and no stall", c)
	}
}
