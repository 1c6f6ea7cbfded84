package cardlink

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// A bench is a host on a small simulated card, with VLANs 0 and 100.
type bench struct {
	*cardtest.Card
	t     *testing.T
	card  *Card
	owner *hostside.Owner
	vlans map[uint16]*hostside.Interface

	mu  sync.Mutex
	log bytes.Buffer
}

func newBench(t *testing.T, cfg Config, health Health) *bench {
	return newBenchOn(t, cosim.Small(), cfg, health)
}

func newBenchOn(t *testing.T, config verilator.Config, cfg Config, health Health) *bench {
	config.ManualTime = true
	b := &bench{Card: cardtest.New(t, config), t: t, vlans: map[uint16]*hostside.Interface{}}
	conn, err := Connect(b.Spec, "", "the test")
	b.must(err)
	cfg.Logger = slog.New(slog.NewTextHandler(b, nil))
	b.card, err = Own(conn, cfg)
	b.must(err)
	host := hostside.New(hostside.Config{})
	t.Cleanup(func() { b.must(errors.Join(host.Abandon(), b.card.Close())) })
	state := hostside.LinkState{Up: true, MTU: 9000, HardwareAddr: cardtest.MAC, Addrs: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24")}}
	for _, vlan := range []uint16{0, 100} {
		// With no repeats, a second report is one that something has caused.
		b.vlans[vlan], err = host.AddInterface(b.card.NewLink(vlan, state),
			hostside.InterfaceConfig{Name: fmt.Sprint(vlan), IPv4: hostside.ProtocolConfig{Robustness: 1}})
		b.must(err)
	}
	b.owner = host.NewOwner("test")
	b.card.Start(health)
	b.card.Enable()
	return b
}

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.log.Write(line)
}

func (b *bench) logged(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.log.String(), text)
}

func (b *bench) set(text string, mode hostside.Mode) {
	b.t.Helper()
	join := cardtest.Joins(b.t, text)[0]
	var memberships []hostside.Membership
	for group := range join.Groups() {
		memberships = append(memberships, hostside.Membership{Interface: b.vlans[join.VLAN], Group: group, Filter: hostside.Filter{Mode: mode}})
	}
	b.must(b.owner.Set(memberships...))
}

func (b *bench) join(text string)  { b.set(text, hostside.Exclude) }
func (b *bench) leave(text string) { b.set(text, hostside.Include) }

func (b *bench) awaitReport(group string) {
	b.t.Helper()
	testenv.WaitFor(b.t, "a report of "+group, func() bool {
		return slices.ContainsFunc(b.Records(), func(r string) bool { return strings.Contains(r, "_EX "+group+" ") })
	})
}

func (b *bench) counter(c regmap.Counter) uint64 {
	values, err := b.card.Driver().Counters()
	b.must(err)
	return values[c]
}

func TestReportsAreTaggedAndMappedByTheCore(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	b.join("239.1.1.1 vlan 100")
	b.Passes("239.1.1.1 vlan 100")
	b.Drops("239.1.1.1", "239.129.1.1 vlan 100")
	b.AwaitRecord("vlan 100 TO_EX 239.1.1.1 []")
	want := slices.Concat([]byte{1, 0, 0x5e, 0, 0, 22}, cardtest.MAC, []byte{0x81, 0, 0, 100, 8, 0})
	if frame := b.Sent()[0]; !bytes.HasPrefix(frame, want) {
		t.Errorf("the report starts % x, want % x", frame[:len(want)], want)
	}
	b.join("ff15::1")
	testenv.WaitFor(t, "an MLD report", func() bool {
		return slices.ContainsFunc(b.Sent(), func(frame []byte) bool { return bytes.HasPrefix(frame, []byte{0x33, 0x33, 0, 0, 0, 0x16}) })
	})
	if mapped := b.counter(regmap.TxMapped); mapped < 2 {
		t.Errorf("the core mapped %d frames, want both reports", mapped)
	}
}

func TestAQueryReachesItsOwnVLANOnly(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	b.join("239.1.1.1 vlan 100")
	reflected := cardtest.Query(3)
	copy(reflected.Data[6:], cardtest.MAC)
	b.Receive(reflected, cardtest.Query(3, 7), cardtest.Query(3, 100, 5), cardtest.Query(3, 0xe000|100))
	b.AwaitRecord("vlan 100 IS_EX 239.1.1.1 []")
	for vlan, want := range map[uint16]uint64{0: 0, 100: 1} {
		if heard := b.vlans[vlan].Status().IPv4.Counters.Received.Queries; heard != want {
			t.Errorf("VLAN %d heard %d queries, want %d", vlan, heard, want)
		}
	}
}

func TestReportsOnAJumboLinkFitTheMailbox(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	b.join("239.1.0.0/22 vlan 100")
	testenv.WaitFor(t, "1,024 records", func() bool { return len(b.Records()) == 1024 })
	if mtu := b.vlans[100].LinkState().MTU; mtu != 9000 {
		t.Errorf("datagrams have an MTU of %d, want 9000", mtu)
	}
}

func TestTagsFollowTheirGroups(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	early, late := driver.Key{Group: netip.MustParseAddr("239.1.1.1")}, driver.Key{Group: netip.MustParseAddr("239.1.1.2")}
	b.card.SetTags(map[driver.Key]uint8{early: 7})
	b.Drops("239.1.1.1")
	b.join("239.1.1.1")
	b.join("239.2.0.0/27") // fills the table
	b.join("239.1.1.2")
	b.Passes("239.1.1.1 tag 7")
	b.card.SetTags(map[driver.Key]uint8{early: 0, late: 9})
	b.leave("239.2.0.0/27")
	b.Passes("239.1.1.1", "239.1.1.2 tag 9")
}

func TestAMACPassesWhileAnyOwnerHoldsIt(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{Strict: true}, Health{})
	const text = "01:1b:19:00:00:00"
	mac := [][6]byte{cardtest.Joins(t, text)[0].MAC}
	b.Drops(text)
	b.must(errors.Join(b.card.ChangeMACs("a", mac, nil), b.card.ChangeMACs("b", mac, nil), b.card.ChangeMACs("a", nil, mac)))
	b.Passes(text)
	b.must(b.card.ChangeMACs("a", nil, mac))
	b.Passes(text)
	b.must(b.card.ChangeMACs("b", nil, mac))
	b.Drops(text)
}

func TestOwnFramesAreDroppedOnRequest(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{DropOwnSource: true}, Health{})
	b.join("239.1.1.1")
	b.Passes("239.1.1.1")
	own := cardtest.Frames(cardtest.Joins(t, "239.1.1.1")...)[0]
	if copy(own.Data[6:], cardtest.MAC); len(b.Receive(own)) != 0 {
		t.Error("our own frame passed")
	}
}

func TestAFullTableIsLoggedOnce(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	for range 3 {
		b.join("239.2.0.0/26")
		b.Passes("239.2.0.0/26")
		b.leave("239.2.0.0/26")
	}
	if count := b.logged("a table is full"); count != 1 {
		t.Errorf("the log says so %d times", count)
	}
}

func TestIPv6OnACoreWithoutItIsNotAFullTable(t *testing.T) {
	t.Parallel()
	b := newBenchOn(t, cosim.Minimal(), Config{}, Health{})
	b.join("ff15::1")
	b.join("ff15::2")
	if b.card.Full() || b.logged("a table is full") != 0 || b.logged("without IPv6") != 1 {
		t.Error("the log should tell of IPv6, once, and of no full table")
	}
	if b.join("239.2.0.0/23"); !b.card.Full() || b.logged("a table is full") != 1 {
		t.Error("a table that is really full goes untold")
	}
}

func TestTheCardIsProgrammedAgain(t *testing.T) {
	t.Parallel()
	for name, upset := range map[string]func(*bench){
		"after a reset": func(b *bench) {
			b.must(b.Reset())
			b.Passes("239.1.1.1")
			b.join("239.1.1.2")
		},
		"after it vanished": func(b *bench) {
			b.Unplug()
			testenv.WaitFor(b.t, "the fault", func() bool { return b.card.Await() != nil })
			b.join("239.1.1.2")
			b.Plug()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t, Config{Strict: true, Watchdog: time.Second}, Health{})
			b.join("239.1.1.1")
			b.awaitReport("239.1.1.1")
			b.Forget()
			upset(b)
			testenv.WaitFor(t, "the filter", b.Filtering)
			b.Passes("239.1.1.1", "239.1.1.2")
			b.Drops("239.1.1.3", "01:1b:19:00:00:00")
			b.awaitReport("239.1.1.1")
			b.Receive(cardtest.Query(3))
			b.AwaitRecord("vlan 0 IS_EX 239.1.1.2 []")
			if timeout := b.Status().WatchdogTimeout; timeout != time.Second || b.card.Recoveries() != 1 || b.logged("has reset or does not answer") != 1 {
				t.Errorf("watchdog %v, %d recoveries; want 1s and 1, told of once", timeout, b.card.Recoveries())
			}
			if _, err := Connect(b.Spec, "", "another"); !errors.As(err, new(*device.BusyError)) {
				t.Errorf("a second owner got %v", err)
			}
		})
	}
}

func (b *bench) eraseEntry(group string) {
	slot := b.card.Driver().Locate(driver.Key{Group: netip.MustParseAddr(group)}).Slot
	b.must(b.Write32(regmap.TableWriteOffset, regmap.TableWrite{Slot: uint32(slot)}.Encode()))
	b.must(b.Flush())
}

func TestADifferenceIsRepaired(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{}, Health{})
	b.join("239.1.1.1")
	b.eraseEntry("239.1.1.1")
	testenv.WaitFor(t, "the repair", func() bool { return b.card.Repairs() == 1 })
	b.Passes("239.1.1.1")
	b.Drops("239.1.1.2")
}

func TestTheWatchdogIsKickedOnlyWhileAllIsWell(t *testing.T) {
	t.Parallel()
	var stuck, behind atomic.Bool
	var asked, catchUps atomic.Int32
	answer := func(count *atomic.Int32, fails *atomic.Bool) func() error {
		return func() error {
			if count.Add(1); fails.Load() {
				return errors.New("planted")
			}
			return nil
		}
	}
	awaitCalls := func(count *atomic.Int32) {
		goal := count.Load() + 3
		testenv.WaitFor(t, "the supervisor", func() bool { return count.Load() >= goal })
	}
	b := newBench(t, Config{Watchdog: 40 * time.Millisecond}, Health{Working: answer(&asked, &stuck), CatchUp: answer(&catchUps, &behind)})
	b.join("239.1.1.1")
	passTime := func() {
		for range 3 {
			awaitCalls(&asked)
			b.must(b.AdvanceTime(30 * time.Millisecond))
		}
	}
	if passTime(); b.counter(regmap.WatchdogExpiries) != 0 {
		t.Fatal("the watchdog opened the filter of a healthy owner")
	}

	stuck.Store(true)
	behind.Store(true)
	passTime()
	b.Passes("239.9.9.9")
	b.eraseEntry("239.1.1.1")
	stuck.Store(false)
	if awaitCalls(&catchUps); b.Filtering() {
		t.Fatal("the filter closed before its owner had caught up")
	}

	behind.Store(false)
	testenv.WaitFor(t, "the filter to close", b.Filtering)
	b.Passes("239.1.1.1")
	b.Drops("239.9.9.9")
}

func TestReleaseOpensTheFilterForGood(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{Watchdog: time.Second}, Health{})
	b.Drops("239.9.9.9")
	b.card.Release()
	b.card.Enable()
	b.join("239.1.1.1")
	b.Passes("239.9.9.9")
}

func TestOnlyAKilledOwnerIsWaitedFor(t *testing.T) {
	const layout = "Name:\tmcnic\nState:\t%s\nThreads:\t%d\nSigPnd:\t0000000000000000\nShdPnd:\t%016x\n"
	for status, want := range map[string]bool{
		fmt.Sprintf(layout, "S (sleeping)", 7, 0):     false,
		fmt.Sprintf(layout, "T (stopped)", 7, 0x4000): false,
		fmt.Sprintf(layout, "R (running)", 7, 0x100):  true,
		fmt.Sprintf(layout, "Z (zombie)", 2, 0x100):   true,
		fmt.Sprintf(layout, "Z (zombie)", 1, 0x100):   false,
	} {
		if got := isDying(status); got != want {
			t.Errorf("%q: dying is %v", status, got)
		}
	}
}

func TestAMACThatIsLeftAndJoinedAtOnceStays(t *testing.T) {
	t.Parallel()
	b := newBench(t, Config{Strict: true}, Health{})
	const text = "01:1b:19:00:00:00"
	mac := [][6]byte{cardtest.Joins(t, text)[0].MAC}
	b.must(errors.Join(b.card.ChangeMACs("a", mac, nil), b.card.ChangeMACs("a", mac, mac)))
	b.Passes(text)
}

func TestAnyWatchdogIsKickedInTimeAndKeepsTheCheckOnTime(t *testing.T) {
	for watchdog, want := range map[time.Duration]time.Duration{
		0: time.Second / 2, time.Hour: time.Second / 2, 1790 * time.Millisecond: time.Second / 3,
		time.Second: time.Second / 4, 20 * time.Millisecond: 5 * time.Millisecond, 1: time.Millisecond,
	} {
		if got := tickInterval(watchdog); got != want {
			t.Errorf("a watchdog of %v gives a tick of %v, want %v", watchdog, got, want)
		}
	}
}
