// Package msglog records a daemon's IGMP and MLD: decoded in its log, and as
// frames in a pcap file. A slow disk or reader costs records, never a message.
package msglog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/groupmac"
)

const (
	// maxFileSize is where a capture ends, so that a flood cannot fill the disk.
	maxFileSize = 1 << 30
	// queueLength is how many records may wait. It holds the reports of 100,000 groups.
	queueLength = 4096
	// closeTimeout bounds the wait for a reader that has stopped.
	closeTimeout = 5 * time.Second
)

// A Recorder takes messages and frames from any goroutine, and never blocks.
type Recorder struct {
	log   *slog.Logger
	queue chan func()
	lost  atomic.Uint64
	stop  chan struct{}
	done  chan struct{} // nil before Begin

	// The rest belongs to the goroutine that empties the queue.
	file *os.File
	pcap *capture.Writer // nil when there is no file, or no more is written to it
	room int
}

// New returns a Recorder with no capture. It only queues until Begin.
func New(log *slog.Logger) *Recorder {
	return &Recorder{log: log, queue: make(chan func(), queueLength), stop: make(chan struct{}), room: maxFileSize}
}

// Open names the capture. It refuses a file that is anything but an earlier
// capture, and leaves that as it is until Begin.
func (r *Recorder) Open(path string) (err error) {
	// Without O_NONBLOCK a FIFO with no reader would hold the daemon's start up.
	if r.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|syscall.O_NONBLOCK, 0o640); errors.Is(err, syscall.ENXIO) {
		return fmt.Errorf("pcap: nothing reads %s; start its reader first", path)
	} else if err != nil {
		return fmt.Errorf("pcap: %w; name a file that this user may write", err)
	}
	if info, err := r.file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		earlier, err := capture.Open(path, nil)
		if err != nil {
			return fmt.Errorf("pcap: %s is there already and is not a capture; name another file", path)
		}
		return earlier.Close()
	}
	return nil
}

// Begin empties the capture and starts to write, with what has been queued so
// far. It is for when the daemon has started: one that is refused must not
// destroy the capture of the one that runs.
func (r *Recorder) Begin() {
	if r.file != nil {
		_ = r.file.Truncate(0) // a FIFO has no length
		r.pcap = capture.NewWriter(r.file)
	}
	r.done = make(chan struct{})
	go r.run()
}

func (r *Recorder) run() {
	defer close(r.done)
	for {
		if len(r.queue) == 0 {
			r.rest()
		}
		select {
		case record := <-r.queue:
			record()
		case <-r.stop:
			for range len(r.queue) {
				(<-r.queue)()
			}
			r.rest()
			return
		}
	}
}

// rest leaves the file whole, and owns up to any gap.
func (r *Recorder) rest() {
	if r.pcap != nil {
		r.endCapture(r.pcap.Flush())
	}
	if lost := r.lost.Swap(0); lost > 0 {
		r.log.Warn("messages came faster than they could be recorded; the daemon itself missed none of them", "unrecorded", lost)
	}
}

func (r *Recorder) endCapture(cause error) {
	if cause != nil {
		_ = r.pcap.Flush() // the cause may be that it fails
		r.pcap = nil
		r.log.Error("the capture has ended; restart the daemon for another", "file", r.file.Name(), "cause", cause)
	}
}

func (r *Recorder) enqueue(record func()) {
	select {
	case r.queue <- record:
	default:
		r.lost.Add(1)
	}
}

// Message logs a message of one VLAN.
func (r *Recorder) Message(vlan uint16, m hostside.Message) {
	m.Packet = slices.Clone(m.Packet)
	r.enqueue(func() {
		record := slog.NewRecord(m.Time, slog.LevelInfo, m.String(), 0)
		record.Add("vlan", vlan)
		_ = r.log.Handler().Handle(context.Background(), record) // there is nowhere else to tell
	})
}

// Frame adds a frame of either mailbox to the capture.
func (r *Recorder) Frame(data []byte) {
	frame := capture.Frame{Data: slices.Clone(data), Time: time.Now()}
	r.enqueue(func() {
		const recordHeader = 16
		if r.pcap == nil {
			return
		}
		if r.room -= recordHeader + len(frame.Data); r.room < 0 {
			r.endCapture(fmt.Errorf("it has reached %d MiB", maxFileSize>>20))
			return
		}
		mapDestination(frame.Data)
		r.endCapture(r.pcap.Write(frame))
	})
}

// mapDestination does to a copy what the core's mapper does to the frame.
func mapDestination(frame []byte) {
	if len(frame) < 6 || [6]byte(frame) != [6]byte{} {
		return
	}
	if ip := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy).NetworkLayer(); ip != nil {
		if group, _ := netip.AddrFromSlice(ip.NetworkFlow().Dst().Raw()); group.IsMulticast() {
			mac := groupmac.Of(group)
			copy(frame, mac[:])
		}
	}
}

// Close writes out what is queued, if Begin was called, and closes the capture.
func (r *Recorder) Close() {
	close(r.stop)
	if r.done != nil {
		select {
		case <-r.done:
		case <-time.After(closeTimeout):
		}
	}
	if r.file != nil {
		_ = r.file.Close() // a failed write has been logged
	}
}
