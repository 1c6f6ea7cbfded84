package cosim_test

import (
	"encoding/binary"
	"slices"
	"testing"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// writeMailboxWords writes data a word at a time. The last word is filled up with junk.
func (r *rig) writeMailboxWords(data []byte) {
	for word := range slices.Chunk(data, 4) {
		r.write(regmap.TxMailboxDataOffset, binary.LittleEndian.Uint32(append(word, 0xa5, 0x5a, 0xff)))
	}
}

// send writes a frame to the mailbox and returns it as it must leave.
func (r *rig) send(frame []byte) verilator.Frame {
	r.write(regmap.TxMailboxLengthOffset, uint32(len(frame)))
	r.writeMailboxWords(frame)
	data, mapped := oracle.TransmitFromMailbox(frame)
	r.countTransmitted(mapped)
	r.counts[regmap.TxMailboxFrames]++
	return verilator.Frame{Data: data}
}

func (r *rig) expectSent(want ...verilator.Frame) {
	r.Helper()
	result, err := r.conn.Collect()
	r.must(err)
	r.compareFrames("transmit", result.TX.Frames, want)
}

func TestMailboxFramesArePaddedAndMapped(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		// The longest goes first, so that stale bytes would show in the padding.
		lengths := []int{regmap.TxMailboxMaxLength, regmap.TxMailboxMaxLength - 1, 1025}
		for length := 132; length > 0; length-- {
			lengths = append(lengths, length)
		}
		shapes := headerShapes()
		for i, length := range lengths {
			if i == len(lengths)/4 {
				r.pace(awkward)
			}
			shape := shapes[i%len(shapes)]
			shape.Length = length
			frame := shape.Frame()
			if i%5 != 0 {
				frame = unmapped(frame)
			}
			r.expectSent(r.send(frame[:length]))
		}
		r.checkCounters()
	})
}

func TestHalfWrittenMailboxFrameIsAbandoned(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		frame := unmapped(report(1, 70))
		for _, length := range []uint32{200, 0, regmap.TxMailboxMaxLength + 1, regmap.TxMailboxMaxLength + 60, 0xfff} {
			r.write(regmap.TxMailboxLengthOffset, 40)
			r.writeMailboxWords(make([]byte, 36))
			r.write(regmap.TxMailboxLengthOffset, length)
			if length == 200 {
				r.writeMailboxWords(make([]byte, 100))
			} else {
				r.writeMailboxWords(make([]byte, 4200)) // no number of words makes a frame of a bad length
			}
			r.expectSent()
			r.expectEqual("STATUS.tx_busy", r.status().TxBusy, false)
			r.expectSent(r.send(frame))
		}
		r.writeMailboxWords(make([]byte, 4200)) // nor of words that follow a frame
		r.expectSent()
		r.checkCounters()
	})
}

func TestMailboxWaitsForTheNICsFrameAndIgnoresWritesMeanwhile(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		fromNIC := r.good(udp(groupIPv4, 1000*r.width/8), udp(groupIPv4, 60))
		r.must(r.conn.Push(verilator.Traffic{TX: fromNIC}))
		ours := r.send(unmapped(report(1, 46)))
		r.expectEqual("STATUS.tx_busy", r.status().TxBusy, true)
		r.write(regmap.TxMailboxLengthOffset, 8)
		r.writeMailboxWords(slices.Repeat([]byte{0xee}, 8))
		r.expectEqual("STATUS.tx_busy", r.status().TxBusy, true)
		sent := r.expectTransmitted(fromNIC)
		r.expectSent(sent[0], ours, sent[1])
		r.expectEqual("STATUS.tx_busy", r.status().TxBusy, false)
		r.checkCounters()
	})
}

func TestMailboxSharesAFullLinkWithTheNIC(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		generator := oracle.NewGenerator(5, &oracle.Filter{}, oracle.Size{Groups: 8})
		for _, pacing := range []verilator.Pacing{{}, awkward} {
			r.pace(pacing)
			var fromNIC []verilator.Frame
			for i := range 50 {
				frame := generator.Transmitted()
				fromNIC = append(fromNIC, verilator.Frame{Data: frame[:min(len(frame), 200)], User: uint16(1 + i)})
			}
			r.must(r.conn.Push(verilator.Traffic{TX: fromNIC, Repeat: true}))
			var ours []verilator.Frame
			for serial := range 25 {
				ours = append(ours, r.send(unmapped(report(serial, 42+5*serial))))
				for polls := 0; r.status().TxBusy; polls++ {
					if r.must(r.conn.Step(uint32(1 + 10*polls))); polls > 50 {
						r.Fatal("the NIC's frames starve the mailbox")
					}
				}
			}
			result, err := r.conn.Collect()
			r.must(err)
			isOurs := func(frame verilator.Frame) bool { return frame.User == 0 }
			r.compareFrames("the mailbox's", slices.DeleteFunc(slices.Clone(result.TX.Frames), func(f verilator.Frame) bool { return !isOurs(f) }), ours)
			r.compareFrames("the NIC's", slices.DeleteFunc(result.TX.Frames, isOurs), r.expectTransmitted(repeated(fromNIC, result.TX.FramesIn)))
			r.checkCounters()
		}
	})
}
