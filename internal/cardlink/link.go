package cardlink

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
)

// A Link is the hostside.Link of one VLAN of a Card.
type Link struct {
	card     *Card
	vlan     uint16
	receiver hostside.Receiver
	data     hostside.Link // may be nil
	source   atomic.Pointer[[6]byte]
	frame    []byte // SendControl's

	mu      sync.Mutex
	state   hostside.LinkState
	away    bool // the card is, so the link is down whatever its state
	started bool
}

// NewLink returns the Link of a VLAN; 0 is untagged. One for each may be started.
func (c *Card) NewLink(vlan uint16, state hostside.LinkState) *Link {
	l := &Link{card: c, vlan: vlan}
	l.SetState(state)
	return l
}

// SetState says what the network interface is like. Frames are sent from its
// HardwareAddr.
func (l *Link) SetState(state hostside.LinkState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var source [6]byte
	copy(source[:], state.HardwareAddr)
	l.source.Store(&source)
	if l.vlan == 0 && l.card.cfg.DropOwnSource {
		l.card.editMode(func(mode *driver.Mode) { mode.OwnMAC = source })
	}
	l.state = state
	l.announce()
}

func (l *Link) setAway(away bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.away = away
	l.announce()
}

// announce gives the host the state. The caller holds mu.
func (l *Link) announce() {
	if l.started {
		state := l.state
		state.Up, state.ControlMTU = state.Up && !l.away, controlMTU
		l.receiver.SetState(state)
	}
}

// Start implements hostside.Link.
func (l *Link) Start(receiver hostside.Receiver) error {
	c := l.card
	if c.link(l.vlan) != nil {
		return fmt.Errorf("VLAN %d has a link already", l.vlan)
	}
	if c.cfg.Data != nil {
		l.data = c.cfg.Data(l.vlan)
	}
	if l.data != nil {
		if err := l.data.Start(datagramsOnly{receiver}); err != nil {
			return err
		}
	}
	l.mu.Lock()
	l.receiver, l.started = receiver, true
	l.announce()
	l.mu.Unlock()

	c.linksMu.Lock()
	defer c.linksMu.Unlock()
	c.links[l.vlan] = l
	return nil
}

type datagramsOnly struct{ hostside.Receiver }

func (datagramsOnly) SetState(hostside.LinkState) {}

// SendControl implements hostside.Link.
func (l *Link) SendControl(packets [][]byte) (int, error) {
	if l.card.Fault() != nil {
		return 0, nil // the log has told of it
	}
	for i, packet := range packets {
		l.frame = appendFrame(l.frame[:0], *l.source.Load(), l.vlan, packet)
		if err := l.card.owner.Send(l.frame); err != nil {
			return i, err
		}
		l.card.show(l.frame)
	}
	return len(packets), nil
}

// SendData implements hostside.Link.
func (l *Link) SendData(packets [][]byte) error {
	if l.data == nil {
		return fmt.Errorf("datagrams go through the NIC's interface, and VLAN %d has none: %w", l.vlan, errors.ErrUnsupported)
	}
	return l.data.SendData(packets)
}

// SetFilters implements hostside.Link.
func (l *Link) SetFilters(changes []hostside.FilterChange) error {
	return l.card.setFilters(l.vlan, changes)
}

// Close implements hostside.Link.
func (l *Link) Close() error {
	l.card.linksMu.Lock()
	delete(l.card.links, l.vlan)
	l.card.linksMu.Unlock()
	if l.data == nil {
		return nil
	}
	return l.data.Close()
}

func (c *Card) link(vlan uint16) *Link {
	c.linksMu.RLock()
	defer c.linksMu.RUnlock()
	return c.links[vlan]
}

func (c *Card) setLinksAway(away bool) {
	c.linksMu.RLock()
	links := slices.Collect(maps.Values(c.links))
	c.linksMu.RUnlock()
	for _, l := range links {
		l.setAway(away)
	}
}

// receive gives what arrives in the mailbox to the Link of its VLAN.
func (c *Card) receive() {
	buffer := make([]byte, driver.MaxReceiveLength)
	for c.ctx.Err() == nil {
		// What answers during a fault may be another device, or another owner's.
		if c.Fault() == nil {
			length, err := c.owner.Receive(c.ctx, buffer)
			if err == nil {
				c.show(buffer[:length])
				c.deliver(buffer[:length])
				continue
			}
		}
		_ = pause(c.ctx, retryInterval) // the supervisor meets the same failure
	}
}

func (c *Card) show(frame []byte) {
	if c.cfg.OnFrame != nil {
		c.cfg.OnFrame(frame)
	}
}

func (c *Card) deliver(frame []byte) {
	source, vlan, packet := parseFrame(frame)
	// A switch may send our own frames back (RFC 1112 §7.3).
	if l := c.link(vlan); l != nil && packet != nil && source != *l.source.Load() {
		l.receiver.Receive(packet)
	}
}
