package querier_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/hostside/internal/wire"
	"example.com/mcnic/hostside/querier"
)

const (
	s  = time.Second
	ms = time.Millisecond
)

// names let one test serve IGMP and MLD. G and H are groups, X is a source-specific
// one, a to f are sources, and lowest < low < self < high are routers.
var names = map[string][2]string{
	"G": {"239.1.1.1", "ff15::1"}, "H": {"239.1.1.2", "ff15::2"}, "X": {"232.1.1.1", "ff3e::8000:1"},
	"a": {"10.0.0.1", "2001:db8::1"}, "b": {"10.0.0.2", "2001:db8::2"}, "c": {"10.0.0.3", "2001:db8::3"},
	"d": {"10.0.0.4", "2001:db8::4"}, "e": {"10.0.0.5", "2001:db8::5"}, "f": {"10.0.0.6", "2001:db8::6"},
	"lowest": {"192.0.2.1", "fe80::1"}, "low": {"192.0.2.5", "fe80::5"}, "self": {"192.0.2.10", "fe80::10"},
	"high": {"192.0.2.99", "fe80::99"}, "peer": {"192.0.2.20", "fe80::20"}, "far": {"10.9.9.9", "2001:db9::9"},
	"none": {"0.0.0.0", "::"}, "all": {"224.0.0.1", "ff02::1"},
}

// A rig is a querier on a host with a fake link and clock.
type rig struct {
	*querier.Querier
	t       testing.TB
	version wire.Version
	family  int          // the index in names
	older   wire.Version // IGMPv2 or MLDv1
	clock   *hosttest.Clock
	link    *hosttest.Link
	host    *hostside.Host
	ifc     *hostside.Interface
	log     bytes.Buffer
}

// startRig returns a querier that has sent nothing yet.
func startRig(t testing.TB, cfg querier.Config) *rig {
	t.Helper()
	r := &rig{t: t, version: wire.Version(cfg.Version), older: wire.IGMPv2, clock: hosttest.NewClock()}
	if r.version.IsMLD() {
		r.family, r.older = 1, wire.MLDv1
	}
	r.link = hosttest.NewLink(netip.PrefixFrom(r.addr("self"), 24))
	r.host = hostside.New(hostside.Config{Clock: r.clock, Rand: rand.NewPCG(1, 2)})
	var err error
	r.ifc, err = r.host.AddInterface(r.link, hostside.InterfaceConfig{Name: "eth"})
	r.must(err)
	cfg.Logger = slog.New(slog.NewTextHandler(&r.log, nil))
	r.Querier, err = querier.Start(r.ifc, cfg)
	r.must(err)
	t.Cleanup(func() { r.must(r.Close()); r.must(r.host.Abandon()) })
	return r
}

// in runs test in each version, once the first General Query has gone.
func in(t *testing.T, versions []hostside.Version, cfg querier.Config, test func(*rig)) {
	for _, cfg.Version = range versions {
		t.Run(cfg.Version.String(), func(t *testing.T) {
			r := startRig(t, cfg)
			r.expectAll(0, "general")
			test(r)
		})
	}
}

var (
	newest = []hostside.Version{hostside.IGMPv3, hostside.MLDv2}
	older  = []hostside.Version{hostside.IGMPv2, hostside.MLDv1}
	igmp   = []hostside.Version{hostside.IGMPv2, hostside.IGMPv3}
	// withLeaves are all but IGMPv1.
	withLeaves = slices.Concat(older, newest)
	defaults   = querier.Config{}
)

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) equal(what string, got, want any) {
	r.t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		r.t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// addr returns the address of that name, or of that text.
func (r *rig) addr(name string) netip.Addr {
	if texts, ok := names[name]; ok {
		name = texts[r.family]
	}
	return netip.MustParseAddr(name)
}

func (r *rig) addrs(list []string) (addrs []netip.Addr) {
	for _, name := range list {
		addrs = append(addrs, r.addr(name))
	}
	return addrs
}

func (r *rig) name(addr netip.Addr) string {
	for name, texts := range names {
		if texts[r.family] == addr.String() {
			return name
		}
	}
	return addr.String()
}

// run returns n consecutive addresses, from the named one.
func (r *rig) run(first string, n int) (addrs []netip.Addr) {
	for addr := r.addr(first); len(addrs) < n; addr = addr.Next() {
		addrs = append(addrs, addr)
	}
	return addrs
}

func (r *rig) deliver(m wire.Message) { r.link.Deliver(m.Append(nil)) }

func (r *rig) reportOf(records ...wire.Record) wire.Message {
	return wire.Message{Version: r.older + 1, Kind: wire.Report, Src: r.addr("peer"), Records: records}
}

// message reads "IS_IN G a b, BLOCK H c", "report G", "v1report G" or "leave G".
func (r *rig) message(text string) wire.Message {
	m := r.reportOf()
	for record := range strings.SplitSeq(text, ", ") {
		words := strings.Fields(record)
		group := r.addr(words[1])
		switch words[0] {
		case "report":
			m.Version, m.Group = r.older, group
		case "v1report":
			m.Version, m.Group = wire.IGMPv1, group
		case "leave":
			m.Version, m.Group, m.Kind = r.older, group, wire.Leave
		default:
			recordType := slices.Index([]string{"", "IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK", "TYPE_7"}, words[0])
			m.Records = append(m.Records, wire.Record{Type: wire.RecordType(recordType), Group: group, Sources: r.addrs(words[2:])})
		}
	}
	return m
}

// hear delivers a host's messages.
func (r *rig) hear(texts ...string) {
	for _, text := range texts {
		r.deliver(r.message(text))
	}
}

// query returns another router's query about "G a b", or a general one for "".
func (r *rig) query(from, about string) wire.Message {
	m := wire.Message{Version: r.version, Kind: wire.Query, Src: r.addr(from), MaxResponse: 10 * s}
	if addrs := r.addrs(strings.Fields(about)); len(addrs) > 0 {
		m.Group, m.Sources, m.MaxResponse = addrs[0], addrs[1:], s
	}
	return m
}

// yield makes the querier a non-querier.
func (r *rig) yield() {
	r.t.Helper()
	r.deliver(r.query("low", ""))
	r.expectElected(querier.Follower, "low")
}

// queries advances the clock, and returns the queries sent meanwhile.
func (r *rig) queries(d time.Duration) (queries []wire.Message) {
	r.t.Helper()
	r.clock.Advance(d)
	for _, packet := range r.link.TakeControl() {
		var m wire.Message
		if m.Parse(packet) != wire.OK || m.CheckHeader(true) != wire.OK && m.Kind == wire.Query || len(packet) > r.ifc.LinkState().MTU {
			r.t.Fatalf("sent a bad packet: %x", packet)
		}
		if m.Kind == wire.Query {
			queries = append(queries, m)
		}
	}
	return queries
}

// after gives the queries as "general", "Q G" or "Q G a b S".
func (r *rig) after(d time.Duration) (texts []string) {
	r.t.Helper()
	for _, m := range r.queries(d) {
		r.equal("a query's version", m.Version, r.version)
		if m.IsGeneralQuery() {
			r.equal("a General Query's destination", m.Dst, r.addr("all"))
			texts = append(texts, "general")
			continue
		}
		r.equal("a specific query's destination", m.Dst, m.Group)
		text := "Q " + r.name(m.Group)
		for _, source := range m.Sources {
			text += " " + r.name(source)
		}
		if m.Suppress {
			text += " S"
		}
		texts = append(texts, text)
	}
	return texts
}

// expectAll wants those queries within d.
func (r *rig) expectAll(d time.Duration, want ...string) {
	r.t.Helper()
	r.equal(fmt.Sprint("queries within ", d), r.after(d), want)
}

// expect wants those specific queries within d.
func (r *rig) expect(d time.Duration, want ...string) {
	r.t.Helper()
	got := slices.DeleteFunc(r.after(d), func(text string) bool { return text == "general" })
	r.equal(fmt.Sprint("specific queries within ", d), got, want)
}

// expectGeneralAfter wants a General Query after exactly d, and no other before.
func (r *rig) expectGeneralAfter(d time.Duration) {
	r.t.Helper()
	r.expectAll(d - 1)
	r.expectAll(1, "general")
}

// state gives a group as "none", "IN a=270" or "EX a=100 !b": each requested source
// with the seconds left on its timer, and then the blocked ones.
func (r *rig) state(name string) string {
	g, ok := r.Group(r.addr(name))
	if !ok {
		return "none"
	}
	text := map[hostside.Mode]string{hostside.Include: "IN", hostside.Exclude: "EX"}[g.Filter.Mode]
	var requested []netip.Addr
	for _, source := range g.Requested {
		text += fmt.Sprintf(" %s=%v", r.name(source.Addr), source.Expires.Sub(r.clock.Now()).Seconds())
		requested = append(requested, source.Addr)
	}
	if g.Filter.Mode == hostside.Include {
		r.equal("an INCLUDE filter's sources", g.Filter.Sources, requested)
		return text
	}
	for _, source := range g.Filter.Sources {
		text += " !" + r.name(source)
	}
	return text
}

func (r *rig) expectState(name, want string) {
	r.t.Helper()
	r.equal("state of "+name, r.state(name), want)
}

// expectGoneAfter wants G to last for exactly d more, with no further specific query.
func (r *rig) expectGoneAfter(d time.Duration) {
	r.t.Helper()
	g, _ := r.Group(r.addr("G"))
	r.equal("time to expiry", g.Expires.Sub(r.clock.Now()), d)
	r.expect(d - 1)
	if r.state("G") == "none" {
		r.t.Fatalf("the group went before %v", d)
	}
	r.expect(1)
	r.expectState("G", "none")
}

// membership is the default Group Membership Interval of RFC 2236, or of RFC 9776.
func (r *rig) membership() time.Duration {
	if r.version.HasSources() {
		return 270 * s
	}
	return 260 * s
}

func (r *rig) expectElected(role querier.Role, name string) {
	r.t.Helper()
	want := querier.Election{Role: role}
	if name != "" {
		want.Addr = r.addr(name)
	}
	r.equal("election", r.Status().Election, want)
}

func (r *rig) expectOldest(want wire.Version) {
	r.t.Helper()
	g, _ := r.Group(r.addr("G"))
	r.equal("oldest host", g.Version.String(), want.String())
}

// expectIgnored wants the packet counted under that reason alone.
func (r *rig) expectIgnored(reason string, packet []byte) {
	r.t.Helper()
	want := r.Status().Counters.Ignored
	want[reason]++
	r.link.Deliver(packet)
	r.equal("ignored", r.Status().Counters.Ignored, want)
}

func (r *rig) packet(text string) []byte { return new(r.message(text)).Append(nil) }

// setLink brings the link up or down, with the named addresses.
func (r *rig) setLink(up bool, addrs ...string) {
	state := hostside.LinkState{Up: up}
	for _, addr := range r.addrs(addrs) {
		state.Addrs = append(state.Addrs, netip.PrefixFrom(addr, 24))
	}
	r.link.SetState(state)
}

func (r *rig) logged(text string) int { return strings.Count(r.log.String(), text) }
