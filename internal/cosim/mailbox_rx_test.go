package cosim_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// takeFromMailbox returns the oldest frame, or nil if there is none.
func (r *rig) takeFromMailbox() (frame []byte) {
	r.Helper()
	status := regmap.DecodeRxMailboxStatus(r.read(regmap.RxMailboxStatusOffset))
	if !status.Valid {
		return nil
	}
	frame = []byte{}
	for _, word := range r.readWords(regmap.RxMailboxOffset, int(status.Length+3)/4) {
		frame = binary.LittleEndian.AppendUint32(frame, word)
	}
	r.write(regmap.RxMailboxPopOffset, 0)
	return frame[:status.Length]
}

// checkMailbox takes the oldest frames and compares them with the oracle's.
func (r *rig) checkMailbox(count int) {
	r.Helper()
	for i, want := range r.mailbox.Frames[:count] {
		if got := r.takeFromMailbox(); !bytes.Equal(got, want) {
			r.Fatalf("mailbox frame %d:\n got %d bytes: %.96x\nwant %d bytes: %.96x", i, len(got), got, len(want), want)
		}
	}
	r.mailbox.Frames = r.mailbox.Frames[count:]
	r.expectEqual("STATUS.rx_pending", r.status().RxPending, len(r.mailbox.Frames) > 0)
}

func (r *rig) drainMailbox() {
	r.Helper()
	r.checkMailbox(len(r.mailbox.Frames))
}

func numbered(count int, frame func(serial, length int) []byte, length int) (frames [][]byte) {
	for serial := range count {
		frames = append(frames, frame(serial, length))
	}
	return frames
}

func TestReportFloodCannotCrowdOutAQuery(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.enable()
		mld := oracle.Datagram{Source: sourceIPv6, Group: groupIPv6.Group, Type: 130}.Frame()
		for _, length := range []int{60, 1500} { // the first fills the frames, the second the bytes
			flood := numbered(60000/length/4, report, length)
			stream := r.receive(slices.Concat(flood, [][]byte{query(1, 60)}, flood, [][]byte{mld}, flood)...)
			r.checkLineRate(stream)
			r.checkCounters()
			r.expectEqual("the newest frames", r.mailbox.Frames[len(r.mailbox.Frames)-2:], [][]byte{query(1, 60), mld})
			r.drainMailbox()
		}
		r.expectEqual("dropped queries", r.counter(regmap.RxMailboxDroppedQueries), uint64(0))
		if r.counter(regmap.RxMailboxDroppedReports) == 0 {
			r.Error("the flood did not fill the mailbox")
		}
	})
}

func TestMailboxLimitsAreExact(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		const kiB = 1024
		for _, frames := range [][][]byte{
			slices.Concat(numbered(50, report, 61), numbered(18, query, 62), numbered(2, report, 63)),
			slices.Concat(numbered(47, query, 60), numbered(2, report, 60)),
			{report(1, 12*kiB+1), report(2, 12*kiB), report(3, 60), query(4, 4*kiB+1), query(5, 4*kiB), query(6, 60)},
			{query(1, 16*kiB+1), query(2, 16*kiB), query(3, 60)},
			{query(1, 60), query(2, 32*kiB+60), report(3, 64*kiB+60), query(4, 60)},
			{report(1, 12*kiB-64), report(2, 65), report(3, 64), query(4, 4*kiB-63), query(5, 60)},
		} {
			r.receive(frames...)
			r.checkCounters()
			r.drainMailbox()
		}
	})
}

func TestMailboxWrapsRoundAndFreesWhatIsPopped(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		r.enable()
		r.pace(awkward)
		r.write(regmap.RxMailboxPopOffset, 0) // with nothing to pop
		for round := range 10 {
			var frames [][]byte
			for i := range 16 {
				serial := 16*round + i
				frames = append(frames, igmp(0x11+uint8(i%3), serial, 42+serial*131%1100), udp(unjoined, 0))
			}
			traffic := verilator.Traffic{RX: r.good(frames...)}
			traffic.RX[2*round].User |= 1 // the MAC found it bad
			r.exchange(traffic)
			r.checkCounters()
			r.checkMailbox(min(len(r.mailbox.Frames), 3+2*round))
		}
		r.drainMailbox()
		if r.counts[regmap.RxMailboxDroppedReports] == 0 {
			r.Error("the mailbox was never full")
		}
	})
}

func TestMailboxIsReadWhileItFills(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		var sent [][]byte
		for serial := range 37 {
			sent = append(sent, igmp(0x11+uint8(serial%2), serial, 42+serial*serial%97))
		}
		r.must(r.conn.Push(verilator.Traffic{RX: r.good(sent...), Repeat: true}))
		var taken uint64
		take := func() {
			frame := r.takeFromMailbox()
			if frame == nil {
				return
			}
			if taken++; !slices.ContainsFunc(sent, func(whole []byte) bool { return bytes.Equal(frame, whole) }) {
				r.Fatalf("the mailbox made up %x", frame)
			}
		}
		for range 150 {
			take()
		}
		result, err := r.conn.Collect()
		r.must(err)
		for range regmap.RxMailboxMaxFrames + 1 {
			take()
		}
		r.checkLineRate(result.RX)
		r.expectEqual("frames taken", taken, r.counter(regmap.RxMailboxFrames))
		dropped := r.counter(regmap.RxMailboxDroppedReports) + r.counter(regmap.RxMailboxDroppedQueries)
		r.expectEqual("frames taken or dropped", taken+dropped, result.RX.FramesIn)

		// No room has leaked.
		r.receive(query(1, 16<<10))
		r.drainMailbox()
	})
}
