package flow

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"sync"
	"time"

	"example.com/mcnic/hostside"
)

const (
	// MaxFlows is how many flows a Meter tells apart. Later ones count only in the total.
	MaxFlows = 16384
	// window is how far out of order a datagram may be. A later one is taken for a repeat.
	window = 4096
)

// A Flow is what one run of one sender sent to one group.
type Flow struct {
	Source netip.AddrPort `json:"source"`
	Group  netip.Addr     `json:"group"`
	VLAN   uint16         `json:"vlan"`
	Volume
	// Numbered is false for datagrams that Send did not make. Their loss is unknown.
	Numbered bool `json:"numbered"`
	// First and Last are the lowest and highest numbers seen. Lost counts the gaps
	// between them: nothing says whether the receiver was there for the others.
	First      uint64 `json:"first"`
	Last       uint64 `json:"last"`
	Lost       uint64 `json:"lost"`
	Duplicates uint64 `json:"duplicates"`
	Reordered  uint64 `json:"reordered"`
}

// A Report is all that a Meter has seen.
type Report struct {
	Volume
	Lost  uint64 `json:"lost"`
	Flows []Flow `json:"flows"`
}

type flowKey struct {
	source   netip.AddrPort
	group    netip.Addr
	vlan     uint16
	run      uint32
	numbered bool
}

type tracker struct {
	Flow
	seen [window / 64]uint64 // the numbers up to Last
}

// A Meter measures flows. Its zero value is ready, and it is safe for concurrent use.
type Meter struct {
	mu    sync.Mutex
	total Volume
	byKey map[flowKey]*tracker
	flows []*tracker
}

// Add takes a datagram, given at least its first MinSize bytes if it has that many.
func (m *Meter) Add(now time.Time, vlan uint16, header hostside.Header, start []byte) {
	key := flowKey{source: header.Source, group: header.Group, vlan: vlan}
	if key.numbered = len(start) >= MinSize && string(start[:runOffset]) == magic; key.numbered {
		key.run = binary.BigEndian.Uint32(start[runOffset:])
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total.add(now, header.Length)
	t := m.byKey[key]
	if t == nil {
		if len(m.flows) == MaxFlows {
			return
		}
		if m.byKey == nil {
			m.byKey = map[flowKey]*tracker{}
		}
		t = &tracker{Flow: Flow{Source: key.source, Group: key.group, VLAN: vlan, Numbered: key.numbered}}
		m.byKey[key], m.flows = t, append(m.flows, t)
	}
	if t.Numbered {
		t.number(binary.BigEndian.Uint64(start[sequenceOffset:]))
	}
	t.add(now, header.Length)
}

func (t *tracker) number(n uint64) {
	word, bit := &t.seen[n%window/64], uint64(1)<<(n%64)
	switch {
	case t.Datagrams == 0:
		t.First, t.Last = n, n
	case n > t.Last:
		for back := range min(n-t.Last, window) {
			t.seen[(n-back)%window/64] &^= 1 << ((n - back) % 64)
		}
		t.Lost, t.Last = t.Lost+n-t.Last-1, n
	case t.Last-n >= window || *word&bit != 0:
		t.Duplicates++
		return
	case n < t.First:
		t.Lost, t.First = t.Lost+t.First-n-1, n
		t.Reordered++
	default:
		t.Lost--
		t.Reordered++
	}
	*word |= bit
}

// Report returns the flows so far, in the order that they began.
func (m *Meter) Report() Report {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := Report{Volume: m.total, Flows: make([]Flow, len(m.flows))}
	for i, t := range m.flows {
		r.Flows[i] = t.Flow
		r.Lost += t.Lost
	}
	return r
}

// Receive measures what conn reads until a limit is reached or ctx ends. vlans gives
// the VLAN of each interface that conn has joined on.
func (m *Meter) Receive(ctx context.Context, conn *hostside.PacketConn, vlans map[*hostside.Interface]uint16, limits Limits) error {
	ctx, cancel := limits.apply(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })() // fails only if reads do
	var start [MinSize]byte
	for count := uint64(0); limits.Count == 0 || count < limits.Count; count++ {
		n, header, err := conn.ReadDatagram(start[:])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if err != nil {
			return err
		}
		m.Add(time.Now(), vlans[header.Interface], header, start[:n])
	}
	return nil
}
