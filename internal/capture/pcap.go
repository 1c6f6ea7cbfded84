package capture

import (
	"encoding/binary"
	"fmt"
	"time"
)

// The layout is that of draft-ietf-opsawg-pcap.
const (
	pcapMicroseconds = 0xa1b2c3d4
	pcapNanoseconds  = 0xa1b23c4d
	pcapFileHeader   = 24
	pcapRecordHeader = 16
)

// pcap reads the classic format.
type pcap struct {
	input input
	order binary.ByteOrder
	tick  int64 // nanoseconds in a unit of a timestamp's fraction
	link  linkType
}

func isPcapMagic(magic []byte) bool {
	return isPcapMagicIn(binary.LittleEndian, magic) || isPcapMagicIn(binary.BigEndian, magic)
}

func isPcapMagicIn(order binary.ByteOrder, magic []byte) bool {
	word := order.Uint32(magic)
	return word == pcapMicroseconds || word == pcapNanoseconds
}

func newPcap(in input) (*pcap, error) {
	p := &pcap{input: in}
	return p, p.readFileHeader()
}

func (p *pcap) readFileHeader() error {
	header, err := p.input.take(pcapFileHeader)
	if err != nil {
		return err
	}
	p.order = binary.LittleEndian
	if isPcapMagicIn(binary.BigEndian, header) {
		p.order = binary.BigEndian
	}
	p.tick = 1
	if p.order.Uint32(header) == pcapMicroseconds {
		p.tick = int64(time.Microsecond)
	}
	if major := p.order.Uint16(header[4:]); major != 2 {
		return fmt.Errorf("pcap version %d is not known; convert the file with 'editcap -F pcap'", major)
	}
	// The upper half of the word tells of a frame check sequence, which stays in the frame.
	p.link = linkType(p.order.Uint32(header[20:]))
	return p.link.check()
}

func (p *pcap) next() (Frame, linkType, error) {
	header, err := p.input.peek(pcapRecordHeader)
	// Files joined with cat have a file header, which reads as an empty packet, in their midst.
	for err == nil && p.order.Uint32(header[8:]) == 0 && isPcapMagic(header) {
		if err = p.readFileHeader(); err == nil {
			header, err = p.input.peek(pcapRecordHeader)
		}
	}
	if err != nil {
		return Frame{}, 0, err
	}
	captured := p.order.Uint32(header[8:])
	if err := checkCaptured(captured); err != nil {
		return Frame{}, 0, err
	}
	record, err := p.input.take(pcapRecordHeader + int(captured))
	if err != nil {
		return Frame{}, 0, err
	}
	return Frame{
		Data:   record[pcapRecordHeader:len(record):len(record)],
		Time:   time.Unix(int64(p.order.Uint32(record)), int64(p.order.Uint32(record[4:]))*p.tick),
		Length: wireLength(p.order.Uint32(record[12:])),
	}, p.link, nil
}
