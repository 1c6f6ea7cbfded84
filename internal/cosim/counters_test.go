package cosim_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// joinThree joins three any-source groups, with handles that differ in a low and a high bit.
func (r *rig) joinThree() (keys []oracle.Key) {
	key := groupIPv4
	for i, handle := range []int{2, 3, 2 + r.groupSlots/2} {
		key.Group = key.Group.Next()
		r.joinAt(i, key, oracle.Group{Exclude: true, Tag: uint8(i)}, handle)
		keys = append(keys, key)
	}
	r.enable()
	return keys
}

func (r *rig) clearCounters(key oracle.Key, home int) {
	r.stage(oracle.Words(key.Group), groupInfo(key, r.filter.Groups[key]), r.handles[key])
	r.write(regmap.TableWriteOffset,
		regmap.TableWrite{Table: regmap.TableGroup, Slot: uint32(r.groupHome(key, home)), Valid: true, ClearCounters: true}.Encode())
	delete(r.byHandle, r.handles[key])
}

// A counter is read, added to and written back while the next frames are already on their way.
func TestGroupCountersAtEveryDistanceBetweenFrames(t *testing.T) {
	onCores(t, func(r *rig) {
		keys := append(r.joinThree(), unjoined)
		random := rand.New(rand.NewPCG(4, 4))
		for round := range 12 {
			var frames [][]byte
			for range 300 {
				frames = append(frames, udp(keys[random.IntN(1+round%4)], 42+random.IntN(23)))
			}
			r.receive(frames...)
			r.checkGroupCounters()
			r.clearCounters(keys[round%3], round%3)
			rewritten := keys[(round+1)%3] // a plain write keeps the counters
			r.joinAt((round+1)%3, rewritten, r.filter.Groups[rewritten], r.handles[rewritten])
		}
		r.checkGroupCounters()
	}, cosim.Small(), verilator.Config{DataWidth: 512})
}

func TestClearingOneGroupsCountersSparesTheOthers(t *testing.T) {
	onCores(t, func(r *rig) {
		keys := r.joinThree()
		r.receive(udp(keys[0], 60))
		load := verilator.Traffic{RX: r.good(udp(keys[1], 60), udp(keys[2], 61), udp(keys[1], 62)), Repeat: true}
		r.must(r.conn.Push(load))
		for pause := range uint32(6) {
			r.clearCounters(keys[0], 0)
			r.must(r.conn.Step(pause))
		}
		r.collect(load)
		r.checkGroupCounters()
	}, cosim.Small())
}

func TestGroupCounterReadsGiveWayToTraffic(t *testing.T) {
	onCores(t, func(r *rig) {
		keys := r.joinThree()
		r.receive(udp(keys[0], 100), udp(keys[0], 200))
		resting, busy := r.groupCountersOffset(r.handles[keys[0]]), udp(keys[1], 60)

		// One free clock in a hundred is enough.
		load := verilator.Traffic{RX: r.good(udp(unjoined, 60)), Repeat: true}
		load.RX = append(load.RX, repeated(r.good(busy), 100)...)
		r.must(r.conn.Push(load))
		for range 10 {
			r.expectEqual("a resting group's counters", r.readWords(resting, 4), []uint32{2, 0, 300, 0})
		}
		r.checkLineRate(r.collect(load).RX)
		r.checkCounters()

		load.RX = r.good(busy)
		r.must(r.conn.Push(load))
		r.must(r.conn.Step(32))
		r.expectEqual("refused reads", r.readWords(resting, 2), []uint32{math.MaxUint32, math.MaxUint32})
		r.counts[regmap.GroupCounterRefusals] += 2
		r.checkLineRate(r.collect(load).RX)
		r.checkCounters()
		r.checkGroupCounters()
	}, cosim.Small())
}
