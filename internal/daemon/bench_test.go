package daemon

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/sim/verilator"
)

func joinAndLeave(b *testing.B, r *rig, texts ...string) {
	params := control.JoinParams{Joins: cardtest.Joins(b, texts...)}
	for b.Loop() {
		for _, op := range []control.Call[control.JoinParams, control.JoinResult]{control.Join, control.Leave} {
			_, err := op.Do(b.Context(), r.client, params)
			r.must(err)
		}
		r.Forget()
	}
}

// BenchmarkJoinAndLeave goes through the socket, the state file and the RTL.
func BenchmarkJoinAndLeave(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	var lines, scattered []string
	for i := range 30000 {
		lines = append(lines, fmt.Sprintf("239.8.%d.%d", i/256, i%256))
		scattered = append(scattered, fmt.Sprintf("239.%d.%d.%d", random.IntN(256), random.IntN(256), random.IntN(256)))
	}
	b.Run("prefix", func(b *testing.B) { joinAndLeave(b, newRig(b, verilator.Config{}).start(), "239.8.0.0/17") })
	b.Run("lines", func(b *testing.B) { joinAndLeave(b, newRig(b, verilator.Config{}).start(), lines...) })
	b.Run("scattered", func(b *testing.B) { joinAndLeave(b, newRig(b, verilator.Config{}).start(), scattered...) })
}

// BenchmarkOneMore shows that a join's cost does not grow with what is held,
// and what holding a group costs the whole daemon.
func BenchmarkOneMore(b *testing.B) {
	for _, held := range []string{"239.16.0.0/19", "239.16.0.0/12"} {
		groups := cardtest.Joins(b, held)[0].Count()
		b.Run(fmt.Sprint(groups), func(b *testing.B) {
			r := newRig(b, verilator.Config{}).start()
			before := liveHeap()
			r.join(held)
			perGroup := float64(liveHeap()-before) / float64(groups)
			joinAndLeave(b, r, "239.1.1.1")
			b.ReportMetric(perGroup, "B/group")
		})
	}
}

func liveHeap() uint64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}
