package verilator

import "fmt"

// Frame is an Ethernet frame, without its FCS, on one of the core's streams.
type Frame struct {
	Data []byte // 1 to 262,144 bytes
	User uint16 // tuser on the last beat; on receive, bit 0 marks a bad frame
	Tag  uint8  // tdest of a frame that leaves the receive path
}

// Traffic is a batch of frames for the core's two inputs, at most 256 MiB each.
// They enter back to back, unless [Conn.SetPacing] asks for idles.
type Traffic struct {
	RX []Frame // from the MAC
	TX []Frame // from the NIC

	// Repeat makes the frames go round for as long as register accesses move
	// the clock. Collect lets the last round finish.
	Repeat bool
	// More makes Exchange stop the clock as the last beat goes in, so that the
	// next batch follows with no gap. Frames that are still inside the core
	// come with a later result.
	More bool
}

// Result is what left the core.
type Result struct {
	RX Stream // towards the NIC
	TX Stream // towards the MAC, mailbox frames included
}

// Stream is the output of one direction, and what was measured at its ports.
// The counts run on through batches that are marked More.
type Stream struct {
	Frames []Frame

	FramesIn          uint64
	Beats             uint64 // that went in
	BeatsDuringAccess uint64 // that went in while a register access was under way
	StallCycles       uint64 // clocks in which the core refused a beat
	Cycles            uint64 // from the first beat offered to the last beat in or out
	Latency           uint64 // clocks from the first beat in to the first beat out
}

// Push queues frames at the core's inputs and returns. They go in on the clocks
// that later register accesses and [Conn.Step] take, and the rest of them at
// [Conn.Collect]; so a test decides exactly what overlaps. In a simulator with
// TAP devices they go in at once.
func (c *Conn) Push(traffic Traffic) error {
	directions := [...][]Frame{traffic.RX, traffic.TX}
	for _, frames := range directions {
		if err := checkFrames(frames); err != nil {
			return err
		}
	}
	c.sending.Lock()
	defer c.sending.Unlock()
	if traffic.Repeat {
		if err := c.postLocked(requestRepeat, nil); err != nil {
			return err
		}
	}
	for direction, frames := range directions {
		for _, frame := range frames {
			if err := c.postLocked(requestFrame, frame.Data, uint32(direction)<<16|uint32(frame.User)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Collect runs the clock until every pushed frame has gone in and the core is
// quiet. It returns what came out since the last Collect on any connection. A
// simulator with TAP devices keeps its output only from a connection's first
// Push or Collect until that connection closes.
func (c *Conn) Collect() (Result, error) { return c.collect(false) }

// Exchange is Push followed by Collect.
func (c *Conn) Exchange(traffic Traffic) (Result, error) {
	if err := c.Push(traffic); err != nil {
		return Result{}, err
	}
	return c.collect(traffic.More)
}

// SelectPort chooses the port of a [Wrapper] that this connection's frames use.
// A new connection uses port 0.
func (c *Conn) SelectPort(port int) error {
	if port < 0 || port >= c.ports {
		return fmt.Errorf("port %d: the simulated design has ports 0 to %d", port, c.ports-1)
	}
	return c.post(requestSelectPort, uint32(port))
}

func checkFrames(frames []Frame) error {
	total := 0
	for i, frame := range frames {
		if len(frame.Data) == 0 || len(frame.Data) > maxFrameBytes {
			return fmt.Errorf("frame %d has %d bytes: the simulator takes 1 to %d", i, len(frame.Data), maxFrameBytes)
		}
		if total += headerBytes + len(frame.Data); total > maxQueueBytes {
			return fmt.Errorf("more than %d MiB of frames in one batch: split it", maxQueueBytes>>20)
		}
	}
	return nil
}

func (c *Conn) collect(more bool) (Result, error) {
	var flags uint32
	if more {
		flags = 1
	}
	reply, err := c.call(requestCollect, flags)
	if err != nil {
		return Result{}, err
	}
	fields := decoder{rest: reply}
	rx, rxLost := decodeStream(&fields)
	tx, txLost := decodeStream(&fields)
	if fields.short {
		return Result{}, c.stopped("its result was cut short")
	}
	if lost := rxLost + txLost; lost > 0 {
		err = fmt.Errorf("%d frames did not fit in the simulator's %d MiB of output: collect more often", lost, maxQueueBytes>>20)
	}
	return Result{RX: rx, TX: tx}, err
}

func decodeStream(fields *decoder) (stream Stream, lost uint64) {
	for _, count := range []*uint64{
		&stream.FramesIn, &stream.Beats, &stream.BeatsDuringAccess,
		&stream.StallCycles, &stream.Cycles, &stream.Latency, &lost,
	} {
		*count = fields.uint64()
	}
	frames := min(fields.uint64(), uint64(len(fields.rest)/headerBytes))
	if frames > 0 {
		stream.Frames = make([]Frame, frames)
	}
	for i := range stream.Frames {
		length, sideband := fields.uint32(), fields.uint32()
		stream.Frames[i] = Frame{Data: fields.bytes(length), User: uint16(sideband), Tag: uint8(sideband >> 16)}
	}
	return stream, lost
}
