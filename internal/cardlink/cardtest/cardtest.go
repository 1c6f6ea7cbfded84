// Package cardtest is the network's side of a simulated card, for the tests of
// whatever owns that card.
package cardtest

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// MAC is an address for the card's owner.
var MAC = net.HardwareAddr{2, 0, 0, 0, 0, 1}

// A Card is a simulator with a test bench on its streams. Its methods are for
// the test's own goroutine.
type Card struct {
	*verilator.Conn
	Spec device.Spec

	t      testing.TB
	config verilator.Config
	sim    *verilator.Simulator
	sent   [][]byte
}

// New runs a card until the test ends.
func New(t testing.TB, config verilator.Config) *Card {
	t.Helper()
	config.Socket = testenv.SocketPath(t, "card")
	c := &Card{t: t, config: config}
	var err error
	c.Spec, err = device.Parse("sim:" + config.Socket)
	c.must(err)
	c.Plug()
	return c
}

func (c *Card) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// Unplug makes the card vanish.
func (c *Card) Unplug() { c.must(c.sim.Close()) }

// Plug puts a fresh card in the same place.
func (c *Card) Plug() { c.sim, c.Conn = cosim.Start(c.t, c.config) }

// Status reads the core's registers.
func (c *Card) Status() driver.Status {
	c.t.Helper()
	card, err := driver.Probe(c.Conn)
	c.must(err)
	status, err := card.Status()
	c.must(err)
	return status
}

// Filtering reports whether the filter is on and closed.
func (c *Card) Filtering() bool {
	status := c.Status()
	return status.Control.Enable && !status.WatchdogOpen
}

// Joins parses joins.
func Joins(t testing.TB, texts ...string) (list []joins.Join) {
	t.Helper()
	for _, text := range texts {
		join, err := joins.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		list = append(list, join)
	}
	return list
}

// Frames returns one frame for each group that a join names, from its source or
// else from one of no importance.
func Frames(list ...joins.Join) (frames []verilator.Frame) {
	for _, join := range list {
		source := join.Source
		if !source.IsValid() {
			if source = netip.MustParseAddr("2001:db8::ffff"); join.Prefix.Addr().Is4() {
				source = netip.MustParseAddr("192.0.2.255")
			}
		}
		for group := range join.Groups() {
			frames = append(frames, verilator.Frame{Data: oracle.To(oracle.Key{Group: group, VLAN: join.VLAN}, source).Frame()})
		}
		if join.IsMAC() {
			const typePTP = "\x88\xf7"
			frames = append(frames, verilator.Frame{Data: slices.Concat(join.MAC[:], oracle.Sender[:], []byte(typePTP), make([]byte, 46))})
		}
	}
	return frames
}

// Receive sends frames into the card, and returns those that pass.
func (c *Card) Receive(frames ...verilator.Frame) []verilator.Frame {
	c.t.Helper()
	return c.exchange(frames).Frames
}

func (c *Card) exchange(frames []verilator.Frame) verilator.Stream {
	c.t.Helper()
	result, err := c.Exchange(verilator.Traffic{RX: frames})
	c.must(err)
	for _, frame := range result.TX.Frames {
		c.sent = append(c.sent, frame.Data)
	}
	return result.RX
}

// During keeps frames arriving back to back, on every clock that anybody's
// register accesses take, while work runs.
func (c *Card) During(frames []verilator.Frame, work func()) verilator.Stream {
	c.t.Helper()
	c.must(c.Push(verilator.Traffic{RX: frames, Repeat: true}))
	c.must(c.Flush())
	work()
	return c.exchange(nil)
}

// Passes checks that the feeds, written as joins, all pass and carry their tags.
func (c *Card) Passes(feeds ...string) {
	c.t.Helper()
	for _, feed := range Joins(c.t, feeds...) {
		passed := c.Receive(Frames(feed)...)
		if len(passed) != feed.Count() {
			c.t.Errorf("%v: %d of %d frames passed", feed, len(passed), feed.Count())
		}
		if i := slices.IndexFunc(passed, func(f verilator.Frame) bool { return f.Tag != feed.Tag }); i >= 0 {
			c.t.Errorf("%v: a frame has tag %d", feed, passed[i].Tag)
		}
	}
}

// Drops checks that no frame of the feeds passes.
func (c *Card) Drops(feeds ...string) {
	c.t.Helper()
	for _, feed := range Joins(c.t, feeds...) {
		if passed := c.Receive(Frames(feed)...); len(passed) > 0 {
			c.t.Errorf("%v: %d frames passed", feed, len(passed))
		}
	}
}

// Sent returns the frames that the card has sent since the last Forget.
func (c *Card) Sent() [][]byte {
	c.t.Helper()
	c.Receive()
	return c.sent
}

// Forget drops what the card has sent so far.
func (c *Card) Forget() {
	c.t.Helper()
	c.Receive()
	c.sent = nil
}

// Records describes the IGMP in Sent, with a line such as "vlan 5 TO_EX 239.1.1.1 []"
// for each IGMPv3 record, and "vlan 0 V2_REPORT 239.1.1.1" for an older message.
func (c *Card) Records() (records []string) {
	c.t.Helper()
	v3Names := []string{1: "IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"}
	oldNames := map[layers.IGMPType]string{0x12: "V1_REPORT", 0x16: "V2_REPORT", 0x17: "V2_LEAVE"}
	for _, frame := range c.Sent() {
		var vlan uint16
		for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).Layers() {
			switch layer := layer.(type) {
			case *layers.Dot1Q:
				vlan = layer.VLANIdentifier
			case *layers.IGMPv1or2:
				records = append(records, fmt.Sprintf("vlan %d %s %v", vlan, oldNames[layer.Type], layer.GroupAddress))
			case *layers.IGMP:
				for _, r := range layer.GroupRecords {
					records = append(records, fmt.Sprintf("vlan %d %s %v %v", vlan, v3Names[r.Type], r.MulticastAddress, r.SourceAddresses))
				}
			}
		}
	}
	return records
}

// AwaitRecord waits until Records has the given one.
func (c *Card) AwaitRecord(record string) {
	c.t.Helper()
	testenv.WaitFor(c.t, record, func() bool { return slices.Contains(c.Records(), record) })
}

// SentNoLeave checks that none of Records withdraws anything.
func (c *Card) SentNoLeave() {
	c.t.Helper()
	for _, record := range c.Records() {
		if kind := strings.Fields(record)[2]; kind == "TO_IN" || kind == "BLOCK" || kind == "V2_LEAVE" {
			c.t.Errorf("the card sent %s", record)
		}
	}
}

// Query returns an IGMP General Query from 10.0.0.1 that allows 0.1 s for the answer.
func Query(version int, vlans ...uint16) verilator.Frame {
	message := []byte{0x11, 1, 0xee, 0xfe, 0, 0, 0, 0}
	if version == 3 {
		message = append(message, 0, 0, 0, 0)
	}
	return igmpFrame(netip.MustParseAddr("224.0.0.1"), message, vlans)
}

// Report returns another host's IGMPv3 report, with no records.
func Report() verilator.Frame {
	return igmpFrame(netip.MustParseAddr("224.0.0.22"), []byte{0x22, 0, 0xdd, 0xff, 0, 0, 0, 0}, nil)
}

func igmpFrame(to netip.Addr, message []byte, vlans []uint16) verilator.Frame {
	ip := &layers.IPv4{
		Version: 4, TTL: 1, Protocol: layers.IPProtocolIGMP, SrcIP: net.IP{10, 0, 0, 1}, DstIP: to.AsSlice(),
		Options: []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}, // Router Alert
	}
	packet := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, gopacket.Payload(message)); err != nil {
		panic(err)
	}
	destination := oracle.GroupMAC(to)
	frame := slices.Concat(destination[:], oracle.Sender[:])
	for _, vlan := range vlans {
		frame = append(frame, 0x81, 0, byte(vlan>>8), byte(vlan))
	}
	return verilator.Frame{Data: slices.Concat(frame, []byte{8, 0}, packet.Bytes(), make([]byte, 14))}
}
