package cam

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

var addr = netip.MustParseAddr

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestParseFeed(t *testing.T) {
	for text, want := range map[string]string{
		"239.1.1.1":                   "239.1.1.1 vlan 7",
		"10.0.0.5@232.1.1.1 vlan 0":   "10.0.0.5@232.1.1.1",
		"232.1.1.1":                   "232.1.1.1 vlan 7",
		"FF3E::8000:1 vlan 9":         "ff3e::8000:1 vlan 9",
		"udp://@232.1.1.1:5004":       "232.1.1.1 vlan 7",
		"rtp://232.1.1.1:5004":        "232.1.1.1 vlan 7",
		"udp://10.0.0.5@232.1.1.1:50": "10.0.0.5@232.1.1.1 vlan 7",
		"239.1.1.0/24":                "is a range",
		"01:00:5e:01:01:01":           "is a MAC",
		"10.0.0.1":                    "multicast",
		"2001:db8::5@232.1.1.1":       "2001:db8::5",
		"239.1.1.1 vlan 4095":         "4094",
	} {
		feed, err := ParseFeed([]string{text}, "7")
		if err == nil && feed.String() != want || err != nil && (strings.Contains(want, " vlan ") || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %v, %v; want %s", text, feed, err, want)
		}
	}
}

// filled returns a small card that holds four groups, two sources and a MAC.
func filled(t *testing.T) (*driver.Owner, *verilator.Conn) {
	config := cosim.Small()
	config.ManualTime = true
	_, conn := cosim.Start(t, config)
	card, err := driver.Probe(conn)
	must(t, err)
	owner, err := driver.Own(card)
	must(t, err)
	must(t, owner.Apply(driver.Batch{
		Groups: []driver.GroupChange{
			{Key: driver.Key{Group: addr("239.1.1.1")}, Exclude: true, Tag: 7},
			{Key: driver.Key{Group: addr("232.1.1.1"), VLAN: 100}, Sources: []netip.Addr{addr("10.0.0.5")}},
			{Key: driver.Key{Group: addr("239.3.3.3")}, Exclude: true, Sources: []netip.Addr{addr("10.0.0.5")}},
			{Key: driver.Key{Group: addr("ff0e::1")}, Exclude: true},
		},
		MACs: []driver.MACChange{{MAC: oracle.GroupMAC(addr("239.9.9.9")), Wanted: true}},
	}))
	must(t, owner.Enable())
	return owner, conn
}

func TestLookupNamesTheCounterThatAFrameAddsTo(t *testing.T) {
	owner, conn := filled(t)
	seen := map[string]bool{}
	for _, modes := range []regmap.Control{{Enable: true}, {}, {Enable: true, Promiscuous: true}, {Enable: true, AllMulticast: true}} {
		must(t, conn.Write32(regmap.ControlOffset, modes.Encode()))
		for _, text := range []string{
			"10.0.0.5@239.1.1.1", "10.0.0.5@239.129.1.1", "10.0.0.5@232.1.1.1 vlan 100", "10.0.0.6@232.1.1.1 vlan 100", "10.0.0.5@232.1.1.1",
			"10.0.0.5@239.3.3.3", "10.0.0.5@239.137.9.9", "10.0.0.5@224.0.0.1", "fe80::5@ff02::1:ff12:3456", "fe80::5@ff0e::1",
		} {
			feed, err := ParseFeed([]string{text}, "0")
			must(t, err)
			answer, err := Lookup(owner.Card, conn, feed)
			must(t, err)
			before, err := owner.Counters()
			must(t, err)
			frame := oracle.To(oracle.Key{Group: feed.Group, VLAN: feed.VLAN}, feed.Source).Frame()
			result, err := conn.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: frame}}})
			must(t, err)
			after, err := owner.Counters()
			must(t, err)
			c := slices.IndexFunc(regmap.Counters(), func(c regmap.Counter) bool { return c.String() == answer.Verdict.Counter })
			if after[c] != before[c]+1 || answer.Verdict.Passes != (len(result.RX.Frames) == 1) {
				t.Errorf("%+v, %s: the core did not agree with %v", modes, text, answer.Verdict)
			}
			seen[answer.Verdict.Counter] = true
		}
	}
	if len(seen) != 8 {
		t.Errorf("only these verdicts were met: %v", seen)
	}
}

func TestDump(t *testing.T) {
	owner, conn := filled(t)
	frame := oracle.To(oracle.Key{Group: addr("232.1.1.1"), VLAN: 100}, addr("10.0.0.5")).Frame()
	_, err := conn.Exchange(verilator.Traffic{RX: []verilator.Frame{{Data: frame}, {Data: frame}}})
	must(t, err)
	d, err := Read(owner.Card)
	must(t, err)
	if g := d.Groups[3]; g.Key().String() != "232.1.1.1 vlan 100" || g.Packets != 2 || g.Bytes != uint64(2*len(frame)) || DescribeFilter(g.Mode, g.Sources) != "only 10.0.0.5" {
		t.Errorf("%+v", g)
	}
	var want [regmap.Ways]control.Load
	for way := range want {
		want[way].Slots = 4
	}
	for _, g := range d.Groups {
		want[owner.Locate(g.Key()).Slot/4].Used++
	}
	if d.Load.Groups.Ways != want || d.Load.Sources.Used != 2 || d.MACs[0].MAC != "01:00:5e:09:09:09" {
		t.Errorf("%+v", d)
	}
}

func kinds(problems []Problem) (names []string) {
	for _, p := range problems {
		names = append(names, p.Table+" "+p.Kind)
	}
	slices.Sort(names)
	return names
}

func TestVerifyFindsFaultyEntries(t *testing.T) {
	owner, conn := filled(t)
	s := &site.Site{Card: owner.Card}
	report, err := Verify(t.Context(), s)
	if err != nil || len(report.Problems) > 0 {
		t.Fatal(report, err)
	}
	const groupStash, sourceStash = 16, 32
	stray := oracle.Key{Group: addr("239.7.7.7")}
	misplaced := slices.IndexFunc([]int{0, 1, 2, 3}, func(i int) bool {
		return 12+i != oracle.GroupSlot(stray, 3, 16) && !slices.ContainsFunc(report.Tables.Groups, func(g Group) bool { return g.Slot == 12+i })
	})
	for _, entry := range []struct{ table, slot, address, handle uint32 }{
		{regmap.TableGroup, groupStash, 0xEF010101, 15},
		{regmap.TableGroup, uint32(12 + misplaced), 0xEF070707, 14},
		{regmap.TableSource, sourceStash, 0x0A000001, 13},
	} {
		for offset, word := range map[uint32]uint32{
			regmap.StageAddress0Offset: entry.address, regmap.StageAddress1Offset: 0, regmap.StageAddress2Offset: 0, regmap.StageAddress3Offset: 0,
			regmap.StageInfoOffset: 0, regmap.StageHandleOffset: entry.handle,
		} {
			must(t, conn.Write32(offset, word))
		}
		must(t, conn.Write32(regmap.TableWriteOffset, regmap.TableWrite{Table: entry.table, Slot: entry.slot, Valid: true}.Encode()))
	}
	report, err = Verify(t.Context(), s)
	must(t, err)
	if diff := cmp.Diff([]string{"group duplicate", "group misplaced", "source orphaned"}, kinds(report.Problems)); diff != "" {
		t.Error(diff)
	}
}

func TestDifferencesFromTheDaemon(t *testing.T) {
	owner, _ := filled(t)
	d, err := Read(owner.Card)
	must(t, err)
	for want, edit := range map[string]func(*Wanted){
		"":                func(*Wanted) {},
		"group unwanted":  func(w *Wanted) { w.Placed = w.Placed[1:] },
		"group missing":   func(w *Wanted) { w.Placed = append(w.Placed, control.Group{Group: "239.1.1.1", VLAN: 5}) },
		"group different": func(w *Wanted) { w.Placed[3].Sources = []netip.Addr{addr("10.0.0.6")} },
		"mac unwanted":    func(w *Wanted) { w.MACs = nil },
		"mac missing": func(w *Wanted) {
			w.MACs = append(w.MACs, control.Group{Group: "01:1b:19:00:00:00", Placement: control.Exact})
		},
		"overflow missing": func(w *Wanted) { w.Overflow = []control.Group{{Group: "239.8.8.8"}} },
	} {
		w := Wanted{MACs: []control.Group{{Group: d.MACs[0].MAC}}}
		for _, g := range d.Groups {
			w.Placed = append(w.Placed, g.Listed())
		}
		// A list that did not fit leaves an any-source entry, rightly.
		w.Placed[0].Placement, w.Placed[0].Mode, w.Placed[0].Sources = control.AnySource, control.Include, []netip.Addr{addr("10.0.0.1")}
		edit(&w)
		problems, err := compare(&site.Site{Card: owner.Card, Status: &control.Status{}}, d, w)
		if got := strings.Join(kinds(problems), ","); err != nil || got != want {
			t.Errorf("got %q and %v, want %q", got, err, want)
		}
	}
}

func TestOnlyWhatEveryReadingShowsIsAProblem(t *testing.T) {
	for name, test := range map[string]struct {
		readings []string // a letter a problem
		step     uint32   // of the epoch
		want     string
	}{
		"sound":                {[]string{""}, 0, ""},
		"a passing change":     {[]string{"a", "b"}, 1, ""},
		"still":                {[]string{"ab", "ac"}, 0, "a"},
		"twice by chance":      {[]string{"a", "a", ""}, 1, ""},
		"lasting, under churn": {[]string{"ab", "ab", "ac", "ab", "ab"}, 1, "a"},
	} {
		var count int
		report, err := settle(t.Context(), func() (Report, error) {
			r := Report{Tables: &Dump{Epoch: uint32(count) * test.step}}
			for _, letter := range test.readings[count] {
				r.Problems = append(r.Problems, Problem{Detail: string(letter)})
			}
			count++
			return r, nil
		})
		var got string
		for _, p := range report.Problems {
			got += p.Detail
		}
		if err != nil || got != test.want || count != len(test.readings) {
			t.Errorf("%s: %q after %d readings, %v", name, got, count, err)
		}
	}
}
