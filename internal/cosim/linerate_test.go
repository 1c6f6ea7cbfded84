package cosim_test

import (
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// checkLineRate fails unless a stream took a beat in every clock.
func (r *rig) checkLineRate(stream verilator.Stream) {
	r.Helper()
	if stream.StallCycles != 0 || stream.Beats == 0 || stream.Cycles > stream.Beats+128 {
		r.Fatalf("%d beats took %d cycles, %d of them stalled", stream.Beats, stream.Cycles, stream.StallCycles)
	}
}

func TestAFrameEveryClock(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.joinUsual()
		beat := min(r.width/8, 60)
		// Single beats behind the longest header make the most verdicts wait at once.
		longest := unmapped(headerShapes()[11].Frame())
		round := slices.Concat([][]byte{longest}, slices.Repeat([][]byte{udp(groupIPv4, 60)[:beat], udp(unjoined, 60)[:beat]}, 100))
		frames := r.good(slices.Repeat(round, 20)...)
		result := r.exchange(verilator.Traffic{RX: frames, TX: frames})
		r.checkLineRate(result.RX)
		r.checkLineRate(result.TX)

		// The same into a closed door fills every queue to the brim.
		r.pace(verilator.Pacing{Backpressure: 0.8})
		r.exchange(verilator.Traffic{RX: frames, TX: frames})
		r.checkCounters()
		r.checkGroupCounters()
	})
}

func TestEventCountersCarry(t *testing.T) {
	onCores(t, func(r *rig) {
		r.joinUsual()
		load := verilator.Traffic{RX: r.good(udp(groupIPv4, 64)), TX: r.good(unmapped(udp(groupIPv4, 64))), Repeat: true}
		r.must(r.conn.Push(load))
		// A reading takes two accesses of under 300 clocks each.
		var last uint64
		for last < 1<<16+1000 {
			const step = 251
			r.must(r.conn.Step(step))
			now := r.counter(regmap.PassGroup)
			if now < last+step/2 || now > last+step+2*300 {
				r.Fatalf("pass_group went from %d to %d in %d clocks and a reading", last, now, step)
			}
			last = now
		}
		r.collect(load)
		r.checkCounters()
		r.checkGroupCounters()
	}, cosim.Small())
}

func TestMovesUnderTrafficNeitherStallNorDrop(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.enable()
		for _, key := range r.usualGroups() {
			source := sourceFor(key)
			group := oracle.Group{Sources: []netip.Addr{source}, Tag: 9}
			r.joinAt(0, key, group, 3)
			wanted := udp(key, 0)
			load := verilator.Traffic{
				RX:     r.good(wanted, wanted, wanted, wanted, oracle.To(key, source.Next()).Frame(), wanted, wanted),
				TX:     r.good(unmapped(wanted)),
				Repeat: true,
			}
			r.must(r.conn.Push(load))
			home := 0
			// Each stride gives other pairs of homes, and each pause another phase.
			for move := range 150 {
				next := (home + 1 + move/homes%(homes-1)) % homes
				r.joinAt(next, key, group, 3)
				r.commit(regmap.TableGroup, r.groupHome(key, home), false)
				r.commit(regmap.TableSource, r.sourceHome(key, source, home), false)
				r.putMAC(move%r.macSlots, oracle.MAC{1, 2, 3, 4, 5, byte(move)})
				r.write(regmap.OverflowOffset, uint32(move))
				r.must(r.conn.Step(uint32(move % 5)))
				home = next
			}
			result := r.collect(load)
			r.checkLineRate(result.RX)
			r.checkLineRate(result.TX)
			if result.RX.BeatsDuringAccess < 150*16 {
				r.Fatalf("only %d beats went in beside the writes", result.RX.BeatsDuringAccess)
			}
			r.leaveAt(home, key)
		}
		r.checkCounters()
		r.checkGroupCounters()
	})
}

// Handing a group from one mechanism to the next, in consecutive writes, drops
// nothing only if writes take effect in their order.
func TestHandOversTakeEffectInOrder(t *testing.T) {
	onCores(t, func(r *rig) {
		key, anySource := groupIPv4, oracle.Group{Exclude: true}
		// Each is switched with a single write, once the stage holds the right entry.
		mechanisms := []func(on bool){
			func(on bool) { r.setControl(regmap.Control{Enable: true, AllMulticast: on}) },
			func(on bool) { r.setOverflowBit(oracle.OverflowBit(key), on) },
		}
		for home := range homes {
			mechanisms = append(mechanisms, func(on bool) { r.commit(regmap.TableGroup, r.groupHome(key, home), on) })
		}
		byMAC := func(on bool) { r.commit(regmap.TableMAC, 0, on) }
		stageGroup := func() { r.stage(oracle.Words(key.Group), groupInfo(key, anySource), 0) }
		stageMAC := func() { r.stage(macWords(oracle.GroupMAC(key.Group)), regmap.StageInfo{}, 0) }

		mechanisms[0](true)
		r.must(r.conn.Push(verilator.Traffic{RX: r.good(udp(key, 60)), Repeat: true}))
		holder := mechanisms[0]
		handTo := func(next func(bool)) {
			next(true)
			holder(false)
			holder = next
		}
		for i, from := range mechanisms {
			for j, to := range mechanisms {
				if i == j {
					continue
				}
				stageMAC()
				handTo(byMAC)
				stageGroup()
				handTo(from)
				handTo(to)
			}
		}
		result, err := r.conn.Collect()
		r.must(err)
		r.checkLineRate(result.RX)
		r.expectEqual("frames passed", uint64(len(result.RX.Frames)), result.RX.FramesIn)
		for _, counter := range []regmap.Counter{regmap.PassAllMulticast, regmap.PassMACTable, regmap.PassGroup, regmap.PassOverflow} {
			if r.counter(counter) == 0 {
				r.Errorf("no frame reached %v", counter)
			}
		}
	}, verilator.Config{DataWidth: 512}, cosim.Small())
}

func TestAFrameSeesAnEntryWholeAndInOrder(t *testing.T) {
	onCores(t, func(r *rig) {
		// Odd versions list the source and include; even ones have another handle and exclude.
		// A mixture of two would drop the frame.
		r.putSource(r.sourceHome(groupIPv4, sourceIPv4, 1), sourceIPv4, 1)
		r.enable()
		for home := range homes {
			version := func(n int) {
				r.putGroup(r.groupHome(groupIPv4, home), groupIPv4, oracle.Group{Exclude: n%2 == 0, Tag: uint8(n)}, n%2)
			}
			version(1)
			r.must(r.conn.Push(verilator.Traffic{RX: r.good(udp(groupIPv4, 60)), Repeat: true}))
			want := []uint8{1}
			for n := 2; n < 40; n++ {
				version(n)
				want = append(want, uint8(n))
			}
			r.must(r.conn.Step(20))
			result, err := r.conn.Collect()
			r.must(err)
			var tags []uint8
			for _, frame := range result.RX.Frames {
				tags = append(tags, frame.Tag)
			}
			r.expectEqual("frames passed", uint64(len(tags)), result.RX.FramesIn)
			r.expectEqual("the tags, in order", slices.Compact(tags), want)
			r.commit(regmap.TableGroup, r.groupHome(groupIPv4, home), false)
		}
	}, verilator.Config{DataWidth: 512}, cosim.Small())
}

// worstLatency returns the most clocks that a frame waits after the beat that completes its header.
func (r *rig) worstLatency() int {
	r.joinShapes()
	worst := 0
	for _, shape := range headerShapes() {
		shape.Length = 1500 // a core that stored whole frames would show
		headerEnds := (oracle.HeaderBytes(shape) - 1) / (r.width / 8)
		stream := r.receive(shape.Frame())
		r.expectEqual("frames passed", len(stream.Frames), 1)
		worst = max(worst, int(stream.Latency)-headerEnds)
	}
	return worst
}

func TestReceiveLatency(t *testing.T) {
	const limit = 12
	onEveryCore(t, func(r *rig) {
		worst := r.worstLatency()
		r.Logf("%d clocks after the beat that completes the header", worst)
		if worst < 1 || worst > limit {
			r.Errorf("want 1 to %d", limit)
		}
	})
}

func TestTransmitLatency(t *testing.T) {
	const limit = 6
	onEveryCore(t, func(r *rig) {
		for _, shape := range headerShapes() {
			shape.Length = 1500
			headerEnds := (oracle.HeaderBytes(shape) - 1) / (r.width / 8)
			stream := r.exchange(verilator.Traffic{TX: r.good(unmapped(shape.Frame()))}).TX
			if clocks := int(stream.Latency) - headerEnds; stream.Latency == 0 || clocks > limit {
				r.Errorf("%+v: %d clocks after the beat that completes the header, want at most %d", shape, clocks, limit)
			}
		}
	})
}
