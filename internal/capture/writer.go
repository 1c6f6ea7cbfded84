package capture

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Writer writes Ethernet frames as pcap, with timestamps in nanoseconds so that
// none is rounded.
type Writer struct {
	buffer *bufio.Writer
	pcap   *pcapgo.Writer
}

// NewWriter starts a capture on w. Nothing is sure to reach w before Flush.
func NewWriter(w io.Writer) *Writer {
	buffer := bufio.NewWriterSize(w, 256<<10)
	pcap := pcapgo.NewWriterNanos(buffer)
	_ = pcap.WriteFileHeader(MaxFrame, layers.LinkTypeEthernet) // it fits the buffer, so it cannot fail
	return &Writer{buffer, pcap}
}

// Write adds a frame. A zero Time is written as the start of 1970, and a zero
// Length as that of Data.
func (w *Writer) Write(frame Frame) error {
	if frame.Time.IsZero() {
		frame.Time = time.Unix(0, 0)
	}
	if seconds := frame.Time.Unix(); seconds < 0 || seconds > math.MaxUint32 {
		return fmt.Errorf("pcap holds times from 1970 to 2106, and a frame is from the year %d; shift the capture with 'editcap -t'", frame.Time.UTC().Year())
	}
	return w.pcap.WritePacket(gopacket.CaptureInfo{
		Timestamp:     frame.Time,
		CaptureLength: min(len(frame.Data), MaxFrame),
		Length:        max(frame.Length, len(frame.Data)),
	}, frame.Data[:min(len(frame.Data), MaxFrame)])
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.buffer.Flush() }
