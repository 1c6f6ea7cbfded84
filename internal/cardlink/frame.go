package cardlink

import (
	"encoding/binary"

	"example.com/mcnic/driver"
)

const (
	typeIPv4        = 0x0800
	typeIPv6        = 0x86dd
	typeCustomerTag = 0x8100
	typeServiceTag  = 0x88a8

	typeOffset = 12
	tagSize    = 4
	vlanMask   = 0x0fff

	// controlMTU is the longest packet that fits the mailbox behind a tagged header.
	controlMTU = driver.MaxSendLength - (typeOffset + tagSize + 2)
)

// appendFrame leaves the destination zero, for the core's mapper to fill in.
func appendFrame(frame []byte, source [6]byte, vlan uint16, packet []byte) []byte {
	frame = append(append(frame, 0, 0, 0, 0, 0, 0), source[:]...)
	if vlan != 0 {
		frame = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(frame, typeCustomerTag), vlan)
	}
	etherType := uint16(typeIPv4)
	if packet[0]>>4 == 6 {
		etherType = typeIPv6
	}
	return append(binary.BigEndian.AppendUint16(frame, etherType), packet...)
}

// parseFrame returns no packet for a frame with two tags: that belongs to an
// inner VLAN, where the host is not.
func parseFrame(frame []byte) (source [6]byte, vlan uint16, packet []byte) {
	if len(frame) <= typeOffset+tagSize+2 {
		return source, 0, nil
	}
	source, rest := [6]byte(frame[6:]), frame[typeOffset:]
	if first := binary.BigEndian.Uint16(rest); first == typeCustomerTag || first == typeServiceTag {
		vlan, rest = binary.BigEndian.Uint16(rest[2:])&vlanMask, rest[tagSize:]
	}
	if etherType := binary.BigEndian.Uint16(rest); etherType == typeIPv4 || etherType == typeIPv6 {
		packet = rest[2:]
	}
	return source, vlan, packet
}
