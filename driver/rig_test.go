package driver

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"

	"example.com/mcnic/sim/verilator"
)

// packet is a UDP datagram to a group or, with no group, a frame that is not IP.
type packet struct {
	Key
	source netip.Addr
	mac    [6]byte
}

type verdict struct {
	passed bool
	tag    uint8
}

func datagram(key Key, source netip.Addr) packet {
	g := key.Group.As16()
	if key.Group.Is4() {
		return packet{key, source, [6]byte{0x01, 0x00, 0x5E, g[13] & 0x7F, g[14], g[15]}}
	}
	return packet{key, source, [6]byte{0x33, 0x33, g[12], g[13], g[14], g[15]}}
}

var senderMAC = [6]byte{0x02, 0, 0, 0, 0, 0x01}

// frame ends in a serial number.
func (p packet) frame(serial int) []byte {
	const udp = 17
	b := append(append(make([]byte, 0, 64), p.mac[:]...), senderMAC[:]...)
	if p.VLAN != 0 {
		b = append(b, 0x81, 0x00, byte(p.VLAN>>8), byte(p.VLAN))
	}
	switch {
	case p.Group.Is4():
		b = append(b, 0x08, 0x00, 0x45, 0, 0, 24, 0, 0, 0, 0, 1, udp, 0, 0)
	case p.Group.Is6():
		b = append(b, 0x86, 0xDD, 0x60, 0, 0, 0, 0, 4, udp, 1)
	default:
		b = append(b, 0x88, 0xB5)
	}
	b = append(append(b, p.source.AsSlice()...), p.Group.AsSlice()...)
	return binary.BigEndian.AppendUint32(b, uint32(serial))
}

// rtlCore is the Verilated core.
type rtlCore struct{ *verilator.Conn }

func newRTLCore(t testing.TB, s shape) rtlCore {
	t.Helper()
	sim, err := verilator.Start(t.Context(), verilator.Config{
		DataWidth: s.width, GroupSlots: s.groups, SourceSlots: s.sources, MACSlots: s.macs, NoIPv6: s.noIPv6, ManualTime: true,
	})
	check(t, err)
	t.Cleanup(func() { check(t, sim.Close()) })
	conn, err := sim.Dial()
	check(t, err)
	t.Cleanup(func() { check(t, conn.Close()) })
	return rtlCore{conn}
}

func framesOf(packets []packet) []verilator.Frame {
	frames := make([]verilator.Frame, len(packets))
	for i, p := range packets {
		frames[i].Data = p.frame(i)
	}
	return frames
}

func serialOf(f verilator.Frame) int { return int(binary.BigEndian.Uint32(f.Data[len(f.Data)-4:])) }

func (c rtlCore) judge(t testing.TB, packets []packet) []verdict {
	result, err := c.Exchange(verilator.Traffic{RX: framesOf(packets)})
	check(t, err)
	verdicts := make([]verdict, len(packets))
	for _, frame := range result.RX.Frames {
		verdicts[serialOf(frame)] = verdict{true, frame.Tag}
	}
	return verdicts
}

var errBusDown = errors.New("the bus is down")

// tappedBus lets a test act after each write, and break the bus.
type tappedBus struct {
	Bus
	afterWrite func()
	down       bool
}

func (b *tappedBus) Write32(offset, value uint32) error {
	if b.down {
		return errBusDown
	}
	err := b.Bus.Write32(offset, value)
	if b.afterWrite != nil {
		b.afterWrite()
	}
	return err
}

func (b *tappedBus) ReadBurst(offset uint32, words []uint32) error {
	if b.down {
		return errBusDown
	}
	return (&Card{bus: b.Bus}).readWords(offset, words)
}

func (b *tappedBus) Read32(offset uint32) (uint32, error) {
	if b.down {
		return 0, errBusDown
	}
	return b.Bus.Read32(offset)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func checkError(t testing.TB, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got error %v, want %v", what, got, want)
	}
}

func probed(t testing.TB, bus Bus) *Card {
	t.Helper()
	card, err := Probe(bus)
	check(t, err)
	return card
}

func owned(t testing.TB, bus Bus) *Owner {
	t.Helper()
	o, err := Own(probed(t, bus))
	check(t, err)
	return o
}

// enabled returns an owner whose filter is on.
func enabled(t testing.TB, bus Bus) *Owner {
	t.Helper()
	o := owned(t, bus)
	check(t, o.Enable())
	return o
}

func apply(t testing.TB, o *Owner, changes ...GroupChange) {
	t.Helper()
	check(t, o.Apply(Batch{Groups: changes}))
}

func ipv4(n uint32) netip.Addr { return address{n}.ip(false) }

// nthGroup and nthSource count up from 239.0.0.0 and 10.0.0.0.
func nthGroup(n int) Key         { return Key{Group: ipv4(0xEF000000 + uint32(n))} }
func nthSource(n int) netip.Addr { return ipv4(0x0A000000 + uint32(n)) }

func firstSources(count int) []netip.Addr {
	sources := make([]netip.Addr, count)
	for i := range sources {
		sources[i] = nthSource(i)
	}
	return sources
}

func join(key Key) GroupChange  { return GroupChange{Key: key, Exclude: true} }
func leave(key Key) GroupChange { return GroupChange{Key: key} }

// each makes a change for each of the groups from first up to end.
func each(change func(Key) GroupChange, first, end int) []GroupChange {
	changes := make([]GroupChange, end-first)
	for i := range changes {
		changes[i] = change(nthGroup(first + i))
	}
	return changes
}

func passes(t testing.TB, core testCore, key Key, source netip.Addr) bool {
	return core.judge(t, []packet{datagram(key, source)})[0].passed
}
