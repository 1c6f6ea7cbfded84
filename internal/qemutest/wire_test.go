package qemutest

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// wire is the network outside the guest: a querier and some senders.
type wire struct {
	t       *testing.T
	card    *card
	records []string // of the IGMPv3 reports that have left the card
}

func (w *wire) act(cue string) {
	switch cue {
	case CueJoined:
		w.awaitRecords(record(layers.IGMPToEx, AnySourceGroup), record(layers.IGMPAllow, SourceGroup, Source))
		for range Queries {
			w.query()
			w.awaitRecords(record(layers.IGMPIsEx, AnySourceGroup), record(layers.IGMPIsIn, SourceGroup, Source))
		}
		w.expect(passes, Source, AnySourceGroup)
		w.expect(passes, Source, SourceGroup)
		w.expect(passes, "2001:db8::5", IPv6Group)
		w.expect(isDropped, "10.0.0.6", SourceGroup)
		w.expect(isDropped, Source, "238.1.1.1") // the same MAC as both
		w.expect(isDropped, "2001:db8::5", "ff18::1234")
	case CueLeft:
		w.awaitRecords(record(layers.IGMPToIn, AnySourceGroup), record(layers.IGMPBlock, SourceGroup, Source))
		w.expect(isDropped, Source, AnySourceGroup)
	case CueStopped:
		w.expect(passes, Source, "238.1.1.1")
		w.records = nil
	case CueAsleep:
		w.query()
	default:
		w.t.Fatalf("the guest gave the unknown cue %q", cue)
	}
}

// query waits for the interrupt to be unmasked, so that each query raises one.
func (w *wire) query() {
	testenv.WaitFor(w.t, "the guest to unmask the interrupt", func() bool {
		w.card.mu.Lock()
		defer w.card.mu.Unlock()
		return !w.card.masked()
	})
	w.send(generalQuery(w.t))
}

// send returns the frames that the filter passed.
func (w *wire) send(frames ...verilator.Frame) []verilator.Frame {
	result, err := w.card.exchange(frames...)
	if err != nil {
		w.t.Fatal(err)
	}
	for _, frame := range result.TX.Frames {
		w.noteReport(gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.Default))
	}
	return result.RX.Frames
}

func (w *wire) noteReport(packet gopacket.Packet) {
	report, isIGMP := packet.Layer(layers.LayerTypeIGMP).(*layers.IGMP)
	if !isIGMP {
		return
	}
	const want = MAC + "->01:00:5e:00:00:16 " + Addr + "->224.0.0.22"
	if got := fmt.Sprint(packet.LinkLayer().LinkFlow(), " ", packet.NetworkLayer().NetworkFlow()); got != want {
		w.t.Fatalf("a report went %s, want %s", got, want)
	}
	for _, r := range report.GroupRecords {
		w.records = append(w.records, fmt.Sprint(r.Type, r.MulticastAddress, r.SourceAddresses))
	}
}

func record(kind layers.IGMPv3GroupRecordType, group string, sources ...string) string {
	return fmt.Sprintf("%v %s %v", kind, group, sources)
}

// awaitRecords waits for each record, and uses it up.
func (w *wire) awaitRecords(wanted ...string) {
	for _, want := range wanted {
		testenv.WaitFor(w.t, "the record "+want, func() bool {
			w.send()
			return slices.Contains(w.records, want)
		})
		w.records = slices.DeleteFunc(w.records, func(got string) bool { return got == want })
		_, _ = fmt.Fprintln(w.t.Output(), "wire:", want)
	}
}

type fate string

const (
	passes    fate = "passes"
	isDropped fate = "is dropped"
)

func (w *wire) expect(want fate, source, group string) {
	frame := oracle.To(oracle.Key{Group: netip.MustParseAddr(group)}, netip.MustParseAddr(source)).Frame()
	passed := w.send(verilator.Frame{Data: frame})
	intact := len(passed) == 1 && bytes.Equal(passed[0].Data, frame)
	if want == passes && !intact || want == isDropped && len(passed) > 0 {
		w.t.Fatalf("want that %s@%s %s; the filter let out %x", source, group, want, passed)
	}
	_, _ = fmt.Fprintf(w.t.Output(), "wire: %s@%s %s\n", source, group, want)
}

// generalQuery is IGMPv3's (RFC 3376 §4.1), to be answered within 0.1 s.
func generalQuery(t *testing.T) verilator.Frame {
	allHosts := oracle.GroupMAC(netip.MustParseAddr("224.0.0.1"))
	routerAlert := layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{SrcMAC: oracle.Sender[:], DstMAC: allHosts[:], EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{
			Version: 4, TTL: 1, Protocol: layers.IPProtocolIGMP, Options: []layers.IPv4Option{routerAlert},
			SrcIP: net.IPv4(10, 0, 0, 1), DstIP: net.IPv4allsys,
		},
		gopacket.Payload{0x11, 1, 0xec, 0x81, 0, 0, 0, 0, 2, 125, 0, 0})
	if err != nil {
		t.Fatal(err)
	}
	return verilator.Frame{Data: buffer.Bytes()}
}
