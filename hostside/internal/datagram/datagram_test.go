package datagram

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/hostside/internal/wire"
)

func sample(ipv6 bool, size int) *Datagram {
	d := &Datagram{
		Source: netip.MustParseAddrPort("192.0.2.1:4000"), Group: netip.MustParseAddrPort("239.1.1.1:5004"),
		TTL: 7, Payload: make([]byte, size),
	}
	if ipv6 {
		d.Source, d.Group = netip.MustParseAddrPort("[2001:db8::1]:4000"), netip.MustParseAddrPort("[ff15::1]:5004")
	}
	for i := range d.Payload {
		d.Payload[i] = byte(i + i>>8)
	}
	return d
}

func encode(d *Datagram, id uint32, mtu int) [][]byte { return new(Encoder).Encode(d, id, mtu) }

func bothVersions(t *testing.T, test func(t *testing.T, ipv6 bool)) {
	t.Run("IPv4", func(t *testing.T) { test(t, false) })
	t.Run("IPv6", func(t *testing.T) { test(t, true) })
}

// feed gives r the packets, and returns the payloads that came out and the last reason.
func feed(r *Reassembler, now time.Duration, packets ...[]byte) (payloads [][]byte, reason Reason) {
	for _, packet := range packets {
		var p Packet
		reason = p.Parse(packet)
		whole := reason == OK
		if whole && p.IsFragment() {
			whole, reason = r.Add(now, &p)
		}
		if !whole {
			continue
		}
		var d Datagram
		if d, reason = p.UDP(); reason == OK {
			payloads = append(payloads, bytes.Clone(d.Payload))
		}
	}
	return payloads, reason
}

func TestIndependentDecoderAcceptsWhatIsSent(t *testing.T) {
	bothVersions(t, func(t *testing.T, ipv6 bool) {
		for size := range 40 {
			d, first := sample(ipv6, size), layers.LayerTypeIPv4
			if d.TrafficClass = 0xb8; ipv6 {
				first = layers.LayerTypeIPv6
			}
			packet := gopacket.NewPacket(encode(d, 1, 1500)[0], first, gopacket.Default)
			udp := packet.TransportLayer().(*layers.UDP)
			if err := udp.SetNetworkLayerForChecksum(packet.NetworkLayer()); err != nil {
				t.Fatal(err)
			}
			if err, wrong := packet.VerifyChecksums(); err != nil || len(wrong) > 0 {
				t.Fatalf("size %d: checksums: %v %v", size, err, wrong)
			}
			var ttl, class uint8
			switch ip := packet.NetworkLayer().(type) {
			case *layers.IPv4:
				ttl, class = ip.TTL, ip.TOS
			case *layers.IPv6:
				ttl, class = ip.HopLimit, ip.TrafficClass
			}
			got := fmt.Sprint(packet.NetworkLayer().NetworkFlow(), int(udp.SrcPort), int(udp.DstPort), ttl, class, string(udp.Payload))
			if want := fmt.Sprint(d.Source.Addr().String()+"->"+d.Group.Addr().String()+" ", 4000, 5004, 7, 0xb8, string(d.Payload)); got != want {
				t.Fatalf("decoded %s, want %s", got, want)
			}
		}
	})
}

func TestChecksumOfZeroIsSentAsOnes(t *testing.T) {
	d := sample(true, 2)
	d.Payload = []byte{0, 0}
	d.Payload = bytes.Clone(encode(d, 0, 1500)[0][46:48]) // which brings the sum to zero
	packet := encode(d, 0, 1500)[0]
	if _, reason := feed(nil, 0, packet); be.Uint16(packet[46:]) != 0xffff || reason != OK {
		t.Errorf("checksum %x, read back as %v", packet[46:48], reason)
	}
}

func TestFragmentsFitAndJoinInAnyOrder(t *testing.T) {
	bothVersions(t, func(t *testing.T, ipv6 bool) {
		random := rand.New(rand.NewPCG(1, 2))
		var r Reassembler
		largest := MaxPayload(sample(ipv6, 0).Group.Addr())
		for id, size := range []int{0, 1, 1232, 1233, 1452, 1453, 1472, 1473, 2952, 8000, largest} {
			for _, mtu := range []int{1, 576, 1280, 1500, 9000, 1 << 17} {
				d := sample(ipv6, size)
				packets := encode(d, uint32(id), mtu)
				if longest := len(packets[0]); longest > max(mtu, MinMTU) || len(packets) > 1 && longest <= mtu-fragmentUnit {
					t.Fatalf("%d bytes at MTU %d: %d packets of %d bytes", size, mtu, len(packets), longest)
				}
				random.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
				if len(packets) > 1 {
					packets = slices.Insert(packets, 1, packets[0]) // a repeat does no harm
				}
				if got, reason := feed(&r, 0, packets...); len(got) != 1 || !bytes.Equal(got[0], d.Payload) {
					t.Fatalf("%d bytes at MTU %d: %d datagrams came out, and %v", size, mtu, len(got), reason)
				}
			}
		}
	})
}

// edited returns a packet with bytes replaced, and its IPv4 header checksum right.
func edited(packet []byte, at int, with ...byte) []byte {
	packet = bytes.Clone(packet)
	copy(packet[at:], with)
	if len(packet) >= ipv4HeaderLen && packet[0]>>4 == 4 {
		be.PutUint16(packet[10:], 0)
		be.PutUint16(packet[10:], wire.Checksum(0, packet[:min(len(packet), max(ipv4HeaderLen, int(packet[0]&15)*4))]))
	}
	return packet
}

// extended returns an IPv6 packet with an extension header put first.
func extended(packet []byte, protocol byte, body ...byte) []byte {
	header := append([]byte{packet[6], 0}, body...)
	packet = slices.Concat(packet[:ipv6HeaderLen], header, packet[ipv6HeaderLen:])
	packet[6] = protocol
	be.PutUint16(packet[4:], uint16(len(packet)-ipv6HeaderLen))
	return packet
}

var parseCases = func() map[string]parseCase {
	v4, v6 := encode(sample(false, 10), 1, 1500)[0], encode(sample(true, 10), 1, 1500)[0]
	padding := []byte{1, 4, 0, 0, 0, 0}
	mapped := func(a, b, c, d byte) []byte { return []byte{10: 0xff, 0xff, a, b, c, d} }
	return map[string]parseCase{
		"empty":                {nil, Truncated},
		"version 5":            {edited(v4, 0, 0x55), BadIPHeader},
		"padded":               {append(bytes.Clone(v4), 9, 9, 9), OK},
		"padded IPv6":          {append(bytes.Clone(v6), 9, 9, 9), OK},
		"cut off":              {v4[:len(v4)-1], Truncated},
		"cut off IPv6":         {v6[:len(v6)-1], Truncated},
		"short header":         {edited(v4, 0, 0x44), BadIPHeader},
		"length under header":  {edited(v4, 2, 0, 19), BadIPHeader},
		"header checksum":      {slices.Concat(v4[:8], []byte{99}, v4[9:]), BadIPHeader},
		"options":              {edited(slices.Insert(bytes.Clone(v4), 20, 0x94, 4, 0, 0), 0, 0x46, 0, 0, byte(len(v4)+4)), OK},
		"don't fragment":       {edited(v4, 6, 0x40), OK},
		"TCP":                  {edited(v4, 9, 6), NotUDP},
		"ICMPv6":               {edited(v6, 6, 58), NotUDP},
		"unicast":              {edited(v4, 16, 192), NotMulticast},
		"mapped group":         {edited(v6, 24, mapped(239, 1, 1, 1)...), NotMulticast},
		"multicast source":     {edited(v4, 12, 224), BadSource},
		"multicast source v6":  {edited(v6, 8, 0xff), BadSource},
		"broadcast source":     {edited(v4, 12, 255, 255, 255, 255), BadSource},
		"loopback source":      {edited(v4, 12, 127), BadSource},
		"mapped source":        {edited(v6, 8, mapped(10, 0, 0, 1)...), BadSource},
		"UDP checksum":         {edited(v4, 30, 0xee), BadChecksum},
		"UDP checksum v6":      {edited(v6, 50, 0xee), BadChecksum},
		"no checksum":          {edited(v4, 26, 0, 0), OK},
		"no checksum v6":       {edited(v6, 46, 0, 0), BadChecksum},
		"UDP length too long":  {edited(v4, 24, 0, 19), Truncated},
		"UDP length too short": {edited(v4, 24, 0, 7), Truncated},
		"extensions":           {extended(extended(v6, protoDestOptions, padding...), protoHopByHop, padding...), OK},
		"late hop-by-hop":      {extended(extended(v6, protoHopByHop, padding...), protoDestOptions, padding...), NotUDP},
		"option to discard":    {extended(v6, protoDestOptions, 0x80, 4, 0, 0, 0, 0), BadIPHeader},
		"option too long":      {extended(v6, protoDestOptions, 1, 5, 0, 0, 0, 0), BadIPHeader},
		"extension too long":   {edited(extended(v6, protoDestOptions, padding...), 41, 9), Truncated},
		"spent route":          {extended(v6, protoRouting, 0, 0, 0, 0, 0, 0), OK},
		"unspent route":        {extended(v6, protoRouting, 0, 1, 0, 0, 0, 0), BadIPHeader},
		"atomic fragment":      {extended(v6, protoFragment, 0, 0, 0, 0, 0, 1), OK},
		"ragged fragment":      {edited(v4, 6, 0x20), BadFragment},
		"fragment past 64 KiB": {edited(v4, 6, 0x1f, 0xfc), BadFragment},
	}
}()

type parseCase struct {
	packet []byte
	want   Reason
}

func TestEveryFaultHasItsReason(t *testing.T) {
	for name, c := range parseCases {
		got, reason := feed(new(Reassembler), 0, c.packet)
		if reason != c.want || reason == OK && (len(got) != 1 || !bytes.Equal(got[0], sample(false, 10).Payload)) {
			t.Errorf("%s: %v with payloads %v, want %v", name, reason, got, c.want)
		}
	}
}

func TestDisagreeingFragmentsSpoilTheDatagram(t *testing.T) {
	bothVersions(t, func(t *testing.T, ipv6 bool) {
		good, smaller, shorter := encode(sample(ipv6, 4000), 1, 1500), encode(sample(ipv6, 4000), 1, 1300), encode(sample(ipv6, 2000), 1, 1500)
		for name, packets := range map[string][][]byte{
			"overlap":           {good[0], smaller[1]},
			"changed repeat":    {good[0], edited(good[0], 100, 0xee)},
			"past the end":      {shorter[1], good[2]},
			"end before a part": {good[2], shorter[1]},
		} {
			var r Reassembler
			if _, reason := feed(&r, 0, packets...); reason != BadFragment || r.held != 0 {
				t.Errorf("%s: %v with %d held", name, reason, r.held)
			}
		}
	})
}

func TestReassemblyIsBounded(t *testing.T) {
	d := sample(false, 2000)
	completes := func(r *Reassembler, now time.Duration, id uint32) bool {
		got, _ := feed(r, now, encode(d, id, 1500)[1])
		return len(got) == 1
	}
	t.Run("in number", func(t *testing.T) {
		var r Reassembler
		for id := range uint32(1000) {
			feed(&r, 0, encode(d, id, 1500)[0])
		}
		if len(r.slots) != MaxPartial || r.Abandoned != 1000-MaxPartial || !completes(&r, 0, 1000-MaxPartial) || completes(&r, 0, 999-MaxPartial) {
			t.Errorf("%d slots and %d abandoned; want the newest %d kept", len(r.slots), r.Abandoned, MaxPartial)
		}
	})
	t.Run("in time", func(t *testing.T) {
		var r Reassembler
		feed(&r, 0, encode(d, 1, 1500)[0], encode(d, 2, 1500)[0])
		if !completes(&r, Timeout-1, 1) || completes(&r, Timeout, 2) {
			t.Error("a datagram is not held for exactly Timeout")
		}
	})
	t.Run("before an ID returns", func(t *testing.T) {
		var r Reassembler
		var e Encoder
		feed(&r, 0, edited(encode(d, 0, 1500)[1], 30, 0xee))
		for id := range uint32(1 << 16) {
			if got, reason := feed(&r, 0, e.Encode(d, id+1, 1500)...); len(got) != 1 {
				t.Fatalf("datagram %d was lost: %v", id+1, reason)
			}
		}
	})
}

func TestSendersDoNotShareFragments(t *testing.T) {
	a, b := sample(false, 2000), sample(false, 2001)
	b.Source = netip.MustParseAddrPort("192.0.2.2:4000")
	first, second := encode(a, 1, 1500), encode(b, 1, 1500)
	if got, reason := feed(new(Reassembler), 0, first[0], second[0], first[1], second[1]); len(got) != 2 {
		t.Errorf("%d datagrams, and %v", len(got), reason)
	}
}

// FuzzReceive reads its input as packets, each after its length in one byte. Header
// checksums are put right, so that mutations reach the reassembler. Whatever came
// before, an honest datagram must then get through.
func FuzzReceive(f *testing.F) {
	pack := func(packets ...[]byte) (input []byte) {
		for _, packet := range packets {
			input = append(append(input, byte(len(packet))), packet...)
		}
		return input
	}
	for _, c := range parseCases {
		f.Add(pack(c.packet))
	}
	f.Add(pack(encode(sample(false, 100), 1, MinMTU)...))
	f.Add(pack(encode(sample(true, 30), 1, MinMTU)...))
	honest := sample(true, 100)
	honestPackets := encode(honest, 0xfeedf00d, MinMTU)
	var r Reassembler
	f.Fuzz(func(t *testing.T, input []byte) {
		r.held = 0
		total := len(input)
		var now time.Duration
		for ; len(input) > 0; now += time.Second / 2 {
			packet := input[1:min(len(input), 1+int(input[0]))]
			input = input[1+len(packet):]
			new(Packet).Parse(packet)
			got, _ := feed(&r, now, edited(packet, 0))
			if len(got) > 0 && len(got[0]) > total || len(r.slots) > MaxPartial {
				t.Fatalf("%d datagrams from %d bytes of input, with %d slots", len(got), total, len(r.slots))
			}
			for _, d := range r.slots[:r.held] {
				if d.received > d.end || d.sized && d.received == d.end {
					t.Fatalf("a datagram is held with %d of %d bytes", d.received, d.end)
				}
			}
		}
		if got, reason := feed(&r, now+Timeout, honestPackets...); len(got) != 1 || !bytes.Equal(got[0], honest.Payload) {
			t.Fatalf("an honest datagram was lost: %v", reason)
		}
	})
}
