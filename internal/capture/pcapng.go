package capture

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"time"
)

// The layout is that of draft-ietf-opsawg-pcapng.
const (
	sectionMagic   = "\n\r\r\n"
	byteOrderMagic = 0x1a2b3c4d

	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6

	optionEnd        = 0
	optionResolution = 9
	optionOffset     = 14

	blockFraming  = 12        // type and length before the body, length again after it
	maxSkipped    = 128 << 20 // bytes in a block that is not parsed
	maxInterfaces = 1 << 16
)

// pcapng reads the block-structured format.
type pcapng struct {
	input      input
	order      binary.ByteOrder
	interfaces []captureInterface // of the current section
}

type captureInterface struct {
	link           linkType
	snapLength     uint32
	ticksPerSecond uint64
	offsetSeconds  int64
}

func newPcapng(in input) (*pcapng, error) {
	p := &pcapng{input: in}
	_, body, err := p.readBlock()
	if err == nil {
		err = p.startSection(body)
	}
	return p, err
}

func (p *pcapng) next() (Frame, linkType, error) {
	for {
		kind, body, err := p.readBlock()
		switch {
		case err != nil:
		case kind == blockSection:
			err = p.startSection(body)
		case kind == blockInterface:
			err = p.addInterface(body)
		case kind == blockSimplePacket:
			return p.simplePacket(body)
		case kind == blockEnhancedPacket:
			return p.packet(p.order.Uint32(body), body)
		case kind == blockObsoletePacket:
			return p.packet(uint32(p.order.Uint16(body)), body)
		}
		if err != nil {
			return Frame{}, 0, err
		}
	}
}

// fixedPart is the least size of a block's body, and 0 for a kind that we skip.
func fixedPart(kind uint32) uint32 {
	switch kind {
	case blockSection:
		return 16
	case blockInterface:
		return 8
	case blockSimplePacket:
		return 4
	case blockEnhancedPacket, blockObsoletePacket:
		return 20
	}
	return 0
}

// readBlock returns the next block, whose body holds at least its fixed part.
func (p *pcapng) readBlock() (kind uint32, body []byte, err error) {
	head, err := p.input.peek(blockFraming)
	if err != nil {
		return 0, nil, err
	}
	if string(head[:4]) == sectionMagic {
		switch {
		case binary.LittleEndian.Uint32(head[8:]) == byteOrderMagic:
			p.order = binary.LittleEndian
		case binary.BigEndian.Uint32(head[8:]) == byteOrderMagic:
			p.order = binary.BigEndian
		default:
			return 0, nil, damaged("a section has no byte-order mark")
		}
	}
	kind, length := p.order.Uint32(head), p.order.Uint32(head[4:])
	fixed := fixedPart(kind)
	if length%4 != 0 || length < blockFraming+fixed || length > maxSkipped || fixed > 0 && length > bufferSize {
		return 0, nil, damaged("a block of type %#x claims %d bytes", kind, length)
	}
	if fixed == 0 {
		return kind, nil, p.input.skip(int(length))
	}
	block, err := p.input.take(int(length))
	if err != nil {
		return 0, nil, err
	}
	if again := p.order.Uint32(block[length-4:]); again != length {
		return 0, nil, damaged("a block starts with the length %d and ends with %d", length, again)
	}
	return kind, block[8 : length-4], nil
}

func (p *pcapng) startSection(body []byte) error {
	if major := p.order.Uint16(body[4:]); major != 1 {
		return fmt.Errorf("pcapng version %d is not known; convert the file with 'editcap -F pcap'", major)
	}
	p.interfaces = p.interfaces[:0]
	return nil
}

func (p *pcapng) addInterface(body []byte) error {
	if len(p.interfaces) == maxInterfaces {
		return damaged("a section has more than %d interfaces", maxInterfaces)
	}
	added := captureInterface{link: linkType(p.order.Uint16(body)), snapLength: p.order.Uint32(body[4:]), ticksPerSecond: 1e6}
	for options := body[8:]; len(options) > 0 && p.order.Uint16(options) != optionEnd; {
		code, length := p.order.Uint16(options), int(p.order.Uint16(options[2:]))
		value := options[4:]
		switch {
		case length > len(value):
			return damaged("an interface's option overruns its block")
		case code == optionResolution && length == 1:
			if added.ticksPerSecond = ticksPerSecond(value[0]); added.ticksPerSecond == 0 {
				return damaged("an interface has the timestamp resolution %#x", value[0])
			}
		case code == optionOffset && length == 8:
			added.offsetSeconds = int64(p.order.Uint64(value))
		}
		options = value[(length+3)&^3:]
	}
	p.interfaces = append(p.interfaces, added)
	return nil
}

// ticksPerSecond decodes if_tsresol. It is 0 if the result does not fit.
func ticksPerSecond(resolution byte) uint64 {
	const binaryFlag, largestPowerOfTen = 0x80, 19
	if resolution&binaryFlag != 0 {
		return 1 << (resolution &^ binaryFlag)
	}
	if resolution > largestPowerOfTen {
		return 0
	}
	ticks := uint64(1)
	for range resolution {
		ticks *= 10
	}
	return ticks
}

// source returns a packet's interface. Only now is a link type refused: an
// interface that captured nothing does no harm.
func (p *pcapng) source(id uint32) (*captureInterface, error) {
	if id >= uint32(len(p.interfaces)) {
		return nil, damaged("a packet is from interface %d, which is not described", id)
	}
	return &p.interfaces[id], p.interfaces[id].link.check()
}

func (p *pcapng) packet(id uint32, body []byte) (Frame, linkType, error) {
	source, err := p.source(id)
	if err != nil {
		return Frame{}, 0, err
	}
	data, err := packetData(body[20:], p.order.Uint32(body[12:]))
	ticks := uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
	return Frame{Data: data, Time: source.time(ticks), Length: wireLength(p.order.Uint32(body[16:]))}, source.link, err
}

// simplePacket reads the block that has neither a timestamp nor a captured length.
func (p *pcapng) simplePacket(body []byte) (Frame, linkType, error) {
	source, err := p.source(0)
	if err != nil {
		return Frame{}, 0, err
	}
	length := p.order.Uint32(body)
	captured := length
	if source.snapLength != 0 {
		captured = min(length, source.snapLength)
	}
	data, err := packetData(body[4:], captured)
	return Frame{Data: data, Time: time.Unix(0, 0), Length: wireLength(length)}, source.link, err
}

func packetData(rest []byte, captured uint32) ([]byte, error) {
	if captured > uint32(len(rest)) {
		return nil, damaged("a packet claims %d captured bytes, and its block holds %d", captured, len(rest))
	}
	return rest[:captured:captured], checkCaptured(captured)
}

func (c *captureInterface) time(ticks uint64) time.Time {
	high, low := bits.Mul64(ticks%c.ticksPerSecond, uint64(time.Second))
	nanoseconds, _ := bits.Div64(high, low, c.ticksPerSecond)
	return time.Unix(int64(ticks/c.ticksPerSecond)+c.offsetSeconds, int64(nanoseconds))
}
