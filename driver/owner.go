package driver

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"example.com/mcnic/regmap"
)

// MaxWatchdogTimeout is the longest timeout that the core can count.
const MaxWatchdogTimeout = (1<<24 - 1) * time.Millisecond

// Mode holds the settings that apply to every frame.
type Mode struct {
	// Promiscuous passes every frame.
	Promiscuous bool
	// AllMulticast passes every multicast frame.
	AllMulticast bool
	// Strict drops multicast frames that are not IP multicast, unless their MAC is wanted.
	Strict bool
	// OwnMAC, unless zero, drops multicast frames that come from it (RFC 1112 §7.3).
	OwnMAC [6]byte
}

// An Owner is the one program that changes a core. It is safe for concurrent
// use, and Kick, Send and Receive never wait for a batch.
//
// When the card is reset or the bus fails, the Owner turns the filter off if
// it can. It goes on remembering what is wanted, but Kick and every method
// that changes the filter return that failure until Reprogram succeeds.
type Owner struct {
	*Card
	// mark is in the OWNER register for as long as the core holds our state.
	mark    uint32
	failure atomic.Pointer[error]
	rx      receiver
	sending sync.Mutex

	mu        sync.Mutex // guards the rest
	w         writer
	tables    *groupTables
	macs      macTable
	mode      Mode
	enabled   bool
	watchdog  uint32         // in milliseconds
	control   regmap.Control // as last written
	nextCheck checkPosition
	// offAfterFailure says that the filter was turned off for the present failure.
	offAfterFailure bool
}

// Own takes over a core, whatever an earlier owner left in it. It turns the
// filter off, so that nothing is lost while the caller applies what it wants,
// and keeps the groups that it finds, with their tags and counters. The modes
// and the watchdog start cleared. [Owner.Enable] ends the takeover.
func Own(card *Card) (*Owner, error) {
	o := &Owner{Card: card, mark: 1 + rand.Uint32N(allOnes-1)}
	o.w = writer{bus: card.bus, ipv6: card.parameters.IPv6}
	o.tables = newGroupTables(&o.w, card.parameters)
	o.macs = macTable{w: &o.w, slots: make([][6]byte, card.parameters.MACSlots)}
	if err := o.claim(); err != nil {
		return nil, err
	}
	if err := o.adopt(); err != nil {
		return nil, err
	}
	if err := o.confirm(); err != nil {
		return nil, err
	}
	return o, nil
}

// Enable turns the filter on, and closes it if the watchdog has opened it.
// Adopted groups that no batch has named are left first.
func (o *Owner) Enable() error {
	return o.change(func() {
		o.tables.leaveUnclaimed()
		o.enabled = true
		o.w.write(regmap.WatchdogKickOffset, regmap.WatchdogKick{Close: true}.Encode())
	})
}

// Disable turns the filter off, so that every frame passes. The tables stay.
func (o *Owner) Disable() error {
	return o.change(func() { o.enabled = false })
}

// SetMode replaces the mode.
func (o *Owner) SetMode(mode Mode) error {
	return o.change(func() {
		if mode.OwnMAC != o.mode.OwnMAC {
			// Between its two writes the address is somebody else's.
			o.mode.OwnMAC = noMAC
			o.updateControl()
			o.writeSettings(ownMACSettings(mode.OwnMAC))
		}
		o.mode = mode
	})
}

// SetWatchdog makes the core open the filter when timeout, rounded up to a
// millisecond, passes without a Kick. Zero stops the watchdog.
func (o *Owner) SetWatchdog(timeout time.Duration) error {
	if timeout < 0 || timeout > MaxWatchdogTimeout {
		return fmt.Errorf("%w: a watchdog timeout of %v; use 0 to %v", ErrInvalid, timeout, MaxWatchdogTimeout)
	}
	return o.change(func() {
		o.watchdog = uint32((timeout + time.Millisecond - 1) / time.Millisecond)
		o.w.write(regmap.WatchdogTimeoutOffset, o.watchdog)
	})
}

// Kick restarts the watchdog's wait. A filter that has already opened stays
// open until Enable, because the caller may first have to catch up.
func (o *Owner) Kick() error {
	if failure := o.failure.Load(); failure != nil {
		return *failure // the tables may be wrong, so let the watchdog open the filter
	}
	w := writer{bus: o.bus}
	if w.write(regmap.WatchdogKickOffset, 0); w.err != nil {
		return w.err
	}
	return flush(o.bus)
}

func (o *Owner) change(apply func()) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	apply()
	o.updateControl()
	return o.confirm()
}

// updateControl writes CONTROL if it should change.
func (o *Owner) updateControl() {
	control := regmap.Control{
		Enable:        o.enabled,
		Promiscuous:   o.mode.Promiscuous,
		AllMulticast:  o.mode.AllMulticast || o.macs.waiting.len() > 0,
		Strict:        o.mode.Strict,
		DropOwnSource: o.mode.OwnMAC != noMAC,
	}
	// Enabling a core that a reset has emptied would drop everything.
	if control != o.control && o.confirm() == nil {
		o.control = control
		o.w.write(regmap.ControlOffset, control.Encode())
	}
}

// confirm proves with one read that the writes so far have reached a core
// that still holds our state.
func (o *Owner) confirm() error {
	if o.w.err == nil {
		mark, err := o.read(regmap.OwnerOffset)
		if err == nil && mark != o.mark {
			err = ErrReset
		}
		o.w.err = err
	}
	if o.w.err != nil {
		return o.fail(o.w.err)
	}
	return nil
}

// fail records that the hardware may differ from the shadow, and returns err.
func (o *Owner) fail(err error) error {
	o.w.err = err
	o.failure.Store(&err)
	// If this fails too, the watchdog opens the filter.
	if !o.offAfterFailure && o.checkSameCore() == nil {
		o.offAfterFailure = o.bus.Write32(regmap.ControlOffset, 0) == nil && flush(o.bus) == nil
	}
	return err
}

// setting is a register that the owner sets, and its value.
type setting struct {
	name          string
	offset, value uint32
}

func ownMACSettings(mac [6]byte) []setting {
	a := macAddress(mac)
	return []setting{{"OWN_MAC_LOW", regmap.OwnMACLowOffset, a[0]}, {"OWN_MAC_HIGH", regmap.OwnMACHighOffset, a[1]}}
}

// settings returns CONTROL first.
func (o *Owner) settings() []setting {
	_, interrupts := o.bus.(Interrupter)
	return append([]setting{
		{"CONTROL", regmap.ControlOffset, o.control.Encode()},
		{"IRQ_ENABLE", regmap.IRQEnableOffset, regmap.IRQEnable{RxPending: interrupts}.Encode()},
		{"WATCHDOG_TIMEOUT", regmap.WatchdogTimeoutOffset, o.watchdog},
	}, ownMACSettings(o.mode.OwnMAC)...)
}

func (o *Owner) writeSettings(settings []setting) {
	for _, s := range settings {
		o.w.write(s.offset, s.value)
	}
}

// claim turns the filter off, marks the core as ours, and waits until its
// tables take writes. It writes nothing unless the core is the one probed.
func (o *Owner) claim() error {
	if err := o.checkSameCore(); err != nil {
		return err
	}
	o.w.err, o.control, o.offAfterFailure = nil, regmap.Control{}, false
	o.w.forgetStaged()
	// The mark goes first, so that a reset at any later point shows.
	o.w.write(regmap.OwnerOffset, o.mark)
	if o.writeSettings(o.settings()); o.w.err != nil {
		return o.w.err
	}
	return o.awaitCleared()
}

func (o *Owner) checkSameCore() error {
	parameters, err := o.identify()
	if err == nil && parameters != o.parameters {
		return fmt.Errorf("%w: they have changed since the card was probed; start again", ErrParameters)
	}
	return err
}
