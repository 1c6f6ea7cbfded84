package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"time"
)

// samples have each length modulo 4, and one is shorter than it was on the wire.
var samples = []Frame{
	{Data: bytes.Repeat([]byte{1}, 60), Time: time.Unix(1700000000, 123456000), Length: 60},
	{Data: bytes.Repeat([]byte{2}, 61), Time: time.Unix(4000000000, 999999000), Length: 1514},
	{Data: []byte{}, Time: time.Unix(0, 0), Length: 0},
	{Data: bytes.Repeat([]byte{3}, 14), Time: time.Unix(1, 1000), Length: 14},
	{Data: bytes.Repeat([]byte{4}, 63), Time: time.Unix(2, 0), Length: 63},
}

// builder lays out capture files in one byte order.
type builder struct{ order binary.ByteOrder }

var little, big = builder{binary.LittleEndian}, builder{binary.BigEndian}

// pack encodes fields; a plain int takes 32 bits.
func (b builder) pack(fields ...any) (packed []byte) {
	for _, field := range fields {
		if number, ok := field.(int); ok {
			field = uint32(number)
		}
		var err error
		if packed, err = binary.Append(packed, b.order, field); err != nil {
			panic(err)
		}
	}
	return packed
}

func (b builder) pcap(magic uint32, link int, frames ...Frame) []byte {
	file := b.pack(magic, uint16(2), uint16(4), 0, 0, 65535, link)
	for _, frame := range frames {
		fraction := frame.Time.Nanosecond()
		if magic == pcapMicroseconds {
			fraction /= 1000
		}
		file = append(file, b.pack(uint32(frame.Time.Unix()), fraction, len(frame.Data), frame.Length, frame.Data)...)
	}
	return file
}

func padded(data []byte) []byte { return slices.Concat(data, make([]byte, -len(data)&3)) }

func (b builder) block(kind int, fields ...any) []byte {
	body := padded(b.pack(fields...))
	return b.pack(kind, len(body)+12, body, len(body)+12)
}

func (b builder) section() []byte {
	return b.block(blockSection, byteOrderMagic, uint16(1), uint16(0), int64(-1))
}

func (b builder) option(code uint16, value any) []byte {
	packed := b.pack(value)
	return b.pack(code, uint16(len(packed)), padded(packed))
}

func (b builder) iface(link uint16, options ...[]byte) []byte {
	return b.block(blockInterface, link, uint16(0), 0, slices.Concat(options...))
}

func (b builder) packet(id int, ticks uint64, frame Frame) []byte {
	return b.block(blockEnhancedPacket, id, uint32(ticks>>32), uint32(ticks), len(frame.Data), frame.Length,
		padded(frame.Data), b.option(1, []byte("a comment")))
}

// pcapng puts frames on the second of two interfaces, among blocks that mean nothing to us.
func (b builder) pcapng(frames ...Frame) []byte {
	file := slices.Concat(b.section(), b.iface(105), b.block(4, 0), b.iface(1, b.option(2, []byte("eth0x")), b.option(optionResolution, byte(9))))
	for _, frame := range frames {
		file = append(file, b.packet(1, uint64(frame.Time.UnixNano()), frame)...)
	}
	return append(file, b.block(5, 0, 0, 0)...)
}

func zipped(content []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	if _, err := w.Write(content); err != nil || w.Close() != nil {
		panic("gzip failed")
	}
	return file.Bytes()
}

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// sampleFiles returns samples in every kind of file.
func sampleFiles() map[string][]byte {
	return map[string][]byte{
		"pcap":                 little.pcap(pcapMicroseconds, 1, samples...),
		"pcap, big-endian":     big.pcap(pcapMicroseconds, 1, samples...),
		"pcap, nanoseconds":    little.pcap(pcapNanoseconds, 1, samples...),
		"pcap, both, with FCS": big.pcap(pcapNanoseconds, 0x24000001, samples...),
		"pcap joined with cat": slices.Concat(little.pcap(pcapMicroseconds, 1, samples[:2]...), big.pcap(pcapNanoseconds, 1, samples[2:]...)),
		"pcapng":               little.pcapng(samples...),
		"pcapng, two sections": slices.Concat(big.pcapng(samples[:2]...), little.pcapng(samples[2:]...)),
		"pcap.gz":              zipped(little.pcap(pcapMicroseconds, 1, samples...)),
		"pcapng.gz, two parts": slices.Concat(zipped(big.pcapng(samples[:1]...)), zipped(big.pcapng(samples[1:]...))),
	}
}

// readAll returns the frames up to the end or the first error.
func readAll(content io.Reader) (frames []Frame, warnings []string, err error) {
	r, err := Open("-", content)
	for err == nil {
		var frame Frame
		if frame, err = r.Next(); err == nil {
			frame.Data = append([]byte{}, frame.Data...)
			frames = append(frames, frame)
		} else if errors.Is(err, io.EOF) {
			return frames, r.Warnings(), nil
		}
	}
	return frames, nil, err
}
