package e2e

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// IGMPv3 record types (RFC 3376 §4.2.12).
const (
	isExclude = 2
	toExclude = 4
)

// nthGroup counts up from 239.0.0.0.
func nthGroup(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{239, byte(n >> 16), byte(n >> 8), byte(n)})
}

// prefixes names the first n groups in as few joins as can.
func prefixes(n int) (joins []string) {
	for first := 0; first < n; {
		size := bits.Len(uint(n-first)) - 1
		joins = append(joins, netip.PrefixFrom(nthGroup(first), 32-size).String())
		first += 1 << size
	}
	return joins
}

// lines returns the flags that name n groups in a file. An odd stride never repeats a group.
func (s *site) lines(n, stride int) []string {
	var text []byte
	for i := range n {
		text = append(nthGroup(i*stride).AppendTo(text), '\n')
	}
	return []string{"--joins", s.file("joins", string(text))}
}

// forms are the ways to name n groups to a command.
var forms = []struct {
	name string
	args func(s *site, n int) []string
}{
	{"prefixes", func(_ *site, n int) []string { return prefixes(n) }},
	{"lines", func(s *site, n int) []string { return s.lines(n, 1) }},
	{"scattered", func(s *site, n int) []string { return s.lines(n, 0x9e3779) }},
}

// change runs join or leave, which must change n groups.
func (s *site) change(command string, n int, args []string) {
	s.t.Helper()
	if out := s.mcnic(append([]string{command}, args...)...); !strings.HasPrefix(out, fmt.Sprint(n, " ")) {
		s.t.Fatalf("mcnic %s of %d groups: %s", command, n, out)
	}
}

// samples are the times of a benchmark's rounds.
type samples []time.Duration

func (s *samples) time(work func()) {
	start := time.Now()
	work()
	*s = append(*s, time.Since(start))
}

func (s samples) report(b *testing.B) {
	slices.Sort(s)
	b.ReportMetric(s[len(s)/2].Seconds(), "median-s")
	if len(s) >= 100 {
		b.ReportMetric(s[len(s)*99/100].Seconds(), "p99-s")
	}
}

// BenchmarkJoinAndLeave times "mcnic join" and then "mcnic leave" as whole
// processes. Each round has a fresh daemon, so none pays for another's reports.
func BenchmarkJoinAndLeave(b *testing.B) {
	for _, form := range forms {
		for _, n := range append(slices.Clone(linuxCounts), 100_000) {
			b.Run(fmt.Sprint(form.name, "/", n), func(b *testing.B) {
				var times samples
				for b.Loop() {
					s := newSite(b, verilator.Config{})
					daemon, args := s.start(), form.args(s, n)
					times.time(func() {
						s.change("join", n, args)
						s.change("leave", n, args)
					})
					daemon.kill()
					s.Unplug()
				}
				times.report(b)
			})
		}
	}
}

// awaitPass offers a frame again and again until it passes.
func (s *site) awaitPass(frames []verilator.Frame) {
	for deadline := time.Now().Add(testenv.Patience); len(s.Receive(frames...)) == 0; {
		if time.Now().After(deadline) {
			s.t.Fatal("the frame of a joined group does not pass")
		}
	}
}

// firstFrames times one join after another, each until its group's frame comes out of the card.
func (s *site) firstFrames(b *testing.B, join func(joins.Join)) {
	var times samples
	for b.Loop() {
		feed := joins.Join{Prefix: netip.PrefixFrom(nthGroup(len(times)), 32)}
		frames := cardtest.Frames(feed)
		s.Drops(feed.String())
		times.time(func() {
			join(feed)
			s.awaitPass(frames)
		})
	}
	times.report(b)
}

func BenchmarkFirstFrame(b *testing.B) {
	b.Run("command", func(b *testing.B) {
		s := newSite(b, verilator.Config{})
		s.start()
		s.firstFrames(b, func(feed joins.Join) { s.change("join", 1, []string{feed.String()}) })
	})
	b.Run("program", func(b *testing.B) {
		s := newSite(b, verilator.Config{})
		s.start()
		client := s.dial()
		defer client.Close()
		s.firstFrames(b, func(feed joins.Join) {
			filters := []control.Filter{{Group: feed.Prefix.Addr(), Mode: control.Exclude}}
			_, err := control.Listen.Do(b.Context(), client, control.ListenParams{Filters: filters})
			s.must(err)
		})
	})
}

// awaitRecords returns once the card has sent n records of a type, with the number of reports they took.
func (s *site) awaitRecords(recordType byte, n int) (reports int) {
	const igmpStart = 14 + 24 // behind Ethernet, and IPv4 with Router Alert
	for deadline := time.Now().Add(testenv.Patience); n > 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("%d records of type %d are missing", n, recordType)
		}
		result, err := s.Collect()
		s.must(err)
		for _, frame := range result.TX.Frames {
			if igmp := frame.Data[igmpStart:]; igmp[0] == 0x22 && igmp[8] == recordType {
				n -= int(binary.BigEndian.Uint16(igmp[6:]))
				reports, deadline = reports+1, time.Now().Add(testenv.Patience)
			}
		}
	}
	return reports
}

// BenchmarkGeneralQuery times a query that allows 0.1 s, from the card's input
// until the last of 100,000 records is at its output.
func BenchmarkGeneralQuery(b *testing.B) {
	const groups = 100_000
	s := newSite(b, verilator.Config{})
	s.start()
	s.change("join", groups, prefixes(groups))
	s.awaitRecords(toExclude, 2*groups) // each is sent twice
	var times samples
	for b.Loop() {
		times.time(func() {
			s.must(s.Push(verilator.Traffic{RX: []verilator.Frame{cardtest.Query(3)}}))
			b.ReportMetric(float64(s.awaitRecords(isExclude, groups)), "reports")
		})
	}
	times.report(b)
}

func memoryOf(pid int) (procfs.ProcStatus, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStatus{}, err
	}
	return process.NewStatus()
}

// BenchmarkDaemonMemory gives what 1,000,000 groups add to the daemon's resident
// size: at the peak, and when it has gone on to send a quarter of their reports.
func BenchmarkDaemonMemory(b *testing.B) {
	const groups = 1_000_000
	for _, form := range forms {
		b.Run(form.name, func(b *testing.B) {
			for b.Loop() {
				s := newSite(b, verilator.Config{})
				daemon := s.start()
				idle, err := memoryOf(daemon.Pid)
				s.must(err)
				s.change("join", groups, form.args(s, groups))
				s.Forget()
				s.awaitRecords(toExclude, groups/4)
				full, err := memoryOf(daemon.Pid)
				s.must(err)
				b.ReportMetric(float64(full.VmRSS-idle.VmRSS)/groups, "B/group")
				b.ReportMetric(float64(full.VmHWM-idle.VmRSS)/groups, "peak-B/group")
			}
		})
	}
}
