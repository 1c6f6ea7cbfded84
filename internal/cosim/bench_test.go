package cosim_test

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"testing"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/sim/verilator"
)

func atEveryWidth(b *testing.B, measure func(*testing.B, *rig)) {
	for width := 8; width <= 512; width *= 2 {
		b.Run(fmt.Sprint(width), func(b *testing.B) {
			for b.Loop() {
				measure(b, newRig(b, verilator.Config{DataWidth: width}))
			}
		})
	}
}

// BenchmarkStream sends minimum-size frames back to back both ways, while the
// driver fills the group table to 90% and empties it again.
func BenchmarkStream(b *testing.B) {
	atEveryWidth(b, func(b *testing.B, r *rig) {
		owner, steady, others := r.own(), keysBy(alias, 0, 64), keysBy(alias, 64, uint32(r.groupSlots*9/10))
		r.apply(owner, steady, true)
		frames := r.good(framesTo(steady)...)
		load := verilator.Traffic{RX: frames, TX: frames, Repeat: true}
		r.must(r.conn.Push(load))
		r.apply(owner, others, true)
		r.apply(owner, others, false)
		result := r.collect(load)
		b.ReportMetric(float64(result.RX.StallCycles+result.TX.StallCycles), "stalls")
		b.ReportMetric(float64(result.RX.Beats+result.TX.Beats), "beats")
		b.ReportMetric(float64(result.RX.Cycles)/float64(result.RX.FramesIn), "clocks/frame")
	})
}

func BenchmarkLatency(b *testing.B) {
	atEveryWidth(b, func(b *testing.B, r *rig) { b.ReportMetric(float64(r.worstLatency()), "clocks") })
}

// A feed is one source's traffic to a group.
type feed struct {
	oracle.Key
	source netip.Addr
}

// mixedFeeds returns the feeds that are joined, and as many unwanted ones as are
// asked for. Of every ten of those, seven go to other groups. The others are a
// joined feed with another group of the same MAC, another source and another VLAN.
func mixedFeeds(joins, others int) (joined, unwanted []feed) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range random.Perm(1 << 20)[:joins+others] {
		unwanted = append(unwanted, feed{ipv4Key(0xef100000 + uint32(n)), sourceIPv4})
	}
	joined, unwanted = unwanted[:joins], unwanted[joins:]
	for i := range unwanted {
		near := joined[random.IntN(joins)]
		switch i % 10 {
		case 0:
			group := near.Group.As4()
			group[1] ^= 0x80
			near.Group = netip.AddrFrom4(group)
		case 1:
			near.source = near.source.Next()
		case 2:
			near.VLAN++
		default:
			continue
		}
		unwanted[i] = near
	}
	return joined, unwanted
}

// passedByMAC models a filter that sees only some function of the destination MAC.
func passedByMAC[K comparable](joined, feeds []feed, of func(oracle.MAC) K) (passed int) {
	table := map[K]bool{}
	for _, f := range joined {
		table[of(oracle.GroupMAC(f.Group))] = true
	}
	for _, f := range feeds {
		if table[of(oracle.GroupMAC(f.Group))] {
			passed++
		}
	}
	return passed
}

func (r *rig) passedByCore(feeds []feed) int {
	var traffic verilator.Traffic
	for _, f := range feeds {
		traffic.RX = append(traffic.RX, verilator.Frame{Data: oracle.To(f.Key, f.source).Frame()})
	}
	result, err := r.conn.Exchange(traffic)
	r.must(err)
	return len(result.RX.Frames)
}

// BenchmarkUnwanted gives the share of unwanted frames that pass the RTL, a table
// of any number of exact MACs, and a 4,096-bit hash of the MAC.
func BenchmarkUnwanted(b *testing.B) {
	const frames = 100_000
	for _, joins := range []int{1000, 3800, 10_000} {
		b.Run(fmt.Sprint(joins), func(b *testing.B) {
			joined, unwanted := mixedFeeds(joins, frames)
			var batch driver.Batch
			for _, f := range joined {
				batch.Groups = append(batch.Groups, driver.GroupChange{Key: driver.Key(f.Key), Sources: []netip.Addr{f.source}})
			}
			for b.Loop() {
				r := newRig(b, verilator.Config{DataWidth: 512})
				r.must(r.own().Apply(batch))
				r.expectEqual("wanted frames passed", r.passedByCore(joined), joins)
				for unit, passed := range map[string]int{
					"core-%":  r.passedByCore(unwanted),
					"exact-%": passedByMAC(joined, unwanted, func(mac oracle.MAC) oracle.MAC { return mac }),
					"hash-%":  passedByMAC(joined, unwanted, func(mac oracle.MAC) uint32 { return crc32.ChecksumIEEE(mac[:]) % 4096 }),
				} {
					b.ReportMetric(100*float64(passed)/frames, unit)
				}
			}
		})
	}
}
