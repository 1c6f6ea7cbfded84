package hdl_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

const (
	benchPorts   = 2
	benchClockHz = 156_250_000 // the bench's period is 32/5 ns
)

// bench is the adapter in simulation, with the real driver on each port.
type bench struct {
	region     *verilator.Conn // the whole application BAR
	regionSize uint32          // of one core
	ports      [benchPorts]benchPort
}

type benchPort struct {
	owner     *driver.Owner
	streams   *verilator.Conn
	filter    *oracle.Filter
	generator *oracle.Generator
}

func TestCorundumAdapter(t *testing.T) {
	// The two table sizes fall on either side of the smallest region.
	for _, size := range []struct{ width, slots int }{{64, 1024}, {512, 64}} {
		t.Run(fmt.Sprint(size.width, " bits"), func(t *testing.T) {
			t.Parallel()
			b := startBench(t, size.width, size.slots)
			t.Run("the chain lists the ports", b.testChain)
			t.Run("stray accesses are answered and change nothing", b.testStrayAccesses)
			t.Run("each port has its own mailboxes", b.testMailboxes)
			t.Run("each port filters by its own table, and keeps tuser", b.testTraffic)
			t.Run("one port's filter goes off alone", b.testOneFilterOff)
		})
	}
}

func startBench(t *testing.T, width, slots int) *bench {
	simulator, region := cosim.Start(t, verilator.Config{
		DataWidth: width, GroupSlots: 64, SourceSlots: slots, MACSlots: 2, ManualTime: true,
		Wrapper: &verilator.Wrapper{Sources: os.DirFS("testdata"), Top: "corundum_bench", Ports: benchPorts},
	})
	b := &bench{region: region, regionSize: regmap.Banks * must(region.Read32(regmap.BankSizeOffset))(t)}
	for n := range b.ports {
		port := &b.ports[n]
		spec := must(device.Parse(fmt.Sprintf("sim:%s,port=%d", simulator.Socket(), n)))(t)
		opened := must(spec.Open(""))(t)
		port.streams = must(simulator.Dial())(t)
		t.Cleanup(func() { _, _ = opened.Close(), port.streams.Close() })
		check(t, port.streams.SelectPort(n))

		port.filter = &oracle.Filter{Control: regmap.Control{Enable: true}}
		port.generator = oracle.NewGenerator(uint64(n), port.filter, oracle.Size{Groups: 24, Sources: 24})
		port.filter.Overflow = nil // the driver sets no bit while there is room
		var batch driver.Batch
		for key, group := range port.filter.Groups {
			batch.Groups = append(batch.Groups, driver.GroupChange{
				Key: driver.Key{Group: key.Group, VLAN: key.VLAN}, Exclude: group.Exclude, Sources: group.Sources,
			})
		}
		port.owner = must(driver.Own(must(driver.Probe(opened.Bus))(t)))(t)
		check(t, port.owner.Apply(batch))
		check(t, port.owner.Enable())
	}
	check(t, region.SetPacing(verilator.Pacing{Seed: 1, Idle: 0.2, Backpressure: 0.3}))
	return b
}

func (b *bench) testChain(t *testing.T) {
	cores := must(driver.FindCores(b.region))(t)
	if want := []uint32{0, b.regionSize}; !slices.Equal(cores, want) {
		t.Fatalf("cores at %#x, want %#x", cores, want)
	}
	for _, base := range cores {
		if hz := must(b.region.Read32(base + regmap.ClockHzOffset))(t); hz != benchClockHz {
			t.Errorf("the core at %#x counts time at %d Hz, want %d", base, hz, benchClockHz)
		}
	}
}

func (b *bench) testStrayAccesses(t *testing.T) {
	const mark = 0x5a5a0000
	for n := range uint32(benchPorts) {
		check(t, b.region.Write32(n*b.regionSize+regmap.ScratchOffset, mark+n))
	}
	for base := benchPorts * b.regionSize; base < b.region.Size(); base += b.regionSize {
		okay := must(b.region.WriteStrobed(base+regmap.ScratchOffset, 1, 0xf))(t)
		if word := must(b.region.Read32(base + regmap.ScratchOffset))(t); !okay || word != 0 {
			t.Errorf("unmapped region %#x: write okay %v, read %#x; want true and 0", base, okay, word)
		}
	}
	for n := range uint32(benchPorts) {
		scratch := n*b.regionSize + regmap.ScratchOffset
		if must(b.region.WriteStrobed(scratch, 1, 0x3))(t) {
			t.Errorf("port %d took a write of two bytes", n)
		}
		if word := must(b.region.Read32(scratch))(t); word != mark+n {
			t.Errorf("port %d has SCRATCH %#x, want %#x", n, word, mark+n)
		}
	}
}

func (b *bench) testMailboxes(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	const igmpReport = 0x22
	for n, port := range b.ports {
		other := b.ports[1-n]
		report := oracle.Datagram{
			Source: netip.AddrFrom4([4]byte{10, 0, 0, byte(n + 1)}), Group: netip.MustParseAddr("224.0.0.22"), Type: igmpReport, Length: 70,
		}.Frame()
		spoiled := append(slices.Clone(report), 0)
		must(port.streams.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: spoiled, User: 1}, {Data: report, User: 0xfffe}}}))(t)
		if must(other.owner.Status())(t).RxPending {
			t.Errorf("a report on port %d reached the other port's mailbox", n)
		}
		buffer := make([]byte, driver.MaxReceiveLength)
		if got := buffer[:must(port.owner.Receive(ctx, buffer))(t)]; !slices.Equal(got, report) {
			t.Errorf("port %d received %x, want the good frame %x", n, got, report)
		}

		// The NIC's frame leaves all ones on tuser, which the injected one must not inherit.
		must(port.streams.Exchange(verilator.Traffic{TX: []verilator.Frame{{Data: spoiled, User: 0xffff}}}))(t)
		check(t, port.owner.Send(slices.Concat(make([]byte, 6), report[6:])))
		sameFrames(t, "injected", []verilator.Frame{{Data: report, User: 0}}, must(port.streams.Collect())(t).TX.Frames)
		sameFrames(t, "on the other port", nil, must(other.streams.Collect())(t).TX.Frames)
	}
}

// testTraffic gives both ports the same frames at once, half aimed at each one's table.
func (b *bench) testTraffic(t *testing.T) {
	var traffic verilator.Traffic
	for i := range 600 {
		generator, user := b.ports[i%benchPorts].generator, uint16(i*40503)
		traffic.RX = append(traffic.RX, verilator.Frame{Data: generator.Received(), User: user})
		traffic.TX = append(traffic.TX, verilator.Frame{Data: generator.Transmitted(), User: ^user})
	}
	for _, port := range b.ports {
		check(t, port.streams.Push(traffic))
		check(t, port.streams.Flush())
	}
	var passed [benchPorts][]verilator.Frame
	for n, port := range b.ports {
		var sent []verilator.Frame
		for i, frame := range traffic.RX {
			if port.filter.Judge(frame.Data).Passes() {
				passed[n] = append(passed[n], frame)
			}
			mapped, _ := oracle.Transmit(traffic.TX[i].Data)
			sent = append(sent, verilator.Frame{Data: mapped, User: traffic.TX[i].User})
		}
		result := must(port.streams.Collect())(t)
		sameFrames(t, fmt.Sprint("received on port ", n), passed[n], result.RX.Frames)
		sameFrames(t, fmt.Sprint("sent on port ", n), sent, result.TX.Frames)
	}
	if cmp.Equal(passed[0], passed[1]) {
		t.Error("the traffic does not tell the ports' tables apart")
	}
}

func (b *bench) testOneFilterOff(t *testing.T) {
	check(t, b.ports[1].owner.Disable())
	unwanted := oracle.To(oracle.Key{Group: netip.MustParseAddr("239.9.9.9")}, netip.MustParseAddr("10.0.0.1"))
	frames := []verilator.Frame{{Data: unwanted.Frame(), User: 2}}
	for n, want := range [benchPorts][]verilator.Frame{nil, frames} {
		result := must(b.ports[n].streams.Exchange(verilator.Traffic{RX: frames}))(t)
		sameFrames(t, fmt.Sprint("received on port ", n), want, result.RX.Frames)
	}
}

func sameFrames(t *testing.T, what string, want, got []verilator.Frame) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("frames %s (-want +got):\n%.2000s", what, diff)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must unwraps a call's result, as in must(f())(t).
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}
