package cosim_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

var (
	groupIPv4  = oracle.Key{Group: netip.MustParseAddr("239.1.2.3")}
	groupIPv6  = oracle.Key{Group: netip.MustParseAddr("ff3e:30:2001:db8:a:b:8000:1")}
	unjoined   = oracle.Key{Group: netip.MustParseAddr("239.9.9.9")}
	sourceIPv4 = netip.MustParseAddr("192.0.2.7")
	sourceIPv6 = netip.MustParseAddr("2001:db8:1:2:3:4:5:7")

	awkward = verilator.Pacing{Seed: 1, Idle: 0.3, Backpressure: 0.3}
)

// traffic is a group's packet and byte counts.
type traffic struct{ Packets, Bytes uint64 }

// rig is a simulated core beside what the oracle expects of it. It writes
// registers itself, so that the RTL is tested apart from the driver.
type rig struct {
	testing.TB
	conn *verilator.Conn

	width, groupSlots, sourceSlots, macSlots int
	bankSize                                 uint32
	features                                 regmap.Features
	backpressure                             bool

	filter   oracle.Filter
	handles  map[oracle.Key]int
	mailbox  oracle.Mailbox
	counts   map[regmap.Counter]uint64
	byHandle map[int]traffic
	users    uint16
}

func newRig(t testing.TB, config verilator.Config) *rig {
	t.Helper()
	config.ManualTime = true
	for _, letter := range t.Name() { // each test starts from different junk
		config.Seed = config.Seed*31 + uint32(letter)
	}
	_, conn := cosim.Start(t, config)
	r := &rig{TB: t, conn: conn}
	r.width, r.bankSize = int(r.read(regmap.DataWidthOffset)), r.read(regmap.BankSizeOffset)
	r.groupSlots, r.sourceSlots = int(r.read(regmap.GroupSlotsOffset)), int(r.read(regmap.SourceSlotsOffset))
	r.macSlots, r.features = int(r.read(regmap.MACSlotsOffset)), regmap.DecodeFeatures(r.read(regmap.FeaturesOffset))
	r.expectResetState()
	return r
}

func (r *rig) expectResetState() {
	r.filter = oracle.Filter{NoIPv6: !r.features.IPv6, Groups: map[oracle.Key]oracle.Group{}, Overflow: map[int]bool{}}
	r.handles, r.byHandle, r.counts = map[oracle.Key]int{}, map[int]traffic{}, map[regmap.Counter]uint64{}
	r.mailbox = oracle.Mailbox{DataWidth: r.width}
}

// onEveryCore runs a test at each width, and on the small and the minimal core.
func onEveryCore(t *testing.T, test func(*rig)) {
	configs := []verilator.Config{cosim.Small(), cosim.Minimal()}
	for _, width := range cosim.Widths {
		configs = append(configs, verilator.Config{DataWidth: width})
	}
	onCores(t, test, configs...)
}

// onEverySize runs a test that does not depend on the streams' width.
func onEverySize(t *testing.T, test func(*rig)) {
	onCores(t, test, verilator.Config{DataWidth: 512}, cosim.Small(), cosim.Minimal())
}

func onCores(t *testing.T, test func(*rig), configs ...verilator.Config) {
	t.Parallel()
	for _, config := range configs {
		name := fmt.Sprint(config.DataWidth, "bits")
		if config.GroupSlots != 0 {
			name += fmt.Sprint("_", config.GroupSlots, "groups")
		}
		t.Run(name, func(t *testing.T) { test(newRig(t, config)) })
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) read(offset uint32) uint32 {
	r.Helper()
	return r.readWords(offset, 1)[0]
}

func (r *rig) readWords(offset uint32, count int) []uint32 {
	r.Helper()
	words := make([]uint32, count)
	r.must(r.conn.ReadBurst(offset, words))
	return words
}

// write writes consecutive registers.
func (r *rig) write(offset uint32, values ...uint32) {
	r.Helper()
	for i, value := range values {
		r.must(r.conn.Write32(offset+4*uint32(i), value))
	}
}

func (r *rig) status() regmap.Status { return regmap.DecodeStatus(r.read(regmap.StatusOffset)) }

func (r *rig) pace(pacing verilator.Pacing) {
	r.backpressure = pacing.Backpressure > 0
	r.must(r.conn.SetPacing(pacing))
}

func (r *rig) setControl(control regmap.Control) {
	r.filter.Control = control
	r.write(regmap.ControlOffset, control.Encode())
}

func (r *rig) enable() { r.setControl(regmap.Control{Enable: true}) }

// good numbers frames in tuser, and leaves the bad-frame bit clear.
func (r *rig) good(frames ...[]byte) []verilator.Frame {
	numbered := make([]verilator.Frame, len(frames))
	for i, data := range frames {
		r.users += 2 * 0x1235 // an odd step, which reaches every value and moves the high bits too
		numbered[i] = verilator.Frame{Data: data, User: r.users}
	}
	return numbered
}

// receive sends good frames in from the MAC and checks what comes out.
func (r *rig) receive(frames ...[]byte) verilator.Stream {
	r.Helper()
	return r.exchange(verilator.Traffic{RX: r.good(frames...)}).RX
}

// exchange sends traffic and checks what comes out.
func (r *rig) exchange(traffic verilator.Traffic) verilator.Result {
	r.Helper()
	r.must(r.conn.Push(traffic))
	return r.collect(traffic)
}

// collect checks the fate of traffic that has been pushed, by the filter as it now stands.
func (r *rig) collect(traffic verilator.Traffic) verilator.Result {
	r.Helper()
	result, err := r.conn.Collect()
	r.must(err)
	r.compareFrames("receive", result.RX.Frames, r.expectReceived(repeated(traffic.RX, result.RX.FramesIn)))
	r.compareFrames("transmit", result.TX.Frames, r.expectTransmitted(repeated(traffic.TX, result.TX.FramesIn)))
	r.counts[regmap.RxStallCycles] += result.RX.StallCycles
	if stalls := result.RX.StallCycles + result.TX.StallCycles; stalls > 0 && !r.backpressure {
		r.Fatalf("with no back-pressure, receive stalled for %d clocks and transmit for %d", result.RX.StallCycles, result.TX.StallCycles)
	}
	return result
}

// repeated goes round frames until there are at least count.
func repeated(frames []verilator.Frame, count uint64) []verilator.Frame {
	all := frames[:len(frames):len(frames)]
	for uint64(len(all)) < count {
		all = append(all, frames...)
	}
	return all
}

func (r *rig) expectReceived(frames []verilator.Frame) (passed []verilator.Frame) {
	for _, frame := range frames {
		verdict := r.filter.Judge(frame.Data)
		r.counts[verdict.Outcome]++
		if verdict.Class != oracle.NotControl && frame.User&1 == 0 {
			r.counts[r.mailbox.Offer(frame.Data, verdict.Class)]++
		}
		if handle := r.handles[verdict.Group]; verdict.Group.Group.IsValid() && r.features.GroupCounters {
			before := r.byHandle[handle]
			r.byHandle[handle] = traffic{before.Packets + 1, before.Bytes + uint64(min(len(frame.Data), 65535))}
		}
		if frame.Tag = verdict.Tag; verdict.Passes() {
			passed = append(passed, frame)
		}
	}
	return passed
}

func (r *rig) expectTransmitted(frames []verilator.Frame) (sent []verilator.Frame) {
	for _, frame := range frames {
		data, mapped := oracle.Transmit(frame.Data)
		r.countTransmitted(mapped)
		sent = append(sent, verilator.Frame{Data: data, User: frame.User})
	}
	return sent
}

func (r *rig) countTransmitted(mapped bool) {
	r.counts[regmap.TxFrames]++
	if mapped {
		r.counts[regmap.TxMapped]++
	}
}

func (r *rig) compareFrames(direction string, got, want []verilator.Frame) {
	r.Helper()
	describe := func(frames []verilator.Frame, i int) string {
		if i >= len(frames) {
			return "nothing"
		}
		f := frames[i]
		return fmt.Sprintf("tuser %#04x, tag %d, %v, %d bytes: %x", f.User, f.Tag, r.filter.Judge(f.Data).Outcome, len(f.Data), f.Data[:min(len(f.Data), 96)])
	}
	for i := range max(len(got), len(want)) {
		if i >= min(len(got), len(want)) || got[i].User != want[i].User || got[i].Tag != want[i].Tag || !bytes.Equal(got[i].Data, want[i].Data) {
			r.Fatalf("%s output, frame %d of %d, with %+v:\n got %s\nwant %s", direction, i, len(want), r.filter.Control, describe(got, i), describe(want, i))
		}
	}
}

func (r *rig) counter(counter regmap.Counter) uint64 {
	return join(r.readWords(counter.Offset(), 2))
}

func join(words []uint32) uint64 { return uint64(words[1])<<32 | uint64(words[0]) }

// checkCounters compares every event counter with the oracle's.
func (r *rig) checkCounters() {
	r.Helper()
	words := r.readWords(regmap.CountersOffset, 2*len(regmap.Counters()))
	for _, counter := range regmap.Counters() {
		if got := join(words[2*counter:]); got != r.counts[counter] {
			r.Errorf("%v is %d, want %d", counter, got, r.counts[counter])
		}
	}
	if r.Failed() {
		r.Fatalf("with %+v", r.filter.Control)
	}
}

func (r *rig) groupCountersOffset(handle int) uint32 {
	return regmap.GroupCountersBank*r.bankSize + uint32(handle)*regmap.GroupCountersStride
}

// checkGroupCounters compares the counters of every handle with the oracle's.
func (r *rig) checkGroupCounters() {
	r.Helper()
	words := r.readWords(r.groupCountersOffset(0), 4*r.groupSlots)
	for handle := range r.groupSlots {
		if got := (traffic{join(words[4*handle:]), join(words[4*handle+2:])}); got != r.byHandle[handle] {
			r.Fatalf("handle %d has counted %+v, want %+v", handle, got, r.byHandle[handle])
		}
	}
}

func (r *rig) expectEqual(what string, got, want any) {
	r.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		r.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// sourceFor returns the usual source of a group's IP version.
func sourceFor(key oracle.Key) netip.Addr {
	if key.Group.Is4() {
		return sourceIPv4
	}
	return sourceIPv6
}

// udp returns a frame from the usual source, of the given length if its headers allow.
func udp(key oracle.Key, length int) []byte {
	datagram := oracle.To(key, sourceFor(key))
	datagram.Length = length
	return datagram.Frame()
}

// igmp returns an IGMP frame whose bytes show its serial number.
func igmp(messageType uint8, serial, length int) []byte {
	source := netip.AddrFrom4([4]byte{10, 1, byte(serial >> 8), byte(serial)})
	return oracle.Datagram{Source: source, Group: unjoined.Group, Type: messageType, Length: length}.Frame()
}

func report(serial, length int) []byte { return igmp(0x16, serial, length) }
func query(serial, length int) []byte  { return igmp(0x11, serial, length) }

// unmapped returns a copy of a frame that leaves its destination to the mapper.
func unmapped(frame []byte) []byte { return append(make([]byte, 6), frame[6:]...) }
