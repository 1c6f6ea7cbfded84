package verilator

import (
	"fmt"
	"math"
	"time"
)

// Pacing makes the harness an awkward neighbour on all four streams and on
// AXI4-Lite. Pauses come both singly and in long runs. The zero value is full speed.
type Pacing struct {
	Seed         uint32
	Idle         float64 // chance that a sender pauses before a beat, 0 to 0.9
	Backpressure float64 // chance that a receiver is not ready in a clock, 0 to 0.9
}

// SetPacing applies to the whole simulator until it is set again.
func (c *Conn) SetPacing(pacing Pacing) error {
	words := []uint32{pacing.Seed}
	for _, chance := range []float64{pacing.Idle, pacing.Backpressure} {
		if math.IsNaN(chance) || chance < 0 || chance > 0.9 {
			return fmt.Errorf("pacing chance %v: use 0 to 0.9", chance)
		}
		words = append(words, uint32(chance*math.MaxUint32))
	}
	_, err := c.call(requestPace, words...)
	return err
}

// Step runs the given number of clocks.
func (c *Conn) Step(clocks uint32) error {
	_, err := c.call(requestStep, clocks)
	return err
}

// AdvanceTime moves the watchdog's time on, in whole milliseconds. Each of them
// takes two clocks, so one call may cover at most an hour.
func (c *Conn) AdvanceTime(by time.Duration) error {
	if by < 0 || by > time.Hour {
		return fmt.Errorf("cannot advance time by %v: use 0 to 1h", by)
	}
	_, err := c.call(requestAdvanceTime, uint32(by.Milliseconds()))
	return err
}

// Reset raises the core's reset for one clock. A frame that is partly in or
// partly out is abandoned, as by a MAC and a NIC that share the reset; the other
// pushed frames follow. Reset does not wait for the core to clear its tables.
func (c *Conn) Reset() error {
	_, err := c.call(requestReset)
	return err
}
