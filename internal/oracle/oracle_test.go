package oracle

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/regmap"
)

var address = netip.MustParseAddr

// encode builds a frame with gopacket, which shares no code with Datagram.
func encode(t *testing.T, destination, source, group string, vlan uint16, protocol layers.IPProtocol, payload ...byte) []byte {
	t.Helper()
	mac, err := net.ParseMAC(destination)
	if err != nil {
		t.Fatal(err)
	}
	etherType, from, to := layers.EthernetTypeIPv4, net.ParseIP(source), net.ParseIP(group)
	var ip gopacket.SerializableLayer = &layers.IPv4{Version: 4, TTL: 1, Protocol: protocol, SrcIP: from, DstIP: to}
	if address(group).Is6() {
		etherType, ip = layers.EthernetTypeIPv6, &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: from, DstIP: to}
	}
	ethernet := &layers.Ethernet{DstMAC: mac, SrcMAC: Sender[:], EthernetType: etherType}
	stack := []gopacket.SerializableLayer{ethernet, ip, gopacket.Payload(payload)}
	if vlan != 0 {
		ethernet.EthernetType = layers.EthernetTypeDot1Q
		stack = slices.Insert(stack, 1, gopacket.SerializableLayer(&layers.Dot1Q{Priority: 5, VLANIdentifier: vlan, Type: etherType}))
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func TestEachRuleByExample(t *testing.T) {
	joined, tagged := Key{Group: address("239.1.1.1")}, Key{address("ff3e::8000:1"), 100}
	udp := func(destination, source, group string, vlan uint16) []byte {
		return encode(t, destination, source, group, vlan, layers.IPProtocolUDP)
	}
	const mac = "01:00:5e:01:01:01"
	wanted := udp(mac, "10.0.0.1", "239.1.1.1", 0)
	igmp := encode(t, mac, "10.0.0.9", "239.1.1.1", 0, layers.IPProtocolIGMP, 0x16)
	mld := encode(t, "33:33:00:00:00:02", "fe80::1", "ff02::2", 7, layers.IPProtocolIPv6HopByHop, 58, 0, 5, 2, 0, 0, 1, 0, 130)
	asIs := func(*Filter) {}
	for _, test := range []struct {
		frame  []byte
		change func(*Filter)
		want   Verdict
	}{
		{wanted, func(f *Filter) { f.Enable = false }, Verdict{Outcome: regmap.PassFilterOff, Group: joined, Tag: 3}},
		{igmp, func(f *Filter) { f.Promiscuous, f.DropOwnSource = true, true }, Verdict{Outcome: regmap.PassPromiscuous, Class: Report}},
		{wanted[:5], func(f *Filter) { f.WatchdogOpen = true }, Verdict{Outcome: regmap.PassWatchdog}},
		{udp("02:00:00:00:00:01", "10.0.0.1", "239.1.1.1", 0), asIs, Verdict{Outcome: regmap.PassUnicast}},
		{udp("ff:ff:ff:ff:ff:ff", "10.0.0.1", "239.1.1.1", 0), asIs, Verdict{Outcome: regmap.PassBroadcast}},
		{igmp, func(f *Filter) { f.DropOwnSource = true }, Verdict{Outcome: regmap.DropOwnSource}},
		{igmp, asIs, Verdict{Outcome: regmap.PassControl, Class: Report}},
		{igmp[:34], asIs, Verdict{Outcome: regmap.PassControl, Class: Query}},
		{mld, asIs, Verdict{Outcome: regmap.PassControl, Class: Query}},
		{wanted, func(f *Filter) { f.AllMulticast = true }, Verdict{Outcome: regmap.PassAllMulticast, Group: joined, Tag: 3}},
		{udp("01:1b:19:00:00:00", "10.0.0.1", "239.1.1.1", 0), asIs, Verdict{Outcome: regmap.PassMACTable}},
		{wanted[:33], asIs, Verdict{Outcome: regmap.PassNotIP}},
		{udp(mac, "10.0.0.1", "10.1.1.1", 0), func(f *Filter) { f.Strict = true }, Verdict{Outcome: regmap.DropNotIP}},
		{udp(mac, "10.0.0.1", "239.1.1.2", 0), asIs, Verdict{Outcome: regmap.DropMACMismatch}},
		{udp(mac, "224.0.0.5", "239.1.1.1", 0), asIs, Verdict{Outcome: regmap.DropMulticastSource}},
		{udp("01:00:5e:00:00:01", "10.0.0.1", "224.0.0.1", 9), asIs, Verdict{Outcome: regmap.PassAllHosts}},
		{udp("33:33:ff:00:00:07", "::", "ff02::1:ff00:7", 0), asIs, Verdict{Outcome: regmap.PassAllHosts}},
		{wanted[:34], asIs, Verdict{Outcome: regmap.PassGroup, Group: joined, Tag: 3}},
		{udp(mac, "10.0.0.9", "239.1.1.1", 0), asIs, Verdict{Outcome: regmap.DropSource}},
		{udp("33:33:80:00:00:01", "2001:db8::5", "ff3e::8000:1", 100), asIs, Verdict{Outcome: regmap.PassGroup, Group: tagged}},
		{udp("33:33:80:00:00:01", "2001:db8::6", "ff3e::8000:1", 100), asIs, Verdict{Outcome: regmap.DropSource}},
		{udp("33:33:80:00:00:01", "2001:db8::6", "ff3e::8000:1", 100), func(f *Filter) { f.NoIPv6 = true }, Verdict{Outcome: regmap.PassOverflow}},
		{udp(mac, "10.0.0.1", "225.1.1.1", 0), asIs, Verdict{Outcome: regmap.PassOverflow}},
		{udp(mac, "10.0.0.1", "239.129.1.1", 0), asIs, Verdict{Outcome: regmap.DropNotJoined}},
		{udp(mac, "10.0.0.1", "239.1.1.1", 100), asIs, Verdict{Outcome: regmap.DropNotJoined}},
	} {
		filter := Filter{
			Control: regmap.Control{Enable: true}, OwnMAC: Sender, MACs: []MAC{{0x01, 0x1b, 0x19}},
			Groups: map[Key]Group{
				joined: {Exclude: true, Sources: []netip.Addr{address("10.0.0.9")}, Tag: 3},
				tagged: {Sources: []netip.Addr{address("2001:db8::5")}},
			},
			Overflow: map[int]bool{OverflowBit(Key{Group: address("225.1.1.1")}): true},
		}
		test.change(&filter)
		if got := filter.Judge(test.frame); got != test.want || got.Passes() == got.Outcome.Drops() {
			t.Errorf("%x: got %+v, want %+v", test.frame, got, test.want)
		}
	}
}

func TestTransmitMapsOnlyBlankMulticast(t *testing.T) {
	const blank = "00:00:00:00:00:00"
	for _, test := range []struct{ in, source, group, out string }{
		{blank, "10.0.0.1", "239.129.2.3", "01:00:5e:01:02:03"},
		{blank, "fe80::1", "ff02::1:ff00:7", "33:33:ff:00:00:07"},
		{blank, "10.0.0.1", "10.0.0.2", blank},
		{"00:00:00:00:00:01", "10.0.0.1", "239.129.2.3", "00:00:00:00:00:01"},
	} {
		got, mapped := Transmit(encode(t, test.in, test.source, test.group, 5, layers.IPProtocolUDP))
		if want := encode(t, test.out, test.source, test.group, 5, layers.IPProtocolUDP); !bytes.Equal(got, want) || mapped != (test.in != test.out) {
			t.Errorf("%+v: got %x, mapped %v", test, got, mapped)
		}
	}
}

func TestGeneratorIsSeeded(t *testing.T) {
	traffic := func(seed uint64) (all []byte) {
		generator := NewGenerator(seed, &Filter{}, Size{Groups: 20, Sources: 20, MACs: 2})
		for range 100 {
			all = slices.Concat(all, generator.Received(), generator.Transmitted())
		}
		return all
	}
	if first := traffic(1); !bytes.Equal(first, traffic(1)) || bytes.Equal(first, traffic(2)) {
		t.Error("the traffic does not follow the seed")
	}
}
