package driver

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/mcnic/regmap"
)

var ptpMAC = [6]byte{0x01, 0x1B, 0x19, 0, 0, 0}

func readTables(t *testing.T, card *Card) *Tables {
	t.Helper()
	tables, err := card.ReadTables()
	check(t, err)
	return tables
}

func TestReadTablesShowsWhatWasWritten(t *testing.T) {
	t.Parallel()
	o := enabled(t, newRTLCore(t, wideShape))
	// This IPv6 source would fit in an IPv4 address.
	key, source := Key{group6(1, 2).Group, 4095}, netip.MustParseAddr("::10.0.0.1")
	check(t, o.Apply(Batch{
		Groups: []GroupChange{{Key: key, Exclude: true, Sources: []netip.Addr{source}, Tag: 255}},
		MACs:   []MACChange{{ptpMAC, true}},
	}))
	want := &Tables{
		Groups:  []GroupEntry{{Key: key, Slot: o.Locate(key).Slot, Exclude: true, Tag: 255}},
		Sources: []SourceEntry{{Source: source, Slot: int(key.packed().fold().withSource(ipAddress(source, true)).homes(wideShape.sources)[0])}},
		MACs:    []MACEntry{{MAC: ptpMAC}},
		Epoch:   3,
	}
	if diff := cmp.Diff(want, readTables(t, o.Card), cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Error(diff)
	}
}

func TestReadTablesNamesEachFault(t *testing.T) {
	const stash = 16
	key, other := nthGroup(0).packed(), nthGroup(1).packed()
	source := entry{ipAddress(nthSource(0), false), entryValid, 0}
	beside := func(f fold) int { return int(f.homes(smallShape.groups)[1] ^ 1) }
	for name, c := range map[string]struct {
		want  Fault
		entry entry
	}{
		"misplaced group":  {Fault{Kind: Misplaced, Slot: beside(other.fold())}, groupEntry(other, filter{}, 1)},
		"half-made move":   {Fault{Kind: Duplicate, Slot: stash}, groupEntry(key, filter{}, 0)},
		"two handles":      {Fault{Kind: Duplicate, Slot: stash}, groupEntry(key, filter{}, 1)},
		"shared handle":    {Fault{Kind: Duplicate, Slot: stash}, groupEntry(other, filter{}, 0)},
		"no such handle":   {Fault{Kind: Malformed, Slot: stash}, groupEntry(other, filter{}, 16)},
		"unicast group":    {Fault{Kind: Malformed, Slot: stash}, groupEntry(groupKey{group: source.address}, filter{}, 1)},
		"stale high words": {Fault{Kind: Malformed, Slot: stash}, groupEntry(groupKey{group: address{other.group[0], 1}}, filter{}, 1)},
		"orphan":           {Fault{Kind: Orphaned, Table: SourceTable, Slot: stash}, entry{source.address, entryValid, 5}},
		"repeated source":  {Fault{Kind: Duplicate, Table: SourceTable, Slot: stash}, source},
		"misplaced source": {Fault{Kind: Misplaced, Table: SourceTable, Slot: beside(key.fold().withSource(source.address))}, source},
		"IPv6 source":      {Fault{Kind: Malformed, Table: SourceTable, Slot: stash}, entry{address{1, 1}, entryValid, 0}},
		"repeated MAC":     {Fault{Kind: Duplicate, Table: MACTable, Slot: 1}, macEntry(ptpMAC)},
		"unicast MAC":      {Fault{Kind: Malformed, Table: MACTable, Slot: 1}, macEntry(senderMAC)},
	} {
		core := newFakeCore(smallShape)
		o := enabled(t, core)
		check(t, o.Apply(Batch{[]GroupChange{from(nthSource(0), nthGroup(0))}, []MACChange{{ptpMAC, true}}}))
		core.tables[c.want.Table][c.want.Slot] = c.entry
		if diff := cmp.Diff([]Fault{c.want}, readTables(t, o.Card).Faults, cmpopts.IgnoreFields(Fault{}, "Detail")); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

// rewriteWhileRead changes the stash's entry after each of the first few reads of
// its address, which tears that reading. A whole entry has equal tag and last byte.
func rewriteWhileRead(core *fakeCore, times uint8, alwaysBusy bool) {
	const slot = 16
	core.tables[GroupTable][slot] = groupEntry(nthGroup(0).packed(), filter{}, 0)
	var version uint8
	core.onRead = func(offset, word uint32) uint32 {
		rewrite := offset == regmap.GroupTableBank*fakeBankSize+slot*regmap.GroupTableStride && version < times
		if rewrite {
			version++
			core.tables[GroupTable][slot] = groupEntry(nthGroup(int(version)).packed(), filter{tag: version}, 0)
		}
		if rewrite || alwaysBusy {
			core.registers[regmap.TableEpochOffset/4]++
		}
		return word
	}
}

func TestReadTablesUnderChangeShowsNoTornEntry(t *testing.T) {
	for name, c := range map[string]struct {
		rewrites     uint8
		busy         bool
		wantChanging bool
		wantEntries  int
	}{
		"a pause comes":           {2, false, false, 1},
		"no pause":                {4, true, true, 1},
		"the slot is never still": {200, true, true, 0},
	} {
		core := newFakeCore(smallShape)
		rewriteWhileRead(core, c.rewrites, c.busy)
		tables := readTables(t, probed(t, core))
		if tables.Changing != c.wantChanging || len(tables.Groups) != c.wantEntries {
			t.Errorf("%s: %+v", name, tables)
		}
		for _, g := range tables.Groups {
			if g.Key != nthGroup(int(g.Tag)) {
				t.Errorf("%s: torn entry %+v", name, g)
			}
		}
	}
}

func TestOwnRefusesTablesThatAnotherIsChanging(t *testing.T) {
	core := newFakeCore(smallShape)
	rewriteWhileRead(core, 0, true)
	_, err := Own(probed(t, core))
	checkError(t, "Own", err, ErrBusy)
}

func TestNamesThatScriptsRelyOn(t *testing.T) {
	got := fmt.Sprint(Absent, Exact, AnySource, Overflow, Placement(9), Misplaced, Duplicate, Malformed, Fault{Orphaned, SourceTable, 3, "x"})
	want := "absent exact any-source overflow driver.Placement(9) misplaced duplicate malformed source table, slot 3: orphaned: x"
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
