package linuxlink

import (
	"cmp"
	"encoding/binary"

	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

const (
	// offloadHeaderLen is the size of struct virtio_net_hdr, in which the kernel
	// says what work on a frame was left for hardware that it never met.
	offloadHeaderLen = 10
	udpHeaderLen     = 8
)

// finishOffloads gives r the packet in frame as it would have been on a wire. Over
// veth and the like, a checksum holds only the pseudo-header's sum, and a batch
// of UDP datagrams is still in one piece. It changes frame.
func finishOffloads(header, frame []byte, r hostside.Receiver) {
	packet := frame[ethernetHeaderLen:]
	if header[0]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 {
		r.Receive(packet)
		return
	}
	segmentSize := int(binary.NativeEndian.Uint16(header[4:]))
	start := int(binary.NativeEndian.Uint16(header[6:])) - ethernetHeaderLen
	field := start + int(binary.NativeEndian.Uint16(header[8:]))
	switch {
	case start < 20 || field+2 > len(packet):
		r.Receive(packet) // for the host to count as damaged
	case header[1] == unix.VIRTIO_NET_HDR_GSO_UDP_L4 && segmentSize > 0 && field+2 == start+udpHeaderLen:
		splitUDP(packet, start, segmentSize, r)
	default:
		finishChecksum(packet, start, field)
		r.Receive(packet)
	}
}

func finishChecksum(packet []byte, start, field int) {
	be.PutUint16(packet[field:], cmp.Or(wire.Checksum(0, packet[start:]), 0xffff))
}

// splitUDP delivers each segment of a batch whose UDP header is at udp. It works in
// place, by moving the headers up to each segment in turn.
func splitUDP(batch []byte, udp, segmentSize int, r hostside.Receiver) {
	headers := udp + udpHeaderLen
	isIPv4 := batch[0]>>4 == 4
	for {
		packet := batch[:min(len(batch), headers+segmentSize)]
		var addrs []byte
		if isIPv4 {
			be.PutUint16(packet[2:], uint16(len(packet)))
			be.PutUint16(packet[10:], 0)
			be.PutUint16(packet[10:], wire.Checksum(0, packet[:udp]))
			addrs = packet[12:20]
		} else {
			be.PutUint16(packet[4:], uint16(len(packet)-40))
			addrs = packet[8:min(40, udp)]
		}
		length := len(packet) - udp
		be.PutUint16(packet[udp+4:], uint16(length))
		be.PutUint16(packet[udp+6:], ^wire.Checksum(uint64(unix.IPPROTO_UDP+length), addrs))
		finishChecksum(packet, udp, udp+6)
		r.Receive(packet)
		if len(packet) == len(batch) {
			return
		}
		copy(batch[segmentSize:], batch[:headers])
		batch = batch[segmentSize:]
	}
}
