// Package flow sends numbered datagrams at a rate, and measures the rate and loss
// of what arrives.
package flow

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"
)

// A payload starts with magic, a number that tells one run of the sender from the
// next, and a sequence number from 0, both big-endian. The rest is zero.
const (
	magic          = "mcnc"
	runOffset      = 4
	sequenceOffset = 8
	// MinSize is the size of the smallest payload.
	MinSize = 16
)

// Limits end a run, at whichever comes first. Zero is no limit.
type Limits struct {
	Count    uint64
	Duration time.Duration
}

func (l Limits) apply(ctx context.Context) (context.Context, context.CancelFunc) {
	if l.Duration == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, l.Duration)
}

// Volume is an amount of UDP payload, and its rate from the first datagram to the last.
type Volume struct {
	Datagrams          uint64  `json:"datagrams"`
	Bytes              uint64  `json:"bytes"`
	Seconds            float64 `json:"seconds"`
	DatagramsPerSecond float64 `json:"datagrams_per_second"`
	BitsPerSecond      float64 `json:"bits_per_second"`

	first time.Time
}

func (v *Volume) add(now time.Time, size int) {
	if v.Datagrams == 0 {
		v.first = now
	}
	v.Datagrams++
	v.Bytes += uint64(size)
	if v.Seconds = now.Sub(v.first).Seconds(); v.Seconds > 0 {
		v.DatagramsPerSecond = float64(v.Datagrams-1) / v.Seconds
		v.BitsPerSecond = v.DatagramsPerSecond * 8 * float64(v.Bytes) / float64(v.Datagrams)
	}
}

// A Plan says what to send.
type Plan struct {
	To   netip.AddrPort
	Size int     // at least MinSize
	Rate float64 // datagrams a second; 0 is as fast as they go
	Limits
}

// A Writer sends datagrams, as a hostside.PacketConn does.
type Writer interface {
	WriteDatagram(b []byte, to netip.AddrPort) (int, error)
}

// Send carries out the plan until a limit is reached, ctx ends, or a write fails.
func Send(ctx context.Context, w Writer, plan Plan) (sent Volume, err error) {
	ctx, cancel := plan.apply(ctx)
	defer cancel()
	payload := make([]byte, plan.Size)
	copy(payload, magic)
	binary.BigEndian.PutUint32(payload[runOffset:], rand.Uint32())
	pause := time.NewTimer(0)
	defer pause.Stop()
	for ctx.Err() == nil && (plan.Count == 0 || sent.Datagrams < plan.Count) {
		// Each has its time from the start, so that late ones do not lower the rate.
		if plan.Rate > 0 && sent.Datagrams > 0 {
			if early := float64(sent.Datagrams)/plan.Rate - time.Since(sent.first).Seconds(); early > 0 {
				pause.Reset(time.Duration(min(early, 60)*float64(time.Second)) + 1)
				select {
				case <-ctx.Done():
				case <-pause.C:
				}
				continue
			}
		}
		binary.BigEndian.PutUint64(payload[sequenceOffset:], sent.Datagrams)
		if _, err := w.WriteDatagram(payload, plan.To); err != nil {
			return sent, err
		}
		sent.add(time.Now(), plan.Size)
	}
	return sent, nil
}
