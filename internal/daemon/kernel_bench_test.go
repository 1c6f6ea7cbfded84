package daemon

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/netns"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

// benchInNamespace is testenv.InNamespace for a benchmark that does its own timing.
func benchInNamespace(b *testing.B) bool {
	if netns.Inside() {
		socktest.Must(b, netns.Prepare())
		return true
	}
	var output strings.Builder
	args := []string{"-test.run=^$", "-test.benchtime=1x", "-test.bench=^" + b.Name() + "$"}
	if err := netns.Rerun(b.Context(), args, &output, &output); err != nil {
		b.Fatalf("%v\n%s", err, &output)
	}
	_, line, _ := strings.Cut(output.String(), b.Name())
	line, _, _ = strings.Cut(line, "\n")
	words := strings.Fields(line)
	for i := 1; i < len(words); i++ {
		if value, err := strconv.ParseFloat(words[i-1], 64); err == nil && strings.ContainsAny(words[i], "%-") {
			b.ReportMetric(value, words[i])
		}
	}
	b.ReportMetric(0, "ns/op")
	return false
}

// BenchmarkWindow times a kernel join until the RTL passes a frame of it: for a
// group, and for a MAC, which stands for every change that only the poll finds.
func BenchmarkWindow(b *testing.B) {
	if !benchInNamespace(b) {
		return
	}
	r := netdevRig(b)
	r.cfg.Strict = true
	r.start()
	measure := func(name, feed string, count int, join func() (leave func())) {
		frames := cardtest.Frames(cardtest.Joins(b, feed)...)
		var times []float64
		for range count {
			time.Sleep(rand.N(4 * time.Second / time.Duration(count))) // out of step with the poll
			start := time.Now()
			leave := join()
			for len(r.Receive(frames...)) == 0 && time.Since(start) < testenv.Patience {
				time.Sleep(100 * time.Microsecond)
			}
			times = append(times, time.Since(start).Seconds()*1000)
			leave()
			r.awaitVerdict(feed, false)
		}
		slices.Sort(times)
		b.ReportMetric(times[count/2-1], name+"-p50-ms")
		b.ReportMetric(times[(count*99+99)/100-1], name+"-p99-ms")
	}
	socket := socktest.Open(b, "nic", "239.1.1.1")
	measure("group", "239.1.1.1", 100, func() func() { return socket.Join().Leave })
	tap := socktest.OpenTap(b, "nic")
	measure("mac", "01:1b:19:00:00:00", 20, func() func() {
		used := tap.Ask(unix.PACKET_MR_MULTICAST, 0x01, 0x1b, 0x19, 0, 0, 0)
		return func() { used.Close(); tap = socktest.OpenTap(b, "nic") }
	})
	joinThousand(b)
	measure("among-1000", "239.1.1.1", 100, func() func() { return socket.Join().Leave })
}

func joinThousand(b *testing.B) {
	for i := range 1000 {
		socktest.Open(b, "nic", fmt.Sprintf("239.2.%d.%d", i/256, i%256)).Join()
	}
}

// BenchmarkIdle gives the share of a core that a daemon uses while nothing happens.
func BenchmarkIdle(b *testing.B) {
	if !benchInNamespace(b) {
		return
	}
	measure := func(name string) {
		cpu := func() time.Duration {
			var usage syscall.Rusage
			socktest.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
			return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		}
		time.Sleep(2 * time.Second) // for the last reports
		start, before := time.Now(), cpu()
		time.Sleep(5 * time.Second)
		b.ReportMetric(100*float64(cpu()-before)/float64(time.Since(start)), name+"-%cpu")
	}
	r := netdevRig(b)
	r.cfg.Netdev, r.cfg.MAC = "", cardtest.MAC
	r.start()
	measure("no-netdev")
	r.cfg.Netdev, r.cfg.MAC = "nic", nil
	r.start()
	measure("netdev")
	joinThousand(b)
	measure("1000-groups")
}
