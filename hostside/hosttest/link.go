// Package hosttest has a Link and a Clock for testing code that uses package
// hostside, with no network and no waiting.
package hosttest

import (
	"bytes"
	"maps"
	"net"
	"net/netip"
	"sync"

	"example.com/mcnic/hostside"
)

// A Link is a [hostside.Link] in memory. It records what the host sends and
// asks for, and delivers what the test gives it.
type Link struct {
	mu        sync.Mutex
	receiver  hostside.Receiver
	state     hostside.LinkState
	control   [][]byte
	data      [][]byte
	filters   map[netip.Addr]hostside.Filter
	room      int
	filterErr error
	closed    bool
}

// NewLink returns a Link that is up, with an MTU of 1500 and those addresses.
func NewLink(addrs ...netip.Prefix) *Link {
	return &Link{
		state:   hostside.LinkState{Up: true, MTU: 1500, Addrs: addrs},
		filters: map[netip.Addr]hostside.Filter{},
		room:    -1,
	}
}

// Start implements [hostside.Link].
func (l *Link) Start(r hostside.Receiver) error {
	l.mu.Lock()
	l.receiver = r
	state := l.state
	l.mu.Unlock()
	r.SetState(state)
	return nil
}

// SendControl implements [hostside.Link].
func (l *Link) SendControl(packets [][]byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return 0, net.ErrClosed
	}
	if l.room >= 0 {
		packets = packets[:min(len(packets), l.room)]
		l.room -= len(packets)
	}
	l.control = appendCopies(l.control, packets)
	return len(packets), nil
}

// SendData implements [hostside.Link].
func (l *Link) SendData(packets [][]byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	l.data = appendCopies(l.data, packets)
	return nil
}

func appendCopies(to, packets [][]byte) [][]byte {
	for _, packet := range packets {
		to = append(to, bytes.Clone(packet))
	}
	return to
}

// SetFilters implements [hostside.Link].
func (l *Link) SetFilters(changes []hostside.FilterChange) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.filterErr != nil {
		return l.filterErr
	}
	for _, c := range changes {
		if c.New.IsZero() {
			delete(l.filters, c.Group)
		} else {
			l.filters[c.Group] = c.New
		}
	}
	return nil
}

// Close implements [hostside.Link].
func (l *Link) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed, l.receiver = true, nil
	return nil
}

// Deliver gives the host an IP packet, whatever the filters say, and returns
// when the host has handled it. Before Start and after Close it does nothing.
func (l *Link) Deliver(packet []byte) {
	l.mu.Lock()
	r := l.receiver
	l.mu.Unlock()
	if r != nil {
		r.Receive(packet)
	}
}

// SetState changes the link's state and tells the host.
func (l *Link) SetState(state hostside.LinkState) {
	l.mu.Lock()
	l.state = state
	r := l.receiver
	l.mu.Unlock()
	if r != nil {
		r.SetState(state)
	}
}

// TakeControl returns the IGMP and MLD packets sent since it was last called.
func (l *Link) TakeControl() [][]byte { return l.take(&l.control) }

// TakeData returns the other packets sent since it was last called.
func (l *Link) TakeData() [][]byte { return l.take(&l.data) }

func (l *Link) take(from *[][]byte) [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	packets := *from
	*from = nil
	return packets
}

// Filters returns the filter of every group that the host has asked for.
func (l *Link) Filters() map[netip.Addr]hostside.Filter {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.filters)
}

// SetRoom makes the link take n more control packets and then be busy, like a
// full mailbox. A negative n, as at first, means no limit.
func (l *Link) SetRoom(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.room = n
}

// FailFilters makes SetFilters return err, or work again if err is nil.
func (l *Link) FailFilters(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.filterErr = err
}
