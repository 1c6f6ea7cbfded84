package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"example.com/mcnic/internal/groupmac"
)

// linkType is a number from tcpdump.org's list of link-layer header types.
type linkType uint16

const (
	linkEthernet   linkType = 1
	linkRawOld     linkType = 12 // DLT_RAW, which old libpcap wrote in place of 101
	linkRawOpenBSD linkType = 14
	linkRaw        linkType = 101
	linkCooked     linkType = 113
	linkIPv4       linkType = 228
	linkIPv6       linkType = 229
	linkCooked2    linkType = 276
)

// refusedLinks names the other link types that people are likely to have.
var refusedLinks = map[linkType]string{
	0: "BSD loopback (NULL)", 6: "Token Ring (IEEE802_5)", 7: "ARCNET", 8: "SLIP", 9: "PPP", 10: "FDDI",
	50: "PPP in HDLC", 51: "PPPoE", 100: "ATM (RFC 1483)", 104: "Cisco HDLC", 105: "IEEE 802.11 Wi-Fi",
	107: "Frame Relay", 108: "OpenBSD loopback (LOOP)", 117: "OpenBSD pflog", 119: "IEEE 802.11 Wi-Fi with Prism",
	123: "SunATM", 127: "IEEE 802.11 Wi-Fi with radiotap", 143: "DOCSIS", 163: "IEEE 802.11 Wi-Fi with AVS",
	178: "Juniper Ethernet", 187: "Bluetooth HCI", 189: "USB", 192: "PPI", 195: "IEEE 802.15.4", 197: "Endace ERF",
	201: "Bluetooth HCI", 220: "USB", 227: "SocketCAN", 230: "IEEE 802.15.4", 239: "NFLOG", 242: "IP over InfiniBand",
	247: "InfiniBand", 249: "USBPcap", 251: "Bluetooth LE", 252: "Wireshark upper PDU", 253: "Netlink",
	258: "Apple PKTAP", 274: "Ethernet mPacket",
}

func (l linkType) check() error {
	switch l {
	case linkEthernet, linkRawOld, linkRawOpenBSD, linkRaw, linkIPv4, linkIPv6, linkCooked, linkCooked2:
		return nil
	}
	name, ok := refusedLinks[l]
	if !ok {
		name = "unknown"
	}
	return fmt.Errorf("its link type is %s (%d), and only Ethernet, Linux cooked and raw IP are read; capture on an Ethernet interface or on \"any\"", name, l)
}

const (
	ethernetHeader = 14
	cookedHeader   = 16
	cooked2Header  = 20

	etherTypeMin  = 0x0600 // below it, the field is an IEEE 802.3 length
	etherTypeIPv4 = 0x0800
	etherTypeIPv6 = 0x86dd
	etherTypeCTag = 0x8100
	etherTypeSTag = 0x88a8

	// Linux's sll_pkttype.
	packetBroadcast = 1
	packetMulticast = 2
)

// Locally administered addresses stand in for those that a capture does not hold.
var (
	unknownSource    = [6]byte{0x02, 0, 0, 0, 0, 0x01}
	unknownUnicast   = [6]byte{0x02, 0, 0, 0, 0, 0x02}
	unknownMulticast = [6]byte{0x03, 0, 0, 0, 0, 0x02}
	broadcast        = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
)

// linkHeader is what a packet's own header tells of the Ethernet one.
type linkHeader struct {
	size       int
	etherType  uint16
	packetType uint16
	source     []byte
}

// toEthernet appends packet to frame with an Ethernet header in place of its
// own, whose size it also returns.
func toEthernet(frame []byte, link linkType, packet []byte) (_ []byte, replaced int) {
	header := parseLinkHeader(link, packet)
	payload := packet[header.size:]
	destination := header.destination(payload)
	if len(header.source) != len(unknownSource) {
		header.source = unknownSource[:]
	}
	if header.etherType < etherTypeMin {
		header.etherType = uint16(min(len(payload), 1500))
	}
	frame = append(append(frame, destination[:]...), header.source...)
	return append(binary.BigEndian.AppendUint16(frame, header.etherType), payload...), header.size
}

func parseLinkHeader(link linkType, packet []byte) linkHeader {
	word := func(at int) uint16 { return binary.BigEndian.Uint16(packet[at:]) }
	switch {
	case link == linkCooked && len(packet) >= cookedHeader:
		return linkHeader{cookedHeader, word(14), word(0), packet[6 : 6+min(word(4), 8)]}
	case link == linkCooked2 && len(packet) >= cooked2Header:
		return linkHeader{cooked2Header, word(0), uint16(packet[10]), packet[12 : 12+min(packet[11], 8)]}
	case link == linkCooked || link == linkCooked2 || len(packet) == 0:
		return linkHeader{size: len(packet)}
	case packet[0]>>4 == 6:
		return linkHeader{etherType: etherTypeIPv6}
	}
	return linkHeader{etherType: etherTypeIPv4}
}

func (h linkHeader) destination(payload []byte) [6]byte {
	switch address := ipDestination(h.etherType, payload); {
	case address.IsMulticast() && !address.Is4In6():
		return groupmac.Of(address)
	case h.packetType == packetBroadcast || address == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return broadcast
	case h.packetType == packetMulticast:
		return unknownMulticast
	}
	return unknownUnicast
}

// ipDestination looks behind any VLAN tags. It is the zero Addr if there is none.
func ipDestination(etherType uint16, payload []byte) netip.Addr {
	for (etherType == etherTypeCTag || etherType == etherTypeSTag) && len(payload) >= 4 {
		etherType, payload = binary.BigEndian.Uint16(payload[2:]), payload[4:]
	}
	switch {
	case etherType == etherTypeIPv4 && len(payload) >= 20:
		return netip.AddrFrom4([4]byte(payload[16:]))
	case etherType == etherTypeIPv6 && len(payload) >= 40:
		return netip.AddrFrom16([16]byte(payload[24:]))
	}
	return netip.Addr{}
}
