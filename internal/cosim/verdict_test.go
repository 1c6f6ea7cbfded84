package cosim_test

import (
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// randomTraffic has count frames for each direction. One in eight is marked bad.
func (r *rig) randomTraffic(generator *oracle.Generator, count int) (traffic verilator.Traffic) {
	for i := range count {
		frames := r.good(generator.Received(), generator.Transmitted())
		if i%8 == 5 {
			frames[0].User, frames[1].User = frames[0].User|1, frames[1].User|1
		}
		traffic.RX, traffic.TX = append(traffic.RX, frames[0]), append(traffic.TX, frames[1])
	}
	return traffic
}

func TestRandomTrafficMatchesTheOracle(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		generator := r.loadRandomFilter(uint64(r.width + r.groupSlots))
		for round, pacing := range []verilator.Pacing{
			{}, {Idle: 0.3}, {Backpressure: 0.4}, {Idle: 0.2, Backpressure: 0.2}, {Idle: 0.05, Backpressure: 0.7}, {Idle: 0.6, Backpressure: 0.05},
		} {
			pacing.Seed = uint32(round)
			r.pace(pacing)
			r.setControl(regmap.Control{Enable: true, Strict: round%2 == 1, DropOwnSource: round%3 != 1})
			// Wide cores take fewer clocks a frame, so they get more frames.
			r.exchange(r.randomTraffic(generator, 250+6*r.width))
			r.checkCounters()
			r.drainMailbox()
		}
		r.checkGroupCounters()
		for _, counter := range regmap.Counters() {
			if opensFilter := counter.Rule() == 1 || counter == regmap.PassAllMulticast; counter.Rule() != 0 && !opensFilter && r.counts[counter] == 0 {
				r.Errorf("no frame reached %v", counter)
			}
		}
		if r.counts[regmap.RxStallCycles] == 0 {
			r.Error("back-pressure never reached the input")
		}
	})
}

func TestEveryCombinationOfModes(t *testing.T) {
	onEverySize(t, func(r *rig) {
		generator := r.loadRandomFilter(7)
		for _, watchdogOpen := range []bool{false, true} {
			if watchdogOpen {
				r.expireWatchdog()
			}
			for modes := range uint32(32) {
				r.setControl(regmap.DecodeControl(modes))
				r.exchange(r.randomTraffic(generator, 200))
				r.checkCounters()
			}
			r.drainMailbox()
		}
		r.checkGroupCounters()
	})
}

// headerShapes are frames with every layout of header, which the filter passes once
// joinShapes has run.
func headerShapes() (shapes []oracle.Datagram) {
	for _, tags := range [][]oracle.Tag{nil, {{Control: 0xa000 | shapeVLAN}}, {{Service: true, Control: shapeVLAN}, {Control: 5}}} {
		ipv4 := oracle.Datagram{Source: sourceIPv4, Group: groupIPv4.Group, Tags: tags}
		ipv6 := oracle.Datagram{Source: sourceIPv6, Group: groupIPv6.Group, Tags: tags}
		igmpReport, mldReport := ipv4, ipv6
		igmpReport.Type, igmpReport.Options, mldReport.Type = 0x16, 1, 131
		shapes = append(shapes, ipv4, ipv6, igmpReport, mldReport)
	}
	return shapes
}

const shapeVLAN = 0x5a3

func (r *rig) joinShapes() {
	r.joinUsual()
	for i, key := range r.usualGroups() {
		key.VLAN = shapeVLAN
		r.joinAt(2+i, key, oracle.Group{Sources: []netip.Addr{sourceFor(key)}, Tag: uint8(0xa0 + i)}, i)
	}
}

// fillMailboxForReports leaves room for queries only. The counters then show the
// class of every control frame.
func (r *rig) fillMailboxForReports() {
	for range 48 - len(r.mailbox.Frames) {
		r.receive(report(0, 0))
	}
}

// sendBothWays checks frames on receive, and on transmit with the destination left to the mapper.
func (r *rig) sendBothWays(frames [][]byte) {
	r.Helper()
	traffic := verilator.Traffic{RX: r.good(frames...)}
	for _, frame := range frames {
		blank := slices.Clone(frame)
		clear(blank[:min(len(blank), 6)])
		traffic.TX = append(traffic.TX, r.good(blank)...)
	}
	r.exchange(traffic)
	r.checkCounters()
}

func TestFrameCutAtEveryLengthSparesTheNext(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.joinShapes()
		r.fillMailboxForReports()
		for i, shape := range headerShapes() {
			r.setControl(regmap.Control{Enable: true, Strict: i%3 == 0})
			// What the whole frame leaves behind is just what the cut one lacks.
			whole := shape.Frame()
			var frames [][]byte
			for length := 1; length <= len(whole); length++ {
				frames = append(frames, whole[:length], whole)
			}
			r.sendBothWays(frames)
		}
		r.drainMailbox()
		r.checkGroupCounters()
	})
}

func TestEveryHeaderBitMatters(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.joinShapes()
		r.fillMailboxForReports()
		for i, shape := range headerShapes() {
			if r.width == 8 && i%4 >= 2 && i < 8 {
				continue // the slowest core takes the control frames behind two tags only
			}
			r.sendBothWays(withEachBitFlipped(shape.Frame(), 0, oracle.HeaderBytes(shape)))
		}
		r.checkGroupCounters()
	})
}

func withEachBitFlipped(frame []byte, from, to int) (frames [][]byte) {
	for bit := 8 * from; bit < 8*to; bit++ {
		changed := slices.Clone(frame)
		changed[bit/8] ^= 1 << (bit % 8)
		frames = append(frames, changed)
	}
	return frames
}

func TestNearMissesOfSpecialAddresses(t *testing.T) {
	onEverySize(t, func(r *rig) {
		own := oracle.MAC{0x02, 0x5a, 0xc3, 0x0f, 0x96, 0xe1}
		r.setOwnMAC(own)
		r.setControl(regmap.Control{Enable: true, DropOwnSource: true})
		var frames [][]byte
		for _, text := range []string{"224.0.0.1", "ff02::1", "ff02::1:ff12:3456"} {
			group := netip.MustParseAddr(text)
			for _, raw := range append(withEachBitFlipped(group.AsSlice(), 0, group.BitLen()/8), group.AsSlice()) {
				near, _ := netip.AddrFromSlice(raw)
				frames = append(frames, udp(oracle.Key{Group: near}, 0))
			}
		}
		toAll, fromUs := udp(unjoined, 0), report(0, 0)
		copy(toAll, slices.Repeat([]byte{0xff}, 6))
		copy(fromUs[6:], own[:])
		// Our own unicast and broadcast frames come back, and a runt has no source.
		ownUnicast, ownBroadcast := unmapped(fromUs), append(toAll[:6:6], fromUs[6:]...)
		frames = append(frames, toAll, toAll[:13], toAll[:14], fromUs, fromUs[:13], fromUs[:14], ownUnicast, ownBroadcast)
		r.receive(slices.Concat(frames, withEachBitFlipped(toAll, 0, 6), withEachBitFlipped(fromUs, 6, 12))...)
		r.checkCounters()
		r.drainMailbox()

		// Only a destination of all zeros is mapped.
		r.exchange(verilator.Traffic{TX: r.good(withEachBitFlipped(unmapped(udp(groupIPv6, 0)), 0, 6)...)})
		r.checkCounters()
	})
}

func TestControlFramesOfEveryTypeAndHeaderLength(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.enable()
		r.fillMailboxForReports()
		tags := []oracle.Tag{{Control: 1}, {Control: 2}}
		for _, key := range []oracle.Key{groupIPv4, groupIPv6, {Group: sourceIPv4}, {Group: sourceIPv6}} {
			var frames [][]byte
			shape := oracle.Datagram{Source: sourceFor(key), Group: key.Group}
			for shape.Type = 1; shape.Type != 0 && key.Group.IsMulticast(); shape.Type++ {
				frames = append(frames, shape.Frame())
			}
			for shape.Options = range 11 {
				for _, shape.Type = range []uint8{0x11, 0x22, 130, 143} {
					shape.Tags = tags[:(shape.Options+int(shape.Type))%3]
					frames = append(frames, shape.Frame())
				}
			}
			r.receive(frames...)
			r.checkCounters()
		}
		r.drainMailbox()
	})
}

func TestJumboAndGiantFrames(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.joinUsual()
		var frames [][]byte
		for _, length := range []int{1518, 9216, 65535, 65536 + 60} {
			frames = append(frames, udp(groupIPv4, length), udp(unjoined, length/8), udp(groupIPv6, 0))
		}
		r.sendBothWays(frames)
		r.checkGroupCounters()
	})
}
