// Package capture streams Ethernet frames out of pcap and pcapng files, and
// writes them as pcap.
//
// The readers are our own because pcapgo's take lengths from the file on trust,
// keep name records for ever and misread binary timestamp resolutions.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

const (
	// MaxFrame is the most bytes of one packet that a capture may hold. libpcap
	// and Wireshark have the same limit.
	MaxFrame = 262144

	// bufferSize holds any record that is parsed, so none is copied.
	bufferSize = 1 << 20

	gzipMagic = "\x1f\x8b"
)

// Frame is an Ethernet frame of a capture.
type Frame struct {
	Data   []byte // what was captured, which may be nothing
	Time   time.Time
	Length int // on the wire; at least len(Data)
}

// format reads the packets of one kind of file, each with its link type.
type format interface {
	next() (Frame, linkType, error)
}

// Reader reads a capture in constant memory.
type Reader struct {
	name     string
	file     *os.File // when Open opened it
	raw      countingReader
	total    int64
	input    input
	format   format
	built    []byte // the last frame whose Ethernet header we made
	frames   int64
	warnings []string
	err      error
}

// Open opens the capture at path, or stdin if path is "-". It is pcap or pcapng, gzipped or not.
func Open(path string, stdin io.Reader) (*Reader, error) {
	if path == "-" {
		return newReader("standard input", stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := newReader(path, file)
	if err != nil {
		file.Close()
		return nil, err
	}
	r.file = file
	return r, nil
}

func newReader(name string, content io.Reader) (*Reader, error) {
	r := &Reader{name: name, raw: countingReader{Reader: content}}
	if file, ok := content.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			r.total = info.Size()
		}
	}
	if err := r.start(); err != nil {
		if errors.Is(err, io.EOF) {
			err = errors.New("it is empty; give a pcap or pcapng capture")
		} else if errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("it ends before a capture's header does; give a whole pcap or pcapng file")
		}
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}

// start undoes any compression and reads the file's header.
func (r *Reader) start() error {
	r.input = input{bufio.NewReaderSize(&r.raw, bufferSize)}
	magic, err := r.input.peek(4)
	if err == nil && string(magic[:2]) == gzipMagic {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(r.input.Reader); err == nil {
			r.input = input{bufio.NewReaderSize(unzipped, bufferSize)}
			magic, err = r.input.peek(4)
		}
	}
	switch {
	case err != nil:
	case string(magic) == sectionMagic:
		r.format, err = newPcapng(r.input)
	case isPcapMagic(magic):
		r.format, err = newPcap(r.input)
	default:
		err = foreignFormat(magic)
	}
	return err
}

func foreignFormat(magic []byte) error {
	for prefix, tool := range map[string]string{
		"\x28\xb5\x2f\xfd": "zstd", "\xfd7zX": "xz", "BZh": "bzip2", "\x04\x22\x4d\x18": "lz4",
	} {
		if bytes.HasPrefix(magic, []byte(prefix)) {
			return fmt.Errorf("it is compressed with %s, and only gzip is read; pipe it through '%s -dc' and name the file -", tool, tool)
		}
	}
	switch start := string(magic); {
	case start == "PK\x03\x04":
		return errors.New("it is a zip archive; unpack the capture first")
	case start[:2] == gzipMagic:
		return errors.New("it is gzipped twice; pipe it through 'gzip -dc' and name the file -")
	case start[:2] == "\xff\xfe", start == "\r\n\r\r":
		return errors.New("it is text, or a capture that was saved as text, as PowerShell's > does; write the capture with -w, and copy it as binary")
	}
	return fmt.Errorf("it is not a pcap or pcapng capture (it starts with %q); 'editcap -F pcap' converts other formats", magic)
}

// Next returns the next frame, whose Data is valid until the next call. At the
// end it returns io.EOF, also when the capture is cut off: see Warnings.
func (r *Reader) Next() (Frame, error) {
	if r.err != nil {
		return Frame{}, r.err
	}
	frame, link, err := r.format.next()
	if err != nil {
		r.err = r.explain(err)
		return Frame{}, r.err
	}
	r.frames++
	frame.Length = max(frame.Length, len(frame.Data))
	if link != linkEthernet {
		var replaced int
		r.built, replaced = toEthernet(r.built[:0], link, frame.Data)
		frame.Length += ethernetHeader - replaced
		frame.Data = r.built[:min(len(r.built), MaxFrame)]
	}
	return frame, nil
}

// explain turns a format's error into the one that Next returns.
func (r *Reader) explain(err error) error {
	switch {
	case errors.Is(err, io.EOF):
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.warnings = append(r.warnings, fmt.Sprintf("%s is cut off; its %d whole packets were read", r.name, r.frames))
	case errors.Is(err, gzip.ErrHeader):
		r.warnings = append(r.warnings, fmt.Sprintf("%s has other data after its gzip stream; the %d packets before it were read", r.name, r.frames))
	default:
		return fmt.Errorf("%s: packet %d: %w", r.name, r.frames+1, err)
	}
	return io.EOF
}

// Warnings tells, once Next has returned io.EOF, what was amiss with the capture.
func (r *Reader) Warnings() []string { return r.warnings }

// Progress returns the bytes taken from the file so far, and the file's size,
// or 0 if that is unknown.
func (r *Reader) Progress() (done, total int64) { return r.raw.count, r.total }

// Close closes the file, if Open opened one.
func (r *Reader) Close() error {
	if r.file == nil {
		return nil
	}
	return r.file.Close()
}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// input hands out bytes in place. They stay valid until its next use.
type input struct{ *bufio.Reader }

// peek returns the next n bytes; the error is io.EOF only if there are none at all.
func (in input) peek(n int) ([]byte, error) {
	data, err := in.Peek(n)
	if len(data) > 0 && errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}

// take is peek, and moves past the bytes.
func (in input) take(n int) ([]byte, error) {
	data, err := in.peek(n)
	if err == nil {
		err = in.skip(n)
	}
	return data, err
}

func (in input) skip(n int) error {
	_, err := in.Discard(n)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// damaged is the error for a structure that cannot be right.
func damaged(format string, args ...any) error {
	return fmt.Errorf("the capture is damaged: %s; 'editcap' keeps the packets before the damage", fmt.Sprintf(format, args...))
}

func checkCaptured(length uint32) error {
	if length > MaxFrame {
		return damaged("a packet claims %d captured bytes, and the limit is %d", length, MaxFrame)
	}
	return nil
}

// wireLength keeps a length from the file within any platform's int.
func wireLength(length uint32) int { return int(min(length, 1<<31-1-ethernetHeader)) }
