package driver

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/mcnic/regmap"
)

// The longest frames that the mailboxes carry.
const (
	MaxSendLength    = regmap.TxMailboxMaxLength
	MaxReceiveLength = regmap.RxMailboxSize
)

const (
	// Without an interrupt, polls slow down from the one pause to the other.
	shortestPoll = 50 * time.Microsecond
	longestPoll  = 20 * time.Millisecond
	// An interrupt may not be wired, or a reset may have masked it, so a wait for one
	// ends by itself: rarely, since waking is most of an idle daemon's cost, but
	// often while frames come without it.
	trustedInterruptWait = time.Second
	doubtedInterruptWait = 100 * time.Millisecond
)

// Send queues a frame, without its FCS, for transmission. The core pads it to
// 60 bytes, and maps the destination MAC of IP multicast if that is all zero.
func (o *Owner) Send(frame []byte) error {
	if len(frame) == 0 || len(frame) > MaxSendLength {
		return fmt.Errorf("%w: a frame of %d bytes; the mailbox takes 1 to %d", ErrInvalid, len(frame), MaxSendLength)
	}
	o.sending.Lock()
	defer o.sending.Unlock()
	if _, err := o.await(regmap.StatusOffset, regmap.Status{TxBusy: true}.Encode(), ErrTimeout,
		"the last frame has not left the transmit mailbox; check the link"); err != nil {
		return err
	}
	w := writer{bus: o.bus}
	w.write(regmap.TxMailboxLengthOffset, uint32(len(frame)))
	for chunk := range slices.Chunk(frame, 4) {
		var word [4]byte
		copy(word[:], chunk)
		w.write(regmap.TxMailboxDataOffset, binary.LittleEndian.Uint32(word[:]))
	}
	if w.err != nil {
		return w.err
	}
	return flush(o.bus)
}

// receiver is what Receive keeps from call to call, so as not to allocate.
type receiver struct {
	mu         sync.Mutex // held while a frame is taken
	words      [MaxReceiveLength / 4]uint32
	spareTimer atomic.Pointer[time.Timer]
	doubted    atomic.Bool // the last frame that was waited for came without an interrupt
}

// Receive waits for the next IGMP or MLD frame, copies it to buffer and
// returns its length. A frame that does not fit is cut, with [io.ErrShortBuffer].
func (o *Owner) Receive(ctx context.Context, buffer []byte) (int, error) {
	interrupter, _ := o.bus.(Interrupter)
	interrupted, timedOut := false, false
	for pause := shortestPoll; ; pause = min(2*pause, longestPoll) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if length, err := o.takeFrame(buffer); length > 0 || err != nil {
			if interrupted || timedOut {
				o.rx.doubted.Store(timedOut)
			}
			return length, err
		}
		// An interrupt that brought no frame is another core's, and may stay raised.
		if interrupter == nil || interrupted {
			o.rx.sleep(ctx, pause)
			interrupted = false
			continue
		}
		start, wait := time.Now(), trustedInterruptWait
		if o.rx.doubted.Load() {
			wait = doubtedInterruptWait
		}
		if err := interrupter.WaitInterrupt(ctx, wait); err != nil {
			return 0, err
		}
		timedOut = time.Since(start) >= wait
		interrupted = !timedOut
	}
}

// takeFrame returns 0 when the mailbox is empty.
func (o *Owner) takeFrame(buffer []byte) (int, error) {
	o.rx.mu.Lock()
	defer o.rx.mu.Unlock()
	before, err := o.read(regmap.RxMailboxStatusOffset)
	status := regmap.DecodeRxMailboxStatus(before)
	if err != nil || !status.Valid {
		return 0, err
	}
	length := min(int(status.Length), len(buffer), MaxReceiveLength)
	words := o.rx.words[:(length+3)/4]
	if err := o.readWords(regmap.RxMailboxOffset, words); err != nil {
		return 0, err
	}
	// The words are not a frame if the card died or was reset under them.
	if after, err := o.read(regmap.RxMailboxStatusOffset); err != nil || after != before {
		return 0, err
	}
	w := writer{bus: o.bus}
	if w.write(regmap.RxMailboxPopOffset, 1); w.err != nil {
		return 0, w.err
	}
	for i := range length {
		buffer[i] = byte(words[i/4] >> (8 * (i % 4)))
	}
	if length < int(status.Length) {
		return length, fmt.Errorf("received a frame of %d bytes: %w", status.Length, io.ErrShortBuffer)
	}
	return length, nil
}

func (r *receiver) sleep(ctx context.Context, pause time.Duration) {
	timer := r.spareTimer.Swap(nil)
	if timer != nil {
		timer.Reset(pause)
	} else {
		timer = time.NewTimer(pause)
	}
	select {
	case <-timer.C:
	case <-ctx.Done():
		timer.Stop()
	}
	r.spareTimer.Store(timer)
}
