package driver

import (
	"slices"
	"sync"
	"testing"

	"example.com/mcnic/regmap"
)

// shape is the size of a core under test.
type shape struct {
	groups, sources, macs int
	noIPv6                bool
	width                 int // of the RTL; 0 is the default
}

var (
	defaultShape = shape{groups: 4096, sources: 4096, macs: 32}
	smallShape   = shape{groups: 16, sources: 16, macs: 2}
	// wideShape takes a frame in every clock. Other packages use it too, which saves a build.
	wideShape = shape{groups: 16, sources: 32, macs: 4, width: 512}
	ipv4Shape = shape{groups: 8, sources: 8, macs: 1, noIPv6: true}
)

// testCore is a core that can also be asked what it passes: the RTL, or fakeCore.
type testCore interface {
	Bus
	Reset() error
	judge(t testing.TB, packets []packet) []verdict
}

// fakeCore imitates the registers, for tests that need more speed than the RTL
// has, or faults that it lacks. It has no mailboxes, watchdog or traffic.
type fakeCore struct {
	shape
	mu            sync.Mutex
	registers     [regmap.RxMailboxOffset / 4]uint32
	tables        [tableCount][]entry
	cleared       []int // handles, in the order that their counters were cleared
	reads, writes int
	// onRead, if set, may replace what a read returns.
	onRead func(offset, word uint32) uint32
}

const fakeBankSize = 1 << 22

func newFakeCore(s shape) *fakeCore {
	f := &fakeCore{shape: s}
	_ = f.Reset() // never fails
	return f
}

func (f *fakeCore) Reset() error {
	clear(f.registers[:])
	for offset, value := range map[uint32]int{
		regmap.BlockTypeOffset:    regmap.BlockType,
		regmap.BlockVersionOffset: int(regmap.BlockVersion{Major: regmap.MajorVersion}.Encode()),
		regmap.BankSizeOffset:     fakeBankSize,
		regmap.DataWidthOffset:    64,
		regmap.GroupSlotsOffset:   f.groups,
		regmap.SourceSlotsOffset:  f.sources,
		regmap.MACSlotsOffset:     f.macs,
		regmap.StashSlotsOffset:   stashSlots,
		regmap.OverflowBitsOffset: overflowBits,
		regmap.FeaturesOffset:     int(regmap.Features{IPv6: !f.noIPv6, GroupCounters: true}.Encode()),
	} {
		f.registers[offset/4] = uint32(value)
	}
	f.tables = [...][]entry{make([]entry, f.groups+stashSlots), make([]entry, f.sources+stashSlots), make([]entry, f.macs)}
	return nil
}

func (f *fakeCore) Size() uint32 { return regmap.Banks * fakeBankSize }
func (f *fakeCore) Close() error { return nil }

func (f *fakeCore) Read32(offset uint32) (uint32, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reads++
	word := f.peek(offset)
	if f.onRead != nil {
		word = f.onRead(offset, word)
	}
	return word, nil
}

func (f *fakeCore) peek(offset uint32) uint32 {
	var table Table
	switch bank := offset / fakeBankSize; {
	case bank == regmap.GroupTableBank || bank == regmap.SourceTableBank:
		table, offset = Table(bank-regmap.GroupTableBank), offset%fakeBankSize
	case offset >= regmap.MACTableOffset && offset < regmap.MACTableOffset+regmap.MACTableSize:
		table, offset = MACTable, offset-regmap.MACTableOffset
	case int(offset/4) < len(f.registers):
		return f.registers[offset/4]
	default:
		return 0
	}
	e := f.tables[table][offset/4/entryWords]
	return [entryWords]uint32{e.address[0], e.address[1], e.address[2], e.address[3], e.info, e.handle}[offset/4%entryWords]
}

func (f *fakeCore) Write32(offset, value uint32) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writes++
	if offset != regmap.TableWriteOffset {
		f.registers[offset/4] = value
		return nil
	}
	write := regmap.DecodeTableWrite(value)
	staged := f.registers[regmap.StageAddress0Offset/4:]
	e := entry{address(staged), staged[4] | entryValid, staged[5]}
	switch table := Table(write.Table); {
	case !write.Valid:
		e = entry{}
	case table == MACTable:
		e = macEntry(e.address.mac())
	case f.noIPv6:
		e.address = address{e.address[0]}
	}
	if write.Valid && write.Table == regmap.TableSource {
		e.info = entryValid
	}
	f.tables[write.Table][write.Slot] = e
	f.registers[regmap.TableEpochOffset/4]++
	if write.ClearCounters {
		f.cleared = append(f.cleared, int(staged[5]))
	}
	return nil
}

func (f *fakeCore) judge(t testing.TB, packets []packet) []verdict {
	control := f.control()
	verdicts := make([]verdict, len(packets))
	for i, p := range packets {
		v := verdict{passed: !control.Strict}
		if p.Group.IsValid() {
			v = f.lookUp(t, p)
		}
		v.passed = v.passed || !control.Enable || control.Promiscuous || control.AllMulticast ||
			slices.Contains(f.tables[MACTable], macEntry(p.mac))
		verdicts[i] = v
	}
	return verdicts
}

func (f *fakeCore) lookUp(t testing.TB, p packet) verdict {
	key := p.packed()
	var group entry
	for _, e := range f.candidates(GroupTable, key.fold()) {
		if found, _ := e.group(); e.valid() && found == key {
			if group.valid() && group != e && f.control().Enable {
				t.Fatalf("%v is in two slots that differ", p.Key)
			}
			group = e
		}
	}
	if !group.valid() {
		bit := key.fold().overflowBit()
		return verdict{passed: key.ipv6 && f.noIPv6 || f.registers[overflowWordOffset(bit/32)/4]>>(bit%32)&1 != 0}
	}
	source := ipAddress(p.source, key.ipv6)
	sources := f.candidates(SourceTable, key.fold().withSource(source))
	if _, mode := group.group(); slices.Contains(sources[:], entry{source, entryValid, group.handle}) != mode.exclude {
		return verdict{true, mode.tag}
	}
	return verdict{}
}

func (f *fakeCore) candidates(table Table, key fold) (entries [ways + stashSlots]entry) {
	size := len(f.tables[table]) - stashSlots
	for way, slot := range key.homes(size) {
		entries[way] = f.tables[table][slot]
	}
	copy(entries[ways:], f.tables[table][size:])
	return entries
}

func (f *fakeCore) control() regmap.Control {
	return regmap.DecodeControl(f.registers[regmap.ControlOffset/4])
}

// die makes every read return all ones, as a removed PCI device does.
func (f *fakeCore) die() { f.onRead = func(_, _ uint32) uint32 { return allOnes } }
