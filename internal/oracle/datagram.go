package oracle

import (
	"encoding/binary"
	"net/netip"
)

// Sender is the source MAC of the frames that a Datagram gives.
var Sender = MAC{0x02, 0, 0, 0, 0, 0x99}

// Tag is a VLAN tag.
type Tag struct {
	Service bool   // 0x88a8 rather than 0x8100
	Control uint16 // priority, drop eligibility and the 12-bit ID
}

// Datagram describes a frame. The core checks no checksum, so none is filled in.
type Datagram struct {
	Source, Group netip.Addr
	Tags          []Tag
	// Type makes the frame IGMP, or ICMPv6 behind a hop-by-hop header, of that type. Zero is UDP.
	Type uint8
	// Options is the extra length of the IPv4 header in words, or of the
	// hop-by-hop header in units of 8 bytes.
	Options int
	// Length is the frame's, if that is more than its headers take.
	Length int
}

// To describes a minimum-size UDP frame for a group.
func To(key Key, source netip.Addr) Datagram {
	d := Datagram{Source: source, Group: key.Group, Length: 60}
	if key.VLAN != 0 {
		d.Tags = []Tag{{Control: key.VLAN}}
	}
	return d
}

// Frame returns the bytes, addressed to the group's MAC.
func (d Datagram) Frame() []byte {
	destination := GroupMAC(d.Group)
	frame := append(destination[:], Sender[:]...)
	for _, tag := range d.Tags {
		tagType := uint16(typeCustomerTag)
		if tag.Service {
			tagType = typeServiceTag
		}
		frame = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(frame, tagType), tag.Control)
	}
	if d.Group.Is4() {
		frame = d.appendIPv4(binary.BigEndian.AppendUint16(frame, typeIPv4))
	} else {
		frame = d.appendIPv6(binary.BigEndian.AppendUint16(frame, typeIPv6))
	}
	const upperHeaderBytes = 8
	frame = append(frame, d.Type)
	for end := max(d.Length, len(frame)+upperHeaderBytes-1); len(frame) < end; {
		frame = append(frame, byte(len(frame)*7+len(frame)>>8)) // no two beats alike
	}
	return frame
}

func (d Datagram) appendIPv4(frame []byte) []byte {
	protocol := byte(protocolUDP)
	if d.Type != 0 {
		protocol = protocolIGMP
	}
	length := max(d.Length-len(frame), ipv4Bytes+4*d.Options+8)
	frame = append(frame, 0x45+byte(d.Options), 0, byte(length>>8), byte(length), 0, 0, 0, 0, 1, protocol, 0, 0)
	frame = append(append(frame, d.Source.AsSlice()...), d.Group.AsSlice()...)
	return append(frame, make([]byte, 4*d.Options)...)
}

func (d Datagram) appendIPv6(frame []byte) []byte {
	next, options := byte(protocolUDP), []byte(nil)
	if d.Type != 0 {
		next, options = protocolHopByHop, make([]byte, 8*(d.Options+1))
		options[0], options[1] = protocolICMPv6, byte(d.Options)
	}
	length := max(d.Length-len(frame)-ipv6Bytes, len(options)+8)
	frame = append(frame, 0x60, 0, 0, 0, byte(length>>8), byte(length), next, 1)
	frame = append(append(frame, d.Source.AsSlice()...), d.Group.AsSlice()...)
	return append(frame, options...)
}
