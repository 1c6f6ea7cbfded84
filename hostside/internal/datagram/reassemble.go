package datagram

import (
	"bytes"
	"net/netip"
	"time"
)

const (
	// MaxPartial is how many incomplete datagrams a Reassembler holds, in 65 KiB
	// each. One more replaces the oldest.
	MaxPartial = 64
	// Timeout is how long an incomplete datagram is held (RFC 8200 §4.5).
	Timeout = 60 * time.Second
	// maxOvertaken is how many later datagrams may begin before an incomplete one
	// is given up. A fast sender reuses an IPv4 ID long before Timeout, and the
	// leftovers would spoil that datagram too (RFC 4963).
	maxOvertaken = 4096

	maxUnits = (maxLength + fragmentUnit - 1) / fragmentUnit
)

// A Reassembler joins fragments. Its zero value is ready.
type Reassembler struct {
	slots []*partial
	held  int    // slots[:held] are in use, oldest first
	begun uint64 // datagrams so far
	// Abandoned counts the datagrams that were given up for age or for room.
	Abandoned uint64
}

type partialKey struct {
	source, group netip.Addr
	id            uint32
}

type partial struct {
	progress
	body [maxLength]byte
}

// progress is the part of a partial that is cleared for each datagram.
type progress struct {
	key      partialKey
	started  time.Duration
	serial   uint64
	protocol uint8
	ttl      uint8
	received int  // bytes
	end      int  // of the furthest fragment
	sized    bool // the last fragment is in, so end is final
	units    [maxUnits / 64]uint64
}

// Add takes a fragment. If that completes its datagram, Add makes p the whole
// packet, whose Body is valid until the next call, and returns true.
func (r *Reassembler) Add(now time.Duration, p *Packet) (whole bool, reason Reason) {
	if len(p.Body) == 0 || p.More && len(p.Body)%fragmentUnit != 0 || p.Offset+len(p.Body) > udpHeaderLen+MaxPayload(p.Group) {
		return false, BadFragment
	}
	for r.held > 0 && (now-r.slots[0].started >= Timeout || r.begun-r.slots[0].serial > maxOvertaken) {
		r.abandonOldest()
	}
	i := r.slotOf(now, partialKey{p.Source, p.Group, p.ID})
	d := r.slots[i]
	if !d.add(p) {
		r.release(i)
		return false, BadFragment
	}
	if !d.sized || d.received < d.end {
		return false, OK
	}
	r.release(i)
	p.Protocol, p.TTL, p.Body, p.Offset, p.More = d.protocol, d.ttl, d.body[:d.end], 0, false
	return true, OK
}

func (r *Reassembler) slotOf(now time.Duration, key partialKey) int {
	for i := r.held - 1; i >= 0; i-- {
		if r.slots[i].key == key {
			return i
		}
	}
	if r.held == MaxPartial {
		r.abandonOldest()
	}
	if r.held == len(r.slots) {
		r.slots = append(r.slots, new(partial))
	}
	r.begun++
	r.slots[r.held].progress = progress{key: key, started: now, serial: r.begun}
	r.held++
	return r.held - 1
}

func (r *Reassembler) abandonOldest() {
	r.Abandoned++
	r.release(0)
}

func (r *Reassembler) release(i int) {
	free := r.slots[i]
	copy(r.slots[i:], r.slots[i+1:r.held])
	r.held--
	r.slots[r.held] = free
}

// add stores a fragment and reports whether it agrees with the others. An overlap
// spoils the datagram (RFC 5722), but a repeat of the same bytes does not.
func (d *partial) add(p *Packet) bool {
	end := p.Offset + len(p.Body)
	if d.sized && end > d.end || !p.More && end < d.end {
		return false
	}
	first, last, known := p.Offset/fragmentUnit, (end-1)/fragmentUnit, 0
	for unit := first; unit <= last; unit++ {
		known += int(d.units[unit/64] >> (unit % 64) & 1)
		d.units[unit/64] |= 1 << (unit % 64)
	}
	switch {
	case known == 0:
		d.received += copy(d.body[p.Offset:], p.Body)
	case known <= last-first || !bytes.Equal(d.body[p.Offset:end], p.Body):
		return false
	}
	d.end, d.sized = max(d.end, end), d.sized || !p.More
	if p.Offset == 0 {
		d.protocol, d.ttl = p.Protocol, p.TTL
	}
	return true
}
