// Package cardlink ties the driver to the multicast host. A Card gives the host
// a Link for each VLAN, which sends IGMP and MLD through the mailboxes and sets
// the filter. It kicks the watchdog, checks the tables in the background, and
// programs the card again after it has reset or vanished.
//
// A change never fails for want of a card: it is remembered, the filter stays
// open, and Fault says so.
package cardlink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
)

// Config holds a Card's settings.
type Config struct {
	// Strict drops multicast frames that are not IP multicast.
	Strict bool
	// DropOwnSource drops multicast frames that come from VLAN 0's MAC.
	DropOwnSource bool
	// Watchdog is how long the filter outlasts the last sign of life; 0 is for ever.
	Watchdog time.Duration
	// Data, if set, returns the data path of a VLAN, or nil. It is started and
	// closed with the VLAN's Link, and carries SendData and received datagrams.
	// It must not deliver IGMP or MLD. Its state is ignored.
	Data func(vlan uint16) hostside.Link
	// OnFrame, if set, sees each frame of both mailboxes. It must not block or keep it.
	OnFrame func(frame []byte)
	// Logger defaults to silence.
	Logger *slog.Logger
}

// A Card is a core that this process owns. It is safe for concurrent use.
type Card struct {
	cfg   Config
	log   *slog.Logger
	conn  *Connection
	owner *driver.Owner

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	wake    chan struct{} // tells the supervisor of a failure

	fault               atomic.Pointer[error]
	enabled             atomic.Bool
	recoveries, repairs atomic.Uint64

	linksMu sync.RWMutex
	links   map[uint16]*Link

	// mu orders changes to the filter, and guards the rest.
	mu         sync.Mutex
	tags       map[taggedGroup]uint8 // non-zero ones only
	macs       map[[6]byte][]string  // to their owners
	mode       driver.Mode
	degradedAt time.Time // when last seen degraded; zero once recovery is logged
	toldOfIPv6 bool
}

// Own takes the core over with its filter off, and with what it holds kept until
// Enable. If it succeeds, the Card closes the connection.
func Own(conn *Connection, cfg Config) (*Card, error) {
	c := &Card{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), conn: conn,
		wake: make(chan struct{}, 1), links: map[uint16]*Link{},
		tags: map[taggedGroup]uint8{}, macs: map[[6]byte][]string{}, mode: driver.Mode{Strict: cfg.Strict},
	}
	probed, err := driver.Probe(conn.bus())
	if err == nil {
		c.owner, err = driver.Own(probed)
	}
	if err == nil {
		err = c.owner.SetMode(c.mode)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", conn.spec, err)
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	return c, nil
}

// Health is how a Card learns whether its user keeps the table right. Both
// functions may change the filter, and may block.
type Health struct {
	// Working is asked before each kick of the watchdog.
	Working func() error
	// CatchUp is called before a filter that was open is closed.
	CatchUp func() error
}

// Start begins to receive IGMP and MLD and to supervise the card. Until then
// they wait in the mailbox, for the Links that are still to come.
func (c *Card) Start(health Health) {
	c.running.Go(c.receive)
	c.running.Go((&supervisor{Card: c, health: health}).run)
}

// Enable says that the table is complete. It removes what the last owner left
// and nobody has asked for, and turns the filter and the watchdog on.
func (c *Card) Enable() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil {
		c.noteChange(cmp.Or(c.owner.SetWatchdog(c.cfg.Watchdog), c.owner.Enable()))
		c.enabled.Store(true)
	}
}

// Release ends receiving and supervision, and turns the filter and the watchdog
// off for good. The Links can still send.
func (c *Card) Release() {
	c.stop()
	c.running.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.enabled.Store(false)
	if err := cmp.Or(c.owner.Disable(), c.owner.SetWatchdog(0)); err != nil && c.Fault() == nil {
		c.fault.Store(&err)
		c.log.Warn("cannot open the filter; if the card is still there, its watchdog does", "cause", err)
	}
}

// Close releases the card and gives the device up.
func (c *Card) Close() error {
	c.Release()
	if err := c.conn.Close(); c.Fault() == nil {
		return err
	}
	return nil // the log has told of the fault
}

// Driver is for reading the card and the shadow. Changes go through the Card.
func (c *Card) Driver() *driver.Owner { return c.owner }

// Fault returns why the card does not hold what is wanted, or nil if it does.
func (c *Card) Fault() error {
	if fault := c.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// Await is like Fault, but gives a card that was merely reset the time to be
// programmed again.
func (c *Card) Await() error {
	const patience, poll = 10 * time.Second, 5 * time.Millisecond
	for deadline := time.Now().Add(patience); ; {
		if fault := c.Fault(); !errors.Is(fault, driver.ErrReset) || time.Now().After(deadline) || pause(c.ctx, poll) != nil {
			return fault
		}
	}
}

// Recoveries counts the times that the card was programmed again after a Fault.
func (c *Card) Recoveries() uint64 { return c.recoveries.Load() }

// Repairs counts the differences that the background check has put right.
func (c *Card) Repairs() uint64 { return c.repairs.Load() }

// fail records a fault for the supervisor to mend.
func (c *Card) fail(err error) {
	if c.fault.Swap(&err) == nil {
		c.log.Error("the card has reset or does not answer; it will be programmed again", "cause", err)
		c.wakeUp()
	}
}

func (c *Card) wakeUp() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}
