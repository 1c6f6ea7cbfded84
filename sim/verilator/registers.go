package verilator

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// Size returns the size of the register space in bytes.
func (c *Conn) Size() uint32 { return c.size }

// Read32 reads a register, after every earlier write on this connection.
func (c *Conn) Read32(offset uint32) (uint32, error) {
	var word [1]uint32
	err := c.ReadBurst(offset, word[:])
	return word[0], err
}

// ReadBurst reads consecutive registers, one AXI4-Lite transaction each, with
// far fewer round trips than Read32 takes.
func (c *Conn) ReadBurst(offset uint32, words []uint32) error {
	if err := c.checkRange(offset, len(words)); err != nil {
		return err
	}
	for burst := range slices.Chunk(words, maxBurstWords) {
		reply, err := c.call(requestRead, offset, uint32(len(burst)))
		if err != nil {
			return err
		}
		if len(reply) != 4*len(burst) {
			return c.stopped("it answered a read with the wrong length")
		}
		for i := range burst {
			burst[i] = wireOrder.Uint32(reply[4*i:])
		}
		offset += uint32(len(reply))
	}
	return nil
}

// Write32 posts a register write, as PCIe does: it returns at once, and the
// write reaches the core within about a millisecond, or with the next call that
// waits for an answer.
func (c *Conn) Write32(offset, value uint32) error {
	if err := c.checkRange(offset, 1); err != nil {
		return err
	}
	return c.post(requestWrite, offset, value)
}

// WriteStrobed writes the bytes that the low four bits of strobes select, and
// reports whether the core answered OKAY.
func (c *Conn) WriteStrobed(offset, value uint32, strobes uint8) (okay bool, err error) {
	if err := c.checkRange(offset, 1); err != nil {
		return false, err
	}
	return c.callForFlag(requestWriteStrobed, offset, value, uint32(strobes&0xf))
}

// Flush returns once the core has answered every earlier write on this connection.
func (c *Conn) Flush() error {
	_, err := c.call(requestSync)
	return err
}

// Interrupt returns the level of the core's irq output.
func (c *Conn) Interrupt() (bool, error) {
	return c.callForFlag(requestInterruptLevel)
}

// WaitInterrupt returns nil when irq is or becomes high, or when the timeout
// passes. Other calls go ahead meanwhile.
func (c *Conn) WaitInterrupt(ctx context.Context, timeout time.Duration) error {
	c.waiting.Lock()
	armed := c.interrupt != nil
	if !armed {
		c.interrupt = make(chan struct{})
	}
	raised := c.interrupt
	c.waiting.Unlock()
	if !armed {
		if err := c.post(requestArmInterrupt); err != nil {
			return err
		}
	}
	select {
	case <-raised:
	case <-time.After(timeout):
	case <-c.failed:
	case <-ctx.Done():
		return ctx.Err()
	}
	return c.err()
}

func (c *Conn) callForFlag(kind request, words ...uint32) (bool, error) {
	reply, err := c.call(kind, words...)
	fields := decoder{rest: reply}
	return fields.uint32() != 0, err
}

func (c *Conn) checkRange(offset uint32, words int) error {
	if offset%4 != 0 {
		return fmt.Errorf("register offset %#x is not a multiple of 4", offset)
	}
	if uint64(offset)+4*uint64(words) > uint64(c.size) {
		return fmt.Errorf("%d-byte access at %#x is outside the %#x bytes of registers", 4*words, offset, c.size)
	}
	return nil
}
