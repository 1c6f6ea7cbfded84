package kernel

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

// A seqFile serves records as the kernel's seq_file does: at most a page for each
// read, from a position that is a count of records.
type seqFile struct {
	records  []string
	between  func() // is called before each read that carries on from another
	position int
	leftover []byte
}

func (s *seqFile) read(b []byte, offset int64) (int, error) {
	if offset == 0 {
		s.position, s.leftover = 0, nil
	} else if s.between != nil {
		s.between()
	}
	n := copy(b, s.leftover)
	var page []byte
	for ; s.position < len(s.records) && n+len(page) < len(b) && len(page)+len(s.records[s.position]) < pageSize; s.position++ {
		page = append(page, s.records[s.position]...)
	}
	taken := copy(b[n:], page)
	s.leftover = page[taken:]
	return n + taken, nil
}

const testDevice = 2

var testFamily = map[int]device{testDevice: {name: "nic", up: true}}

func numberedGroup(n int) netip.Addr {
	return netip.AddrFrom16([16]byte{0xff, 0x15, 13: byte(n >> 16), byte(n >> 8), byte(n)})
}

func groupRecord(n, users int) string {
	return fmt.Sprintf("%-4d %-15s %x %5d %08X %d\n", testDevice, "nic", numberedGroup(n).AsSlice(), users, loadedFlag, 0)
}

func newChange() *Change {
	var f Follower
	f.clearPending()
	return &f.pending
}

func neverIncludes(int, netip.Addr, []netip.Addr) bool { return false }

// readUntilSettled returns how many readings it took.
func readUntilSettled(t *testing.T, v *view, family map[int]device) (readings int) {
	t.Helper()
	for v.settled = false; !v.settled; readings++ {
		if err := v.read(family, newChange()); err != nil || readings > 200 {
			t.Fatalf("after %d readings: %v", readings, err)
		}
	}
	return readings
}

func TestTornReadingsNeverEndAWantedGroup(t *testing.T) {
	// Around one, two and several pages, so that seams also fall at the list's end.
	perPage := pageSize / len(groupRecord(0, 1))
	for _, wanted := range []int{perPage - 2, perPage, perPage + 1, 2 * perPage, 3*perPage + 7} {
		random := rand.New(rand.NewPCG(uint64(wanted), 1))
		list := &seqFile{}
		for n := range wanted {
			list.records = append(list.records, groupRecord(n, 1))
		}
		v := newView(neverIncludes)
		v.igmp6.read, v.igmp6.pick = list.read, random.IntN
		readUntilSettled(t, v, testFamily)

		// Others come and go at the head, as in the kernel; a few, or a socketful.
		lasting, torn := slices.Clone(list.records), 0
		churn := func() {
			list.records = lasting
			for n := range []int{0, 0, 1, 1, 2, perPage}[random.IntN(6)] {
				list.records = append([]string{groupRecord(wanted+n, 1)}, list.records...)
			}
		}
		list.between = churn
		for reading := range 300 {
			churn()
			if err := v.read(testFamily, newChange()); err != nil {
				t.Fatal(err)
			}
			seen := groupsOf(testFamily, v.igmp6.entries, nil, neverIncludes)
			for n := range wanted {
				key := Key{Group: numberedGroup(n)}
				if seen[key].IsZero() {
					torn++
				}
				if v.groups.held[key].IsZero() {
					t.Fatalf("of %d groups, reading %d ended %v", wanted, reading, key.Group)
				}
			}
		}
		if torn == 0 {
			t.Errorf("with %d groups no reading was torn, so nothing was tested", wanted)
		}

		list.between, list.records = nil, lasting[1:]
		if readUntilSettled(t, v, testFamily); len(v.groups.held) != wanted-1 {
			t.Errorf("%d groups are held once all is quiet, want %d", len(v.groups.held), wanted-1)
		}
	}
}

// Readings with one text are no proof, since they may have skipped the same entry.
func TestReadingsTornAtTheSamePlaceEndNothing(t *testing.T) {
	const wanted = 100
	var lasting []string
	for n := range wanted {
		lasting = append(lasting, groupRecord(n, 1))
	}
	list := &seqFile{records: lasting}
	v := newView(neverIncludes)
	v.igmp6.read, v.igmp6.pick = list.read, rand.New(rand.NewPCG(1, 1)).IntN
	readUntilSettled(t, v, testFamily)

	v.igmp6.pick = func(int) int { return 0 }
	list.between = func() { list.records = lasting }
	for reading := range 2 * inferredReadings {
		list.records = append([]string{groupRecord(wanted, 1)}, lasting...)
		if err := v.read(testFamily, newChange()); err != nil {
			t.Fatal(err)
		}
		if seen := len(groupsOf(testFamily, v.igmp6.entries, nil, neverIncludes)); seen != wanted {
			t.Fatalf("reading %d has %d groups, so it did not skip just one", reading, seen)
		}
		if held := len(v.groups.held); held != wanted+1 {
			t.Fatalf("after reading %d, %d groups are held, want %d", reading, held, wanted+1)
		}
	}
}

func TestUnreadableListEndsNothing(t *testing.T) {
	good := &seqFile{records: []string{groupRecord(1, 1), groupRecord(2, 1)}}
	for name, read := range map[string]func([]byte, int64) (int, error){
		"an error":       func([]byte, int64) (int, error) { return 0, unix.ENOMEM },
		"half a line":    (&seqFile{records: []string{groupRecord(1, 1), groupRecord(2, 1)[:30]}}).read,
		"another format": (&seqFile{records: []string{groupRecord(1, 1), "2 nic ff15::2\n"}}).read,
	} {
		v := newView(neverIncludes)
		v.igmp6.read = good.read
		readUntilSettled(t, v, testFamily)
		v.igmp6.read = read
		for range 2 * inferredReadings {
			if err := v.read(testFamily, newChange()); err == nil || len(v.groups.held) != 2 {
				t.Fatalf("%s: %v, with %d groups held", name, err, len(v.groups.held))
			}
		}
	}
}

func TestMissingHeadingIsATornReading(t *testing.T) {
	lo, nic := []byte("1\tlo        :     1      V3\n"), []byte("2\tten-letters:     1      V3\n")
	group := []byte("\t\t\t\tEF0101EF     1 0:00000000\t\t0\n")
	entries, err := parseIGMP([][]byte{lo, group, nic, group})
	if err != nil || len(entries) != 2 || entries[1].device != 2 || entries[1].group.String() != "239.1.1.239" {
		t.Errorf("got %+v, %v", entries, err)
	}
	if _, err := parseIGMP([][]byte{lo, group, group}); !errors.Is(err, errTorn) {
		t.Errorf("without the heading: %v", err)
	}
}

// An any-source socket stays while a source-specific one joins between the readings
// of the two lists, which then seem to say that it is the only one.
func TestListsOutOfStepDoNotNarrowAFilter(t *testing.T) {
	sources := &seqFile{}
	v := newView(neverIncludes)
	v.igmp6.read, v.sources6.read = (&seqFile{records: []string{groupRecord(1, 1)}}).read, sources.read
	readUntilSettled(t, v, testFamily)
	source := fmt.Sprintf("%3d %6.6s %x %032x %6d %6d\n", testDevice, "nic", numberedGroup(1).AsSlice(), 1<<60, 1, 0)
	for reading := range 100 {
		if sources.records = []string{source}; reading%inferredReadings == 0 {
			sources.records = nil
		}
		if change := newChange(); v.read(testFamily, change) != nil || len(change.Groups) > 0 {
			t.Fatalf("reading %d: %v", reading, change.Groups)
		}
	}
	if readUntilSettled(t, v, testFamily); len(v.groups.held[Key{Group: numberedGroup(1)}].Sources) != 1 {
		t.Errorf("a filter that stays narrow is not believed: %v", v.groups.held)
	}
}

// The daemon calls Refresh just before a Leave, so one reading's luck must not decide.
func TestRefreshOutlastsATornReading(t *testing.T) {
	groups := 3 * pageSize / len(groupRecord(0, 1))
	long := &seqFile{records: []string{groupRecord(groups, 1)}}
	for n := range groups {
		long.records = append(long.records, groupRecord(n, 1))
	}
	long.between = func() { long.records, long.between = long.records[1:], nil } // the seam skips a group

	lo, nic, group := "1\tlo : 1 V3\n", "2\tnic : 1 V3\n", "\tEF0101EF 1 0:00000000 0\n"
	headless := &seqFile{records: []string{lo, group, group}}
	headless.between = func() { headless.records, headless.position = []string{lo, group, nic, group}, 4 }

	for name, c := range map[string]struct {
		igmp, igmp6 *seqFile
		want        int
	}{"a seam": {&seqFile{}, long, groups}, "a missing heading": {headless, &seqFile{}, 1}} {
		f := &Follower{view: newView(neverIncludes), family: testFamily}
		f.cfg = Config{Apply: func(Change) error { return nil }, Log: slog.New(slog.DiscardHandler)}
		f.view.igmp.read, f.view.igmp6.read = c.igmp.read, c.igmp6.read
		f.clearPending()
		err := f.Refresh()
		delete(f.view.groups.held, Key{Group: numberedGroup(groups)}) // it may linger
		if got := len(f.view.groups.held); err != nil || got != c.want {
			t.Errorf("%s: %d groups are known, want %d (%v)", name, got, c.want, err)
		}
	}
}
