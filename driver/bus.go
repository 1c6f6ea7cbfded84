package driver

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Bus reaches a core's registers, 32 aligned bits at a time. Writes may be
// posted; a read completes all earlier writes. A Bus is safe for concurrent use.
type Bus interface {
	// Read32 reads the register at a byte offset.
	Read32(offset uint32) (uint32, error)
	// Write32 writes the register at a byte offset.
	Write32(offset, value uint32) error
	// Size is the number of bytes that offsets may address.
	Size() uint32
	// Close releases the bus. Later accesses fail.
	Close() error
}

// BurstReader is a Bus on which several reads together cost less than each alone.
type BurstReader interface {
	// ReadBurst fills words by consecutive 32-bit reads, starting at offset. A Bus
	// that wraps one with no bursts returns [errors.ErrUnsupported] and reads nothing.
	ReadBurst(offset uint32, words []uint32) error
}

// Flusher is a Bus that holds posted writes back.
type Flusher interface {
	// Flush starts posted writes on their way. It does not wait for them.
	Flush() error
}

// Interrupter is a Bus that carries the core's interrupt.
type Interrupter interface {
	// WaitInterrupt returns nil when the core's level interrupt is or becomes
	// raised, or the timeout passes, and the context's error when that ends first.
	WaitInterrupt(ctx context.Context, timeout time.Duration) error
}

func readBurst(bus Bus, offset uint32, words []uint32) error {
	burst, ok := bus.(BurstReader)
	if !ok {
		return errors.ErrUnsupported
	}
	if err := burst.ReadBurst(offset, words); errors.Is(err, errors.ErrUnsupported) {
		return errors.ErrUnsupported
	} else if err != nil {
		return fmt.Errorf("read registers from %#x: %w", offset, err)
	}
	return nil
}

// flush starts held-back writes on their way, where no read follows to do it.
func flush(bus Bus) error {
	if flusher, ok := bus.(Flusher); ok {
		if err := flusher.Flush(); err != nil {
			return fmt.Errorf("flush register writes: %w", err)
		}
	}
	return nil
}
