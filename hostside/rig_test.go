package hostside_test

import (
	"bytes"
	"errors"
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
	"example.com/mcnic/hostside/internal/router"
	"example.com/mcnic/hostside/internal/wire"
)

// A protocol lets one test serve IGMP and MLD, by giving addresses short names:
// G, H and K are groups, X is a source-specific one, and a to d are sources.
type protocol struct {
	name          string
	newest, older wire.Version
	addrs         map[string]netip.Addr
}

func addressBook(text string) map[string]netip.Addr {
	addrs := map[string]netip.Addr{}
	for pair := range strings.FieldsSeq(text) {
		name, addr, _ := strings.Cut(pair, "=")
		addrs[name] = netip.MustParseAddr(addr)
	}
	return addrs
}

var (
	igmp = protocol{"IGMP", wire.IGMPv3, wire.IGMPv2, addressBook(`
		G=239.1.1.1 H=239.1.1.2 K=239.1.1.3 X=232.1.1.1 local=224.0.0.251 all=224.0.0.1
		a=10.0.0.1 b=10.0.0.2 c=10.0.0.3 d=10.0.0.4
		self=192.0.2.10 router=192.0.2.1 peer=192.0.2.20 none=0.0.0.0`)}
	mld = protocol{"MLD", wire.MLDv2, wire.MLDv1, addressBook(`
		G=ff15::1 H=ff15::2 K=ff15::3 X=ff3e::8000:1 local=ff02::fb all=ff02::1
		a=2001:db8::1 b=2001:db8::2 c=2001:db8::3 d=2001:db8::4
		self=fe80::10 router=fe80::1 peer=fe80::20 none=::`)}
)

// addr returns the address of that name, or of that text.
func (p protocol) addr(name string) netip.Addr {
	if addr, ok := p.addrs[name]; ok || name == "" {
		return addr
	}
	return netip.MustParseAddr(name)
}

func (p protocol) nameOf(addr netip.Addr) string {
	for name, known := range p.addrs {
		if known == addr {
			return name
		}
	}
	return addr.String()
}

func (p protocol) list(names []string) []netip.Addr {
	var addrs []netip.Addr
	for _, name := range names {
		addrs = append(addrs, p.addr(name))
	}
	return addrs
}

// filter reads "IN a b" or "EX a".
func (p protocol) filter(text string) hostside.Filter {
	words := strings.Fields(text)
	f := hostside.Filter{Sources: p.list(words[1:])}
	if words[0] == "EX" {
		f.Mode = hostside.Exclude
	}
	return f
}

// run returns n consecutive addresses, from the named one.
func (p protocol) run(first string, n int) []netip.Addr {
	addrs := make([]netip.Addr, n)
	for i, addr := 0, p.addr(first); i < n; i, addr = i+1, addr.Next() {
		addrs[i] = addr
	}
	return addrs
}

// A rig is a host with one interface on a fake link, and one owner.
type rig struct {
	protocol
	t     testing.TB
	clock *hosttest.Clock
	link  *hosttest.Link
	host  *hostside.Host
	ifc   *hostside.Interface
	user  *hostside.Owner
	log   *bytes.Buffer
}

func bothProtocols(t *testing.T, cfg hostside.ProtocolConfig, test func(*rig)) {
	for _, p := range []protocol{igmp, mld} {
		t.Run(p.name, func(t *testing.T) { test(newRig(t, p, cfg)) })
	}
}

// inNewest runs test with IGMPv3 and with MLDv2.
func inNewest(t *testing.T, test func(*rig)) { bothProtocols(t, hostside.ProtocolConfig{}, test) }

// inOlder runs test with IGMPv2 and with MLDv1, both forced and by fallback.
func inOlder(t *testing.T, test func(*rig)) {
	for _, p := range []protocol{igmp, mld} {
		t.Run(p.older.String(), func(t *testing.T) {
			test(newRig(t, p, hostside.ProtocolConfig{Version: hostside.Version(p.older)}))
		})
	}
	inNewest(t, func(r *rig) {
		r.query(r.older, "", time.Second)
		test(r)
	})
}

func newRig(t testing.TB, p protocol, cfg hostside.ProtocolConfig) *rig {
	return newRigWith(t, p, hostside.Config{}, cfg)
}

func newRigWith(t testing.TB, p protocol, hostCfg hostside.Config, cfg hostside.ProtocolConfig) *rig {
	r := &rig{protocol: p, t: t, clock: hosttest.NewClock(), log: new(bytes.Buffer)}
	hostCfg.Clock, hostCfg.Rand = r.clock, rand.NewPCG(1, 2)
	hostCfg.Logger = slog.New(slog.NewTextHandler(r.log, nil))
	r.host = hostside.New(hostCfg)
	t.Cleanup(func() { r.must(r.host.Abandon()) })
	r.user = r.host.NewOwner("user")
	return r.addInterface("eth", cfg)
}

// addInterface returns a rig of the same host and owner, on a new interface.
func (r rig) addInterface(name string, cfg hostside.ProtocolConfig) *rig {
	ifcCfg := hostside.InterfaceConfig{Name: name, IPv4: cfg}
	if r.newest.IsMLD() {
		ifcCfg = hostside.InterfaceConfig{Name: name, IPv6: cfg}
	}
	r.link = hosttest.NewLink(r.prefixes("self")...)
	var err error
	r.ifc, err = r.host.AddInterface(r.link, ifcCfg)
	r.must(err)
	return &r
}

func (r *rig) prefixes(names ...string) []netip.Prefix {
	var prefixes []netip.Prefix
	for _, addr := range r.list(names) {
		prefixes = append(prefixes, netip.PrefixFrom(addr, 24))
	}
	return prefixes
}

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

func (r *rig) membership(group, filter string) hostside.Membership {
	return hostside.Membership{Interface: r.ifc, Group: r.addr(group), Filter: r.filter(filter)}
}

func (r *rig) anySource(groups []netip.Addr) []hostside.Membership {
	all := make([]hostside.Membership, len(groups))
	for i, group := range groups {
		all[i] = hostside.Membership{Interface: r.ifc, Group: group, Filter: hostside.Filter{Mode: hostside.Exclude}}
	}
	return all
}

func (r *rig) set(group, filter string) { r.t.Helper(); r.setFor(r.user, group, filter) }

func (r *rig) setFor(owner *hostside.Owner, group, filter string) {
	r.t.Helper()
	r.must(owner.Set(r.membership(group, filter)))
}

// hold sets a filter, and waits until it has been reported for the last time.
func (r *rig) hold(group, filter string) {
	r.t.Helper()
	r.set(group, filter)
	r.settle()
}

func (r *rig) settle() { r.t.Helper(); r.after(11 * time.Second) }

// queryMessage returns a query about "G a b", or a General Query for "".
func (r *rig) queryMessage(v wire.Version, about string, maxResponse time.Duration) *wire.Message {
	m := &wire.Message{Version: v, Kind: wire.Query, Src: r.addr("router"), MaxResponse: maxResponse}
	if addrs := r.list(strings.Fields(about)); len(addrs) > 0 {
		m.Group, m.Sources = addrs[0], addrs[1:]
	}
	return m
}

func (r *rig) query(v wire.Version, about string, maxResponse time.Duration) {
	r.deliver(r.queryMessage(v, about, maxResponse))
}

func (r *rig) peerReport(v wire.Version, group string) *wire.Message {
	return &wire.Message{Version: v, Kind: wire.Report, Src: r.addr("peer"), Group: r.addr(group)}
}

// asRouter returns what a querier on the interface would use.
func (r *rig) asRouter() router.Attachment { return router.Attach(r.ifc) }

func (r *rig) deliver(m *wire.Message) { r.link.Deliver(m.Append(nil)) }

// after advances the clock and returns what was sent, as gopacket reads it.
func (r *rig) after(d time.Duration) []decoded {
	r.t.Helper()
	r.clock.Advance(d)
	var sent []decoded
	for _, packet := range r.link.TakeControl() {
		if mtu := r.ifc.LinkState().MTU; len(packet) > mtu {
			r.t.Fatalf("sent %d bytes with an MTU of %d", len(packet), mtu)
		}
		sent = append(sent, decodeIndependently(r.t, packet))
	}
	return sent
}

// expect advances the clock, and wants one text for each packet sent.
func (r *rig) expect(d time.Duration, want ...string) {
	r.t.Helper()
	var got []string
	for _, packet := range r.after(d) {
		got = append(got, r.text(packet))
	}
	r.equal(fmt.Sprintf("sent within %v", d), got, want)
}

// expectChange wants a report at once, the same within a second, and no more.
func (r *rig) expectChange(report string) {
	r.t.Helper()
	r.expect(0, report)
	r.expect(time.Second, report)
	r.expectSilence()
}

func (r *rig) expectSilence() { r.t.Helper(); r.expect(30 * time.Second) }

// text gives "ALLOW G a b, BLOCK G c" or "report G".
func (r *rig) text(packet decoded) string {
	var records []string
	for _, record := range packet.records {
		words := []string{record.kind, r.nameOf(record.group)}
		for _, source := range record.sources {
			words = append(words, r.nameOf(source))
		}
		records = append(records, strings.Join(words, " "))
	}
	return strings.Join(records, ", ")
}

func (r *rig) status() hostside.ProtocolStatus {
	if r.newest.IsMLD() {
		return r.ifc.Status().IPv6
	}
	return r.ifc.Status().IPv4
}

func (r *rig) expectVersion(want wire.Version) {
	r.t.Helper()
	r.equal("version", r.status().Version.String(), want.String())
}

func (r *rig) expectFilter(group, want string) {
	r.t.Helper()
	r.equal("the link's filter", r.link.Filters()[r.addr(group)], r.filter(want))
}

// expectIgnored wants the packet counted under that reason alone.
func (r *rig) expectIgnored(packet []byte, reason string) {
	r.t.Helper()
	want := r.status().Counters.Ignored
	want[reason]++
	r.link.Deliver(packet)
	r.equal("ignored", r.status().Counters.Ignored, want)
}

// changeLink edits the link's state.
func (r *rig) changeLink(edit func(*hostside.LinkState)) {
	state := r.ifc.LinkState()
	edit(&state)
	r.link.SetState(state)
}

// withTTL returns a packet made by package wire, with another TTL or hop limit.
func withTTL(packet []byte, ttl byte) []byte {
	return editHeader(packet, 8, 7, ttl)
}

// withoutRouterAlert turns the option into padding.
func withoutRouterAlert(packet []byte) []byte {
	return editHeader(packet, 20, 42, 0, 0, 0, 0)
}

func editHeader(packet []byte, at4, at6 int, with ...byte) []byte {
	if packet[0]>>4 == 6 {
		copy(packet[at6:], with)
		return packet
	}
	copy(packet[at4:], with)
	packet[10], packet[11] = 0, 0
	sum := wire.Checksum(0, packet[:24])
	packet[10], packet[11] = byte(sum>>8), byte(sum)
	return packet
}

func (r *rig) refused(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Fatalf("got error %v, want %v", err, want)
	}
}

func sortedSet(addrs []netip.Addr) []netip.Addr {
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}
