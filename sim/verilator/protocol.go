package verilator

import "encoding/binary"

// The socket protocol; harness/protocol.h is its other half and describes each
// message. A message is a 32-bit kind, a 32-bit length and that many bytes.
const (
	protocolMagic   = 0x6d697363 // "csim"
	protocolVersion = 1
	headerBytes     = 8
	maxBurstWords   = 1024 // other connections wait for a burst, the daemon's kick among them
	maxFrameBytes   = 256 << 10
	maxQueueBytes   = 256 << 20
	maxMessageBytes = 2*maxQueueBytes + 1<<20 // the output of both streams
)

var wireOrder = binary.LittleEndian

type request uint32

const (
	requestWrite request = iota + 1
	requestRead
	requestSync
	requestWriteStrobed
	requestFrame
	requestRepeat
	requestCollect
	requestPace
	requestStep
	requestAdvanceTime
	requestReset
	requestInterruptLevel
	requestArmInterrupt
	requestSelectPort
)

type event uint32

const (
	eventHello event = iota + 1
	eventReply
	eventInterrupt
	eventBusy
	eventFault
)

// appendRequest encodes a request whose payload is words followed by tail.
func appendRequest(buffer []byte, kind request, tail []byte, words ...uint32) []byte {
	buffer = wireOrder.AppendUint32(buffer, uint32(kind))
	buffer = wireOrder.AppendUint32(buffer, uint32(4*len(words)+len(tail)))
	for _, word := range words {
		buffer = wireOrder.AppendUint32(buffer, word)
	}
	return append(buffer, tail...)
}

// decoder reads a reply. Past the end it yields zeros and sets short.
type decoder struct {
	rest  []byte
	short bool
}

func (d *decoder) bytes(count uint32) []byte {
	if uint64(count) > uint64(len(d.rest)) {
		d.rest, d.short = nil, true
		return nil
	}
	taken := d.rest[:count:count]
	d.rest = d.rest[count:]
	return taken
}

func (d *decoder) uint32() uint32 {
	if word := d.bytes(4); len(word) == 4 {
		return wireOrder.Uint32(word)
	}
	return 0
}

func (d *decoder) uint64() uint64 {
	low := d.uint32()
	return uint64(d.uint32())<<32 | uint64(low)
}
