package cardlink

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/device"
)

// A Connection is the one owner's hold on a device. It is a bus that can be
// opened again, so the driver's shadow outlives a card that goes away.
type Connection struct {
	spec        device.Spec
	netdev, who string
	device      atomic.Pointer[device.Device]
}

// Connect opens and locks a device, and writes no register. Who is what a
// second owner is told, and netdev, if not empty, chooses the card's port.
func Connect(spec device.Spec, netdev, who string) (*Connection, error) {
	c := &Connection{spec: spec, netdev: netdev, who: who}
	err := c.reopen()
	if busy, ok := errors.AsType[*device.BusyError](err); ok {
		awaitKilled(busy.Owner.PID)
		err = c.reopen()
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// reopen keeps the old device, and with it the lock, until there is a new one.
func (c *Connection) reopen() error {
	opened, err := c.spec.Open(c.netdev)
	if err != nil {
		return err
	}
	if old := c.device.Load(); old != nil {
		_ = old.Close() // it has failed already
	}
	if err := opened.Lock(c.who); err != nil {
		_ = opened.Close() // nothing was written
		return err
	}
	c.device.Store(opened)
	return nil
}

// Port is the place of the core among those of its card.
func (c *Connection) Port() int { return c.device.Load().Port }

// Close gives the device up.
func (c *Connection) Close() error { return c.device.Load().Close() }

// bus returns c with the optional abilities of its kind of device.
func (c *Connection) bus() driver.Bus {
	if _, ok := c.device.Load().Bus.(driver.Interrupter); ok {
		return interruptingBus{currentBus{c}}
	}
	return currentBus{c}
}

// currentBus forwards to whichever device is open.
type currentBus struct{ *Connection }

func (b currentBus) current() driver.Bus { return b.device.Load().Bus }

func (b currentBus) Read32(offset uint32) (uint32, error) { return b.current().Read32(offset) }

func (b currentBus) Write32(offset, value uint32) error { return b.current().Write32(offset, value) }

func (b currentBus) Size() uint32 { return b.current().Size() }

func (b currentBus) Flush() error {
	if flusher, ok := b.current().(driver.Flusher); ok {
		return flusher.Flush()
	}
	return nil
}

func (b currentBus) ReadBurst(offset uint32, words []uint32) error {
	if burst, ok := b.current().(driver.BurstReader); ok {
		return burst.ReadBurst(offset, words)
	}
	return errors.ErrUnsupported
}

type interruptingBus struct{ currentBus }

func (b interruptingBus) WaitInterrupt(ctx context.Context, timeout time.Duration) error {
	if interrupter, ok := b.current().(driver.Interrupter); ok {
		return interrupter.WaitInterrupt(ctx, timeout)
	}
	return pause(ctx, timeout) // the card came back without its interrupt
}

func pause(ctx context.Context, length time.Duration) error {
	timer := time.NewTimer(length)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
