package regs

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/driver"
	"example.com/mcnic/regmap"
)

const testBank = 0x40000

// memory is a bus of plain words.
type memory struct {
	words  map[uint32]uint32
	size   uint32
	writes []string
	reads  int
	onRead func(offset uint32)
}

func newMemory() *memory {
	return &memory{words: map[uint32]uint32{regmap.BlockTypeOffset: regmap.BlockType}, size: regmap.Banks * testBank}
}

func (m *memory) Size() uint32 { return m.size }
func (m *memory) Close() error { return nil }

func (m *memory) Read32(offset uint32) (uint32, error) {
	if m.reads++; m.onRead != nil {
		m.onRead(offset)
	}
	return m.words[offset], nil
}

func (m *memory) Write32(offset, value uint32) error {
	m.words[offset], m.writes = value, append(m.writes, fmt.Sprintf("%#x=%#x", offset, value))
	return nil
}

func read(t *testing.T, bus driver.Bus, names ...string) []Reading {
	t.Helper()
	targets, err := ParseAll(names)
	if err != nil {
		t.Fatal(err)
	}
	readings, err := Read(bus, targets)
	if err != nil {
		t.Fatal(err)
	}
	return readings
}

func TestSpellingsOfANameAgree(t *testing.T) {
	for want, spellings := range map[string][]string{
		"0x48 CONTROL":                           {"CONTROL", " control ", "0x48", "0X0048", "72", "072", "contr*"},
		"0x48 CONTROL.all_multicast":             {"control.ALL-MULTICAST", "0x48.all_multicast"},
		"0x270 pass_group":                       {"PASS_GROUP"},
		"0x274 pass_group.COUNTER_HIGH":          {"0x274", "COUNTERS.14.COUNTER_HIGH", "pass_group.counter_high"},
		"0x200c OVERFLOW.3":                      {"overflow[3]", "OVERFLOW.0x3", "0x200c"},
		"0x400f0 GROUP_TABLE.7.ENTRY_INFO":       {"GROUP_TABLE[7].entry_info", "0x4_00f0"},
		"0x80030 SOURCE_TABLE.1.ENTRY_INFO.vlan": {"source_table.1.entry_info.vlan"},
		"0x30 0x30":                              {"0x30"},
	} {
		for _, spelling := range spellings {
			if r := read(t, newMemory(), spelling); len(r) != 1 || fmt.Sprintf("%#x %s", r[0].Offset, r[0].Name) != want {
				t.Errorf("%q is %+v, want %s", spelling, r, want)
			}
		}
	}
}

// A register that is added to the map is covered with no change here.
func TestEverythingListedCanBeReadByItsNameAndItsOffset(t *testing.T) {
	list, err := List(nil)
	if err != nil || len(list) < len(regmap.Registers())+len(regmap.Counters())+len(regmap.Windows()) {
		t.Fatal(len(list), err)
	}
	for _, d := range slices.DeleteFunc(list, func(d Description) bool { return d.Stride != 0 }) {
		bus, offset := newMemory(), d.Bank*testBank+d.Offset
		bus.words[offset] = 0x7FFFFFFF
		if r := read(t, bus, d.Name, fmt.Sprint(offset)); r[0].Value != 0x7FFFFFFF || !strings.HasPrefix(r[1].Name, d.Name) {
			t.Errorf("%s reads %+v", d.Name, r)
		}
		for _, f := range d.Fields {
			if got, want := read(t, bus, d.Name+"."+f.Name)[0].Value, uint64(0x7FFFFFFF>>f.Shift)&(1<<f.Width-1); got != want {
				t.Errorf("%s.%s is %#x, want %#x", d.Name, f.Name, got, want)
			}
		}
		if len(bus.writes) > 0 {
			t.Errorf("reading %s wrote %v", d.Name, bus.writes)
		}
	}
}

func TestBadWritesAreRefused(t *testing.T) {
	for args, want := range map[string]string{
		"":                             "name a register",
		"0x42=1":                       "misaligned: registers are 32-bit words; use 0x40 or 0x44",
		"0x1000000=1":                  "out of range",
		"0x10000000000000040=1":        "out of range",
		"0x100040=1":                   "out of range", // the core would take it for SCRATCH
		"0x30=1":                       "no writable register",
		"-4=1":                         "not an offset",
		"SCRACH=1":                     "did you mean SCRATCH?",
		"enable=1":                     "did you mean CONTROL.enable?",
		"CONTROL.stirct=1":             "did you mean strict?",
		"zzz=1":                        "mcnic regs list",
		".=1":                          "no register named",
		"SCRATCH.low=1":                "no named fields",
		"OVERFLOW=1":                   "such as OVERFLOW.0",
		"OVERFLOW.1024=1":              "0 to at most 1023",
		"STATUS=0":                     "read-only",
		"STATUS.clearing=0":            "read-only",
		"pass_group=0":                 "read-only",
		"GROUP_TABLE.0=0":              "read-only",
		"CONTROL.enable=2":             "too wide",
		"STAGE_INFO.vlan=4096":         "0 to 4095",
		"SCRATCH=0x100000000":          "too wide",
		"SCRATCH=99999999999999999999": "too wide",
		"WATCHDOG_TIMEOUT=0x1000000":   "too wide", // it would stop the watchdog
		"SCRATCH=-1":                   "not a value",
		"SCRATCH=on":                   "not a value",
		"TABLE_WRITE.table=route":      "group, source, mac",
		"SCRATCH=1 CONTROL":            "needs a value",
		"STAGE*=0":                     "pattern",
		strings.Repeat("x", 1e6):       "too long",
	} {
		if _, err := ParseWrites([]string{args}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", args, err, want)
		}
	}
}

func TestOutsideThisCoreNothingIsRead(t *testing.T) {
	for _, name := range []string{"0x100000", "GROUP_TABLE.8192"} {
		bus := newMemory()
		targets, _ := ParseAll([]string{"SCRATCH", name})
		if _, err := Read(bus, targets); !errors.As(err, new(*RangeError)) || bus.reads > 0 {
			t.Errorf("%s: %v after %d reads", name, err, bus.reads)
		}
	}
}

func TestWrites(t *testing.T) {
	for args, want := range map[string]string{
		"SCRATCH 010":                         "0x40=0xa",
		"scratch = 0b101 SCRATCH=0xFFFF_FFFF": "0x40=0x5 0x40=0xffffffff",
		"STAGE_ADDRESS0=239.1.2.3":            "0x80=0xef010203",
		"CONTROL.promiscuous=on":              "0x48=0xb",
		"CONTROL.enable=0 CONTROL.enable=1":   "0x48=0x8 0x48=0x9",
		"TABLE_WRITE.table=MAC TABLE_WRITE.slot=3 TABLE_WRITE.valid=true": "0x98=0x82000003",
	} {
		bus := newMemory()
		bus.words[regmap.ControlOffset] = regmap.Control{Enable: true, Strict: true}.Encode()
		writes, err := ParseWrites(strings.Fields(args))
		if err == nil {
			_, err = Apply(bus, writes)
		}
		if got := strings.Join(bus.writes, " "); err != nil || got != want {
			t.Errorf("%s wrote %s (%v), want %s", args, got, err, want)
		}
	}
}

func TestACounterThatCarriesIsNotTorn(t *testing.T) {
	bus, low := newMemory(), regmap.PassGroup.Offset()
	bus.words[low] = math.MaxUint32
	bus.onRead = func(offset uint32) {
		if offset == low {
			bus.words[low], bus.words[low+4] = 2, 1
		}
	}
	if got := read(t, bus, "pass_group")[0].Value; got != 1<<32+2 {
		t.Errorf("read %#x", got)
	}
}

func TestOnesOfADeadCardAreNotValues(t *testing.T) {
	bus := newMemory()
	bus.onRead = func(offset uint32) { bus.words[offset] = math.MaxUint32 }
	if _, err := Read(bus, Readable()); !errors.Is(err, driver.ErrDead) {
		t.Error(err)
	}
}

func TestWatchMarksChangesAndRates(t *testing.T) {
	bus, start := newMemory(), time.Unix(0, 0)
	var w watcher
	for i, step := range []struct {
		control, count uint32
		want           []string
	}{
		{0, 10, []string{"SCRATCH 0", "CONTROL enable=0 promiscuous=0 all_multicast=0 strict=0 drop_own_source=0", "pass_group "}},
		{0, 10, nil},
		{9, 15, []string{"CONTROL enable 0 -> 1, strict 0 -> 1", "pass_group +5, 2.5/s"}},
		{9, 1, []string{"pass_group was 15"}}, // a reset
	} {
		bus.words[regmap.ControlOffset], bus.words[regmap.PassGroup.Offset()] = step.control, step.count
		var got []string
		for _, c := range w.changes(start.Add(time.Duration(2*i)*time.Second), read(t, bus, "SCRATCH", "CONTROL", "pass_group")) {
			got = append(got, c.Name+" "+c.Describe())
		}
		if diff := cmp.Diff(step.want, got); diff != "" {
			t.Errorf("reading %d: %s", i, diff)
		}
	}
}

func TestCompletion(t *testing.T) {
	for _, test := range []struct {
		prefix   string
		writable bool
		want     string
	}{
		{"SC", false, "SCRATCH"},
		{"sc", false, "scratch"},
		{"CONTROL.s", true, "CONTROL.strict"},
		{"STAT", false, "STATUS"},
		{"STAT", true, ""},
		{"OVERFLOW", false, "OVERFLOW_BITS OVERFLOW.0"},
		{"drop_not", false, "drop_not_ip drop_not_joined"},
		{"MAC_TABLE.2.ENTRY_H", false, "MAC_TABLE.2.ENTRY_HANDLE"},
		{"WATCHDOG_\u212aIC\u212a", false, ""}, // the Kelvin sign is longer than its lower case
	} {
		var got []string
		for _, completion := range Complete(test.prefix, test.writable) {
			got = append(got, strings.Split(completion, "\t")[0])
		}
		if strings.Join(got, " ") != test.want {
			t.Errorf("%q completes to %q, want %q", test.prefix, got, test.want)
		}
	}
}

func TestLogNamesTheRegistersOfASecondCore(t *testing.T) {
	const base = regmap.Banks * testBank
	region := newMemory()
	region.size = 2 * base
	for offset, word := range map[uint32]uint32{
		regmap.BlockNextOffset: base, base: regmap.BlockType,
		base + regmap.BlockVersionOffset: regmap.MajorVersion << 24, base + regmap.BankSizeOffset: testBank,
	} {
		region.words[offset] = word
	}
	var log strings.Builder
	core, err := driver.SelectCore(logBus(region, &log), 1)
	if err != nil {
		t.Fatal(err)
	}
	_ = core.Write32(regmap.TableWriteOffset, 0x81000005)
	read(t, core, "GROUP_TABLE.2.ENTRY_HANDLE", "0x270", "0x30")
	for _, want := range []string{
		"write 0x100098 TABLE_WRITE 0x81000005 slot=5 table=source clear_counters=0 valid=1",
		"read 0x140054 GROUP_TABLE.2.ENTRY_HANDLE 0x00000000 handle=0",
		"read 0x100270 pass_group.COUNTER_LOW", "read 0x100030 - 0x00000000",
	} {
		if !strings.Contains(strings.Join(strings.Fields(log.String()), " "), want) {
			t.Errorf("%q is missing from:\n%s", want, &log)
		}
	}
	if lines := strings.Count(log.String(), "\n"); lines != region.reads+len(region.writes) {
		t.Errorf("%d lines for %d accesses", lines, region.reads+len(region.writes))
	}
}
