package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/replay"
	"example.com/mcnic/sim/verilator"
)

// minimumFrames writes a capture that goes round the groups of a join.
func (s *site) minimumFrames(join string, count int) (path string) {
	path = filepath.Join(s.t.TempDir(), "in.pcap")
	output, err := replay.CreateOutput(path)
	s.must(err)
	frames := cardtest.Frames(cardtest.Joins(s.t, join)...)
	for i := 0; i < count && err == nil; i++ {
		err = output.Write(capture.Frame{Data: frames[i%len(frames)].Data})
	}
	s.must(err)
	s.must(output.Commit())
	return path
}

func childOf(parent int) (pid int) {
	processes, _ := procfs.AllProcs() // the caller tries again
	for _, process := range processes {
		if stat, err := process.Stat(); err == nil && stat.PPID == parent {
			return process.PID
		}
	}
	return 0
}

// runForPeak returns the peak resident size of a command plus that of its child.
// The figure that wait(2) gives is no use: it starts at this process's own size.
func (s *site) runForPeak(cmd *exec.Cmd) uint64 {
	s.must(cmd.Start())
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	pids, peaks := [2]int{cmd.Process.Pid}, [2]uint64{}
	for ticks := time.Tick(20 * time.Millisecond); ; {
		select {
		case err := <-ended:
			s.must(err)
			return peaks[0] + peaks[1]
		case <-ticks:
		}
		for i, pid := range pids {
			if status, err := memoryOf(pid); err == nil {
				peaks[i] = max(peaks[i], status.VmHWM)
			} else if i == 1 {
				pids[i] = childOf(pids[0])
			}
		}
	}
}

// BenchmarkReplay times "mcnic replay" as a whole process, on minimum-size frames
// of which half are wanted and written.
func BenchmarkReplay(b *testing.B) {
	for _, frames := range []int{1 << 18, 1 << 22} {
		b.Run(fmt.Sprint(frames), func(b *testing.B) {
			s := newSite(b, verilator.Config{DataWidth: 512}) // so that the build is not timed
			input := s.minimumFrames("239.1.0.0/22", frames)
			var times samples
			var peak uint64
			for b.Loop() {
				var out strings.Builder
				cmd := s.command("replay", input, "--width", "512", "--join", "239.1.0.0/23", "-w", input+".passed", "--json")
				cmd.Stdout, cmd.Stderr = &out, os.Stderr
				times.time(func() { peak = max(peak, s.runForPeak(cmd)) })
				var report replay.Report
				if s.must(json.Unmarshal([]byte(out.String()), &report)); report.FramesOut != uint64(frames/2) {
					b.Fatalf("%d of %d frames passed", report.FramesOut, frames)
				}
			}
			times.report(b)
			b.ReportMetric(float64(peak), "peak-B")
		})
	}
}
