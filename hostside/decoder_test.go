package hostside_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/testenv"
)

// decoded is a packet as gopacket reads it. An older message is one record.
type decoded struct {
	src, dst netip.Addr
	size     int
	records  []decodedRecord
}

type decodedRecord struct {
	kind    string
	group   netip.Addr
	sources []netip.Addr
}

func fromIP(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func (d *decoded) add(kind string, group net.IP, sources ...net.IP) {
	record := decodedRecord{kind: kind, group: fromIP(group)}
	for _, source := range sources {
		record.sources = append(record.sources, fromIP(source))
	}
	d.records = append(d.records, record)
}

var recordNames = [...]string{1: "IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"}

// decodeIndependently reads a packet that the host sent, and checks what all of
// them must have: checksums, a TTL of 1, Router Alert and the right destination.
// Every protocol test sees the wire through it, not through our own parser.
func decodeIndependently(t testing.TB, packet []byte) decoded {
	t.Helper()
	first, checkHeader := layers.LayerTypeIPv4, checkIGMPHeader
	if packet[0]>>4 == 6 {
		first, checkHeader = layers.LayerTypeIPv6, checkMLDHeader
	}
	p := gopacket.NewPacket(packet, first, gopacket.Default)
	if p.ErrorLayer() != nil || p.Metadata().Truncated || !checkHeader(p) {
		t.Fatalf("gopacket rejects\n%s", p.Dump())
	}
	d, destination := readMessage(p)
	if d.size = len(packet); destination != "" && d.dst.String() != destination {
		t.Fatalf("sent to %v, want %s:\n%s", d.dst, destination, p.Dump())
	}
	return d
}

func checkIGMPHeader(p gopacket.Packet) bool {
	ip := p.NetworkLayer().(*layers.IPv4)
	sumsToOnes := func(b []byte) bool { return gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)) == 0 }
	return ip.TTL == 1 && ip.TOS == 0xc0 && int(ip.Length) == len(p.Data()) &&
		bytes.Equal(ip.Contents[20:], []byte{0x94, 4, 0, 0}) && sumsToOnes(ip.Contents) && sumsToOnes(ip.Payload)
}

func checkMLDHeader(p gopacket.Packet) bool {
	ip := p.NetworkLayer().(*layers.IPv6)
	icmp, ok := p.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	if !ok || ip.HopByHop == nil || icmp.SetNetworkLayerForChecksum(ip) != nil {
		return false
	}
	err, sum := icmp.VerifyChecksum()
	alert := ip.HopByHop.Options[0]
	return err == nil && sum.Valid && ip.HopLimit == 1 && int(ip.Length)+40 == len(p.Data()) &&
		icmp.TypeCode.Code() == 0 && alert.OptionType == 5 && bytes.Equal(alert.OptionData, []byte{0, 0})
}

// readMessage returns the IGMP or MLD message, and where it should have gone.
func readMessage(p gopacket.Packet) (d decoded, destination string) {
	src, dst := p.NetworkLayer().NetworkFlow().Endpoints()
	d.src, d.dst = fromIP(src.Raw()), fromIP(dst.Raw())
	for _, layer := range p.Layers() {
		switch m := layer.(type) {
		case *layers.IGMPv1or2:
			switch m.Type {
			case layers.IGMPMembershipQuery:
				d.add("query", m.GroupAddress)
			case layers.IGMPMembershipReportV1:
				d.add("v1 report", m.GroupAddress)
				destination = m.GroupAddress.String()
			case layers.IGMPLeaveGroup:
				d.add("leave", m.GroupAddress)
				destination = "224.0.0.2"
			default:
				d.add("report", m.GroupAddress)
				destination = m.GroupAddress.String()
			}
		case *layers.IGMP:
			if m.Type == layers.IGMPMembershipQuery {
				d.add("query", m.GroupAddress, m.SourceAddresses...)
			}
			for _, r := range m.GroupRecords {
				d.add(recordNames[r.Type], r.MulticastAddress, r.SourceAddresses...)
				destination = "224.0.0.22"
			}
		case *layers.MLDv1MulticastListenerQueryMessage:
			d.add("query", m.MulticastAddress)
		case *layers.MLDv2MulticastListenerQueryMessage:
			d.add("query", m.MulticastAddress, m.SourceAddresses...)
		case *layers.MLDv1MulticastListenerReportMessage:
			d.add("report", m.MulticastAddress)
			destination = m.MulticastAddress.String()
		case *layers.MLDv1MulticastListenerDoneMessage:
			d.add("leave", m.MulticastAddress)
			destination = "ff02::2"
		case *layers.MLDv2MulticastListenerReportMessage:
			for _, r := range m.MulticastAddressRecords {
				d.add(recordNames[r.RecordType], r.MulticastAddress, r.SourceAddresses...)
				destination = "ff02::16"
			}
		}
	}
	return d, destination
}

func TestIndependentDecoderAcceptsEveryMessage(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.set("G", "IN a b")
		r.expectChange("ALLOW G a b")
		r.set("G", "IN b")
		r.expectChange("BLOCK G a")
		r.must(r.asRouter().SendQuery(r.queryMessage(r.newest, "G b c", time.Second).Append(nil)))
		r.expect(time.Second, "query G b c", "IS_IN G b")
		r.set("G", "EX c")
		r.expectChange("TO_EX G c")
		r.must(r.asRouter().SendQuery(r.queryMessage(r.newest, "", time.Second).Append(nil)))
		r.expect(time.Second, "query none", "IS_EX G c")
		r.set("G", "IN d")
		r.expectChange("TO_IN G d")
		r.must(r.asRouter().SendQuery(r.queryMessage(r.older, "", time.Second).Append(nil)))
		r.expect(time.Second, "query none", "report G")
		r.set("G", "IN")
		r.expect(0, "leave G")
	})
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	r.must(r.asRouter().SendQuery(r.queryMessage(wire.IGMPv1, "", 0).Append(nil)))
	r.expect(10*time.Second, "query none", "v1 report G")
}

// capturedControl returns the IP packets of a capture that we take for IGMP or MLD.
func capturedControl(t *testing.T, path string) (packets [][]byte) {
	file, err := capture.Open(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	for {
		frame, err := file.Next()
		if errors.Is(err, io.EOF) {
			return packets
		} else if err != nil {
			t.Fatal(err)
		}
		p := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.Default)
		i := slices.Index(p.Layers(), gopacket.Layer(p.NetworkLayer()))
		if i < 1 {
			continue
		}
		packet := p.Layers()[i-1].LayerPayload()
		if theirs, _ := readMessage(p); wire.IsControl(packet) {
			packets = append(packets, packet)
		} else if len(theirs.records) > 0 {
			t.Errorf("%s: not taken for IGMP or MLD:\n%s", path, p.Dump())
		}
	}
}

func TestPublicCapturesParse(t *testing.T) {
	seen := map[string]int{}
	for _, path := range testenv.Captures(t) {
		for _, packet := range capturedControl(t, path) {
			var m wire.Message
			reason := m.Parse(packet)
			if reason == wire.UnknownType && packet[packet[0]&0xf*4] == 0x14 {
				seen["PIMv1, which shares IGMP's protocol number"]++
				continue
			}
			if reason != wire.OK {
				t.Fatalf("%s: %v: %x", path, reason, packet)
			}
			seen[m.Version.String()]++
			checkCaptured(t, packet, &m)
		}
	}
	if t.Log(seen); len(seen) == 0 {
		t.Error("the captures hold no IGMP or MLD")
	}
}

// checkCaptured compares our reading with gopacket's, and has a query answered.
func checkCaptured(t *testing.T, packet []byte, m *wire.Message) {
	p, first := igmp, layers.LayerTypeIPv4
	if m.Version.IsMLD() {
		p, first = mld, layers.LayerTypeIPv6
	}
	r := newRig(t, p, hostside.ProtocolConfig{})
	theirs, _ := readMessage(gopacket.NewPacket(packet, first, gopacket.Default))
	m.Dst = netip.Addr{} // some hosts send Done to the group
	r.equal("rewritten", r.text(decodeIndependently(t, m.Append(nil))), r.text(theirs))
	if m.Kind != wire.Query {
		return
	}
	group := "G"
	if !m.IsGeneralQuery() {
		group = m.Group.String()
	}
	r.hold(group, "EX")
	r.link.Deliver(packet)
	r.equal("answers to "+m.String(), len(r.after(m.MaxResponse)), 1)
}
