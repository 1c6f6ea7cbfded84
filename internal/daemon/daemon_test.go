package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

func smallRig(t *testing.T) *rig {
	t.Parallel()
	return newRig(t, cosim.Small())
}

func (r *rig) refuses(code control.Code, want string, texts ...string) {
	r.t.Helper()
	_, err := r.try(control.Join, texts...)
	if refusal, ok := errors.AsType[*control.Error](err); !ok || refusal.Code != code || !strings.Contains(refusal.Message, want) {
		r.t.Errorf("join %q: %#v; want code %q and %q", texts, err, code, want)
	}
}

func addrs(texts ...string) []netip.Addr {
	list := []netip.Addr{}
	for _, text := range texts {
		list = append(list, netip.MustParseAddr(text))
	}
	return list
}

func TestGroupsShowsEveryKindOfJoin(t *testing.T) {
	r := smallRig(t)
	r.cfg.FileJoins = cardtest.Joins(t, "10.0.0.6@232.1.1.1 vlan 100")
	r.start().join("239.3.3.3 exclude 10.0.0.9", "10.0.0.5@232.1.1.1 vlan 100 tag 7", "2001:db8::5@ff3e::8000:1", "01:1b:19:00:00:00")
	r.Passes("239.3.3.3", "10.0.0.5@232.1.1.1 vlan 100 tag 7", "10.0.0.6@232.1.1.1 vlan 100 tag 7")
	r.Drops("10.0.0.9@239.3.3.3", "10.0.0.5@232.1.1.1", "10.0.0.7@232.1.1.1 vlan 100", "2001:db8::6@ff3e::8000:1")

	operator := []string{"operator"}
	want := []control.Group{
		{Group: "239.3.3.3", Kind: "ipv4", Mode: "exclude", Sources: addrs("10.0.0.9"), Placement: "exact", Owners: operator, Packets: 1, Bytes: 60},
		{Group: "ff3e::8000:1", Kind: "ipv6", Mode: "include", Sources: addrs("2001:db8::5"), Placement: "exact", Owners: operator},
		{
			Group: "232.1.1.1", Kind: "ipv4", VLAN: 100, Mode: "include", Sources: addrs("10.0.0.5", "10.0.0.6"), Tag: 7,
			Placement: "exact", Owners: []string{"file", "operator"}, Packets: 2, Bytes: 120,
		},
		{Group: "01:1b:19:00:00:00", Kind: "mac", Mode: "exclude", Sources: addrs(), Placement: "exact", Owners: operator},
	}
	if diff := cmp.Diff(want, r.groups(control.GroupsParams{}), cmpopts.EquateComparable(netip.Addr{}), cmpopts.IgnoreFields(control.Group{}, "LastReport")); diff != "" {
		t.Errorf("groups (-want +got):\n%s", diff)
	}
	for want, params := range map[string]control.GroupsParams{
		"[232.1.1.1]":                   {Owner: "file"},
		"[232.1.1.1 01:1b:19:00:00:00]": {VLAN: new(uint16(100))},
		"[239.3.3.3]":                   {Within: []netip.Prefix{netip.MustParsePrefix("239.0.0.0/8")}},
		"[ff3e::8000:1]":                {Within: slices.Repeat([]netip.Prefix{netip.MustParsePrefix("ff3e::8000:1/128")}, 2)},
		"[]":                            {Degraded: true},
	} {
		if got := fmt.Sprint(r.groupNames(params)); got != want {
			t.Errorf("%+v selects %s, want %s", params, got, want)
		}
	}
}

func TestAnOwnerThatCannotExistIsRefused(t *testing.T) {
	r := smallRig(t).start()
	for name, possible := range map[string]bool{"op": true, "querier": true, "pid": true, "pid 1 vlc": true, "vlc": false, "operators": false} {
		err := control.Groups.Each(t.Context(), r.client, control.GroupsParams{Owner: name}, func(control.Group) error { return nil })
		if (err == nil) != possible || err != nil && !strings.Contains(err.Error(), "operator, file") {
			t.Errorf("owner %q: %v", name, err)
		}
	}
}

func TestStatusShowsEachVLANsQuerier(t *testing.T) {
	r := smallRig(t)
	r.cfg.Addrs[100] = []netip.Prefix{netip.MustParsePrefix("10.0.100.2/24")}
	r.start().join("239.1.1.1 vlan 100", "239.1.1.1 vlan 7")
	r.Receive(cardtest.Query(2, 100))
	r.AwaitRecord("vlan 100 V2_REPORT 239.1.1.1")
	var got []string
	for _, v := range r.daemon.Status().VLANs {
		got = append(got, fmt.Sprint(v.VLAN, " ", v.IGMP.Version, " ", v.IGMP.Source, " ", v.IGMP.Querier != nil, " ", v.MLD.Source))
	}
	want := []string{"0 IGMPv3 10.0.0.2 false fe80::ff:fe00:1", "7 IGMPv3 0.0.0.0 false fe80::ff:fe00:1", "100 IGMPv2 10.0.100.2 true fe80::ff:fe00:1"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("VLANs (-want +got):\n%s", diff)
	}
	if g := r.groups(control.GroupsParams{VLAN: new(uint16(100))})[0]; g.LastQuery.IsZero() || g.LastReport.IsZero() {
		t.Errorf("last query %v, last report %v", g.LastQuery, g.LastReport)
	}
}

func TestFullTablesLoseNothingAndRecover(t *testing.T) {
	t.Parallel()
	r := newRig(t, verilator.Config{}).start()
	var sources, macs []string
	for i := range 6000 {
		sources = append(sources, fmt.Sprintf("10.1.%d.%d@232.1.1.1", i/250, 1+i%250))
	}
	for i := range 33 {
		macs = append(macs, fmt.Sprintf("01:1b:19:00:00:%02x", i))
	}
	groups := []string{"239.8.0.0/17", "239.9.0.0/18", "239.10.0.0/22"} // 50,176
	r.join(sources...)
	if notes := r.join(groups...).Notes; len(notes) != 1 || !strings.Contains(notes[0], "full") {
		t.Errorf("notes: %q", notes)
	}
	wanted := cardtest.Frames(cardtest.Joins(t, slices.Concat(sources, groups)...)...)
	if passed := len(r.Receive(wanted...)); passed != len(wanted) {
		t.Errorf("%d of %d frames passed", passed, len(wanted))
	}
	card := r.daemon.Status().Card
	if d := card.Degraded; d.AnySource != 1 || d.Overflow != 50177-card.Groups.Used || len(r.groups(control.GroupsParams{Degraded: true})) != d.Overflow+1 {
		t.Errorf("degraded: %+v, with %d groups in the table", d, card.Groups.Used)
	}

	r.leave(slices.Concat(sources[10:], groups[:2])...)
	r.join(macs...)
	if names, filter := r.groupNames(control.GroupsParams{Degraded: true}), r.daemon.Status().Card.Filter; len(names) != 1 || filter != control.FilterAllMulticast {
		t.Errorf("with one MAC too many, %q are degraded and the filter is %s", names, filter)
	}
	r.leave(macs[0])
	r.Passes(sources[0], groups[2])
	r.Drops(sources[10], "239.8.0.0/24")
}

func TestOneBadJoinChangesNothing(t *testing.T) {
	r := smallRig(t)
	r.cfg.IPv6.Level = hostside.Level2L
	r.cfg.FileJoins = cardtest.Joins(t, "239.5.5.5 tag 1")
	r.start().join("239.1.1.1")
	// The bad join comes in a later step than the first of these.
	r.refuses(control.CodeInvalid, "level 2L", "239.8.0.0/17", "239.1.1.1 tag 3", "01:1b:19:00:00:00", "ff15::1")
	r.refuses(control.CodeInvalid, "tag 1", "239.2.2.2", "239.5.5.5 tag 2")
	r.refuses(control.CodeTooLarge, "1,048,576", "239.0.0.0/12", "239.99.0.1")
	r.refuses(control.CodeTooLarge, "4,194,304", "239.0.0.0/12 exclude 10.0.0.1 exclude 10.0.0.2 exclude 10.0.0.3 exclude 10.0.0.4 exclude 10.0.0.5")
	for range 2 {
		if names := fmt.Sprint(r.groupNames(control.GroupsParams{})); names != "[239.1.1.1 239.5.5.5]" {
			t.Errorf("joined: %.100s", names)
		}
		r.Passes("239.1.1.1", "239.5.5.5 tag 1")
		r.Drops("239.8.0.0/24")
		r.start()
	}
}

func TestALeaveOfWhatIsNotJoinedSaysWhy(t *testing.T) {
	r := smallRig(t)
	r.cfg.FileJoins = cardtest.Joins(t, "239.5.5.5")
	r.start().join("239.1.1.1 vlan 100", "239.2.2.2")
	want := control.JoinResult{Changed: 1, Unchanged: 3, Notes: []string{
		`239.1.1.1 was not joined; a leave repeats its join, and 239.1.1.1 is joined as "239.1.1.1 vlan 100"`,
		"239.5.5.5 was not joined by 'mcnic join'; 239.5.5.5 is held by: file",
		"239.9.9.9 was not joined",
	}}
	if diff := cmp.Diff(want, r.leave("239.1.1.1", "239.2.2.2", "239.5.5.5", "239.9.9.9")); diff != "" {
		t.Errorf("result (-want +got):\n%s", diff)
	}
	r.Passes("239.1.1.1 vlan 100", "239.5.5.5")
	r.Drops("239.2.2.2")

	r.join("239.7.0.0", "239.8.0.0")
	want = control.JoinResult{Changed: 2, Unchanged: 2049, Notes: []string{
		"01:1b:19:00:00:00 was not joined",
		"239.6.0.0/22 was not joined",
		"239.7.0.1 and 1022 more of 239.7.0.0/22 were not joined",
		"239.8.0.1 of 239.8.0.0/31 was not joined",
	}}
	if diff := cmp.Diff(want, r.leave("239.6.0.0/22", "239.7.0.0/22", "239.8.0.0/31", "01:1b:19:00:00:00")); diff != "" {
		t.Errorf("a note for each prefix (-want +got):\n%s", diff)
	}
}

func TestARestartKeepsTheOperatorsJoinsAndNotTheFiles(t *testing.T) {
	r := smallRig(t)
	r.cfg.FileJoins = cardtest.Joins(t, "239.5.5.5")
	r.start().join("239.1.1.1 tag 7")
	r.Passes("239.1.1.1 tag 7")
	r.must(r.daemon.Close())
	r.Passes("239.9.9.9")
	if _, err := os.Stat(r.cfg.Control); err == nil {
		t.Error("the socket outlives the daemon")
	}
	r.cfg.FileJoins = nil
	r.start()
	r.Passes("239.1.1.1 tag 7")
	r.Drops("239.5.5.5", "239.9.9.9")
	r.SentNoLeave()
	if packets := r.groups(control.GroupsParams{})[0].Packets; packets != 2 {
		t.Errorf("%d packets; an adopted group keeps its count of 2", packets)
	}
}

func TestLeaveOnExit(t *testing.T) {
	r := smallRig(t)
	r.cfg.LeaveOnExit = true
	r.start().join("239.1.1.1")
	r.must(r.daemon.Close())
	r.AwaitRecord("vlan 0 TO_IN 239.1.1.1 []")
	r.Passes("239.9.9.9")
	r.start().Passes("239.1.1.1")
}

func TestTheFilesJoinsCanBeReplaced(t *testing.T) {
	r := smallRig(t)
	r.cfg.FileJoins = cardtest.Joins(t, "239.1.1.0/31 tag 1", "239.2.2.2")
	r.start().join("239.2.2.2")
	r.must(r.daemon.SetFileJoins(cardtest.Joins(t, "239.1.1.1 tag 2", "239.3.3.3")))
	r.Passes("239.1.1.1 tag 2", "239.2.2.2", "239.3.3.3")
	r.Drops("239.1.1.0")
	r.AwaitRecord("vlan 0 TO_IN 239.1.1.0 []")
	if slices.Contains(r.Records(), "vlan 0 TO_IN 239.1.1.1 []") {
		t.Error("a group that stayed was left")
	}
}

func TestARemovedStateFileIsWrittenAgain(t *testing.T) {
	r := smallRig(t).start()
	r.join("239.1.1.1")
	r.must(os.Remove(r.cfg.StateDir + "/joins"))
	r.join("239.2.2.2")
	r.start().Passes("239.1.1.1", "239.2.2.2")
}

func (r *rig) listen(client *control.Client, filters ...control.Filter) error {
	_, err := control.Listen.Do(r.t.Context(), client, control.ListenParams{Name: "viewer", Filters: filters})
	return err
}

func anySource(group string) control.Filter {
	return control.Filter{Group: netip.MustParseAddr(group), Mode: control.Exclude}
}

func TestAProgramsJoinsEndWithItsConnection(t *testing.T) {
	r := smallRig(t).start()
	r.join("10.0.0.5@239.1.1.1")
	program := r.dial()
	r.must(r.listen(program, anySource("239.1.1.1"), anySource("239.2.2.2")))
	for _, bad := range []control.Filter{anySource("232.1.1.1"), anySource("10.0.0.1"), {Mode: "some"}, {Mode: control.Include, VLAN: 5000}} {
		if refusal, ok := errors.AsType[*control.Error](r.listen(program, anySource("239.3.3.3"), bad)); !ok || refusal.Code != control.CodeInvalid {
			t.Errorf("%+v: %v", bad, refusal)
		}
	}
	r.Passes("239.1.1.1", "239.2.2.2")
	r.Drops("239.3.3.3")
	if got, want := r.groups(control.GroupsParams{})[1].Owners[0], fmt.Sprintf("pid %d viewer", os.Getpid()); got != want {
		t.Errorf("the owner is %q, want %q", got, want)
	}
	program.Close()
	r.AwaitRecord("vlan 0 TO_IN 239.2.2.2 []")
	r.Passes("10.0.0.5@239.1.1.1")
	r.Drops("239.1.1.1", "239.2.2.2")
	if !r.start().Filtering() {
		t.Error("a new daemon waits for a program that had gone")
	}
}

func TestANewDaemonWaitsForPrograms(t *testing.T) {
	r := smallRig(t).start()
	r.must(r.listen(r.client, anySource("239.1.1.1"), anySource("239.2.2.2")))
	r.must(r.daemon.Close())
	r.start().SentNoLeave()
	r.must(r.listen(r.client, anySource("239.1.1.1")))
	testenv.WaitFor(t, "the filter", r.Filtering)
	r.Passes("239.1.1.1")
	r.Drops("239.2.2.2")
	if waited := r.daemon.Status().Started.Add(returnTime); time.Now().Before(waited) {
		t.Errorf("the filter was on %v early", time.Until(waited))
	}
}

func TestJoinsAroundACardsAbsence(t *testing.T) {
	r := smallRig(t).start()
	r.must(r.Reset())
	r.join("239.1.1.1")
	r.Passes("239.1.1.1")

	r.Unplug()
	testenv.WaitFor(t, "the fault", func() bool { return r.daemon.card.Await() != nil })
	r.refuses(control.CodeUnavailable, "nothing has changed", "239.2.2.2")
	if card, names := r.daemon.Status().Card, r.groupNames(control.GroupsParams{}); card.Fault == "" || card.Filter != control.FilterUnknown || len(names) != 1 {
		t.Errorf("fault %q, filter %s, groups %q", card.Fault, card.Filter, names)
	}
	r.Plug()
	testenv.WaitFor(t, "the filter", r.Filtering)
	r.Passes("239.1.1.1")
	r.Drops("239.2.2.2")
}

func TestAStalledListingDelaysNothing(t *testing.T) {
	r := smallRig(t).start()
	r.join("239.8.0.0/20")
	stop := errors.New("seen enough")
	err := control.Groups.Each(t.Context(), r.dial(), control.GroupsParams{}, func(control.Group) error {
		r.join("239.1.1.1 vlan 5")
		r.AwaitRecord("vlan 5 TO_EX 239.1.1.1 []")
		r.leave("239.8.0.0/20")
		return stop
	})
	if !errors.Is(err, stop) {
		t.Errorf("the listing ended with %v", err)
	}
}

func TestParseAddr(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.2/24": "0 10.0.0.2/24", " 10.0.0.2 ": "0 10.0.0.2/32", "FE80::2/64,VLAN=7": "7 fe80::2/64", "10.0.7.2/24 vlan 7": "7 10.0.7.2/24",
		"": "", "239.1.1.1/8": "", "0.0.0.0/0": "", "10.0.0.2/33": "", "10.0.0.2/24,vlan=5000": "", "10.0.0.2/24,10.0.0.3/24": "",
	} {
		if vlan, prefix, err := ParseAddr(text); (err != nil) != (want == "") || err == nil && fmt.Sprint(vlan, " ", prefix) != want {
			t.Errorf("%q: VLAN %d, %v, %v; want %q", text, vlan, prefix, err, want)
		}
	}
}

func TestAPrefixMayHoldTheAddressThatIsNeverAGroup(t *testing.T) {
	r := smallRig(t).start()
	r.join("224.0.0.0/30")
	r.Passes("224.0.0.2/31")
	r.leave("224.0.0.1", "224.0.0.2/31")
	r.start().Drops("224.0.0.2/31")
}

// Commands in other folders, and other users', open the card by this name.
func TestStatusNamesASimulatorByItsWholePath(t *testing.T) {
	r := newRig(t, verilator.Config{})
	want := r.Spec.String()
	folder, socket := filepath.Split(strings.TrimPrefix(want, "sim:"))
	t.Chdir(folder)
	relative, err := device.Parse("sim:" + socket)
	r.must(err)
	r.cfg.Device = relative
	if got := r.start().daemon.Status().Device; got != want {
		t.Errorf("the device is %s, want %s", got, want)
	}
}

func TestEachCoreHasItsOwnStateFolder(t *testing.T) {
	for name, want := range map[string]string{
		"sim:/tmp/card.sock":       "/tmp/card.sock.state",
		"pci:01:00.0":              "/var/lib/mcnic/pci:0000:01:00.0-1",
		"pci:01:00.0,bar=2,port=1": "/var/lib/mcnic/pci:0000:01:00.0-1",
	} {
		spec, err := device.Parse(name)
		if got := deviceStateDir(spec, 1); err != nil || got != want {
			t.Errorf("%s: %s, %v; want %s", name, got, err, want)
		}
	}
}
