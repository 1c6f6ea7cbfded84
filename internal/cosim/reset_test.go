package cosim_test

import (
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func (r *rig) finishClearing() {
	r.Helper()
	r.must(r.conn.Step(uint32(max(r.groupSlots, r.sourceSlots, 1024))))
	r.expectEqual("STATUS", r.status(), regmap.Status{})
}

// checkPristine checks that nothing is left in the registers, the tables or the mailbox.
func (r *rig) checkPristine() {
	r.Helper()
	for _, register := range regmap.Registers() {
		if register.Access == regmap.ReadWrite {
			r.expectEqual(register.Name, r.read(register.Offset), uint32(0))
		}
	}
	for _, t := range r.tables() {
		r.expectEqual("the entries", r.validEntries(t), map[int]entry{})
	}
	const bitmapWords = regmap.OverflowSize / 4
	r.expectEqual("the overflow bitmap", r.readWords(regmap.OverflowOffset, bitmapWords), make([]uint32, bitmapWords))
	r.expectEqual("PROBE_RESULT.busy", r.probeResult().Busy, false)
	level, err := r.conn.Interrupt()
	r.must(err)
	r.expectEqual("irq", level, false)
	r.checkCounters()
	r.checkGroupCounters()
	r.drainMailbox()
}

func TestPowerUpAndResetLeaveNothingBehind(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.checkPristine() // every memory started as junk
		generator := r.loadRandomFilter(11)
		r.setControl(regmap.Control{Enable: true, Strict: true, DropOwnSource: true})
		r.exchange(r.randomTraffic(generator, 300))
		r.expireWatchdog()
		r.write(regmap.ScratchOffset, 1, 2)
		r.write(regmap.IRQEnableOffset, 3)
		r.write(regmap.TxMailboxLengthOffset, 8, 0x11223344)
		r.startProbe(groupIPv6, sourceIPv6)

		r.must(r.conn.Reset())
		r.expectResetState()
		r.finishClearing()
		r.write(regmap.TxMailboxDataOffset, 0x55667788) // would end the frame begun before
		r.expectSent()
		r.checkPristine()
	})
}

func TestWhileClearingFramesPassAndTableWritesAreIgnored(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.joinUsual()
		// Held frames keep the clock still, so all of this happens early in the sweep.
		load := verilator.Traffic{RX: r.good(udp(groupIPv4, 60), udp(unjoined, 60)), Repeat: true}
		r.must(r.conn.Push(load))
		r.must(r.conn.Reset())
		r.expectResetState()
		r.write(regmap.ControlOffset, regmap.Control{Enable: true}.Encode())
		r.must(r.conn.Step(400))
		r.putMAC(0, [6]byte{1, 2, 3, 4, 5, 6})
		r.putSource(0, sourceIPv4, 1)
		r.putGroup(0, groupIPv4, r.filter.Groups[groupIPv4], 1)
		r.putGroup(r.groupSlots, groupIPv4, r.filter.Groups[groupIPv4], 1)
		r.write(regmap.ControlOffset, 0)
		r.expectEqual("STATUS", r.status(), regmap.Status{Clearing: true})
		r.write(regmap.StageAddress0Offset, 0, 0, 0, 0, 0, 0)
		r.collect(load)
		r.finishClearing()
		r.checkPristine()
	})
}

func TestResetInMidFrameSparesTheNextFrame(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		beat := r.width / 8
		for i, clocks := range []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 20, 1 + 30/beat, 1 + 50/beat, 10 + 71/beat, 100} {
			if i%4 == 3 {
				r.pace(verilator.Pacing{Seed: uint32(i), Backpressure: 0.7})
			} else {
				r.pace(verilator.Pacing{})
			}
			// Short frames fill the pipeline, and the long one is under way at the reset.
			doomed := r.good(query(1, 0)[:min(beat, 42)], unmapped(query(2, 400*beat)))
			r.must(r.conn.Push(verilator.Traffic{RX: doomed, TX: doomed}))
			if i%3 == 2 {
				r.send(report(3, 46))
			}
			r.must(r.conn.Step(uint32(1 + clocks)))
			r.must(r.conn.Reset())
			before, err := r.conn.Exchange(verilator.Traffic{More: true})
			r.must(err)
			for _, stream := range []verilator.Stream{before.RX, before.TX} {
				r.expectEqual("whole frames in before the reset", stream.FramesIn, uint64(1))
			}

			r.pace(verilator.Pacing{})
			r.expectResetState()
			next := r.good(unmapped(udp(groupIPv6, 0)), query(4, 60))
			r.must(r.conn.Push(verilator.Traffic{RX: next, TX: next}))
			after, err := r.conn.Collect()
			r.must(err)
			r.compareFrames("receive", after.RX.Frames, r.expectReceived(next))
			r.compareFrames("transmit", after.TX.Frames, r.expectTransmitted(next))
			r.checkCounters()
			r.drainMailbox()
		}
	})
}

func TestAnyPowerUpStateIsOvercome(t *testing.T) {
	t.Parallel()
	for seed := range uint32(12) {
		config := []verilator.Config{cosim.Small(), cosim.Minimal()}[seed%2]
		config.Seed = seed
		r := newRig(t, config)
		r.expectSent()
		r.checkPristine()
	}
}
