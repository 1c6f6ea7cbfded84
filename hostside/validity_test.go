package hostside_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

func (r *rig) generalQueryPacket(edit func(*wire.Message)) []byte {
	m := r.queryMessage(r.newest, "", time.Second)
	if edit != nil {
		edit(m)
	}
	return m.Append(nil)
}

func TestInvalidQueriesAreCountedAndIgnored(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.newest = r.older // so that any effect would show as a fallback
		whole, corrupt := r.generalQueryPacket(nil), r.generalQueryPacket(nil)
		corrupt[len(corrupt)-1]++
		r.expectIgnored(whole[:len(whole)-1], "truncated")
		r.expectIgnored(corrupt, "bad_checksum")
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Src = r.addr("H") }), "bad_source")
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Group = r.addr("a") }), "bad_group")
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Group = r.addr("H") }), "not_member")
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Dst = r.addr("peer") }), "bad_destination")
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Dst = r.addr("H") }), "bad_destination")
		r.expectSilence()
		r.equal("version", r.status().Version, r.status().Configured)
	})
}

func TestIGMPGeneralQueryToAnotherGroupIsIgnored(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Dst = r.addr("G") }), "bad_destination")
	r.expectSilence()
}

func TestUnknownIGMPTypeIsIgnored(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	packet := r.generalQueryPacket(nil)
	packet[24], packet[32] = 0x10, 0x01 // another type, with the same checksum
	r.expectIgnored(packet, "unknown_type")
	r.expectSilence()
}

func TestIGMPQueryFromZeroAddressIsAnswered(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{Strict: true})
	r.hold("G", "EX")
	r.link.Deliver(r.generalQueryPacket(func(m *wire.Message) { m.Src = r.addr("none") }))
	r.expect(time.Second, "IS_EX G")
}

func TestIGMPQueryWithoutRouterAlertIsAnswered(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	r.link.Deliver(withTTL(withoutRouterAlert(r.generalQueryPacket(nil)), 64))
	r.expect(time.Second, "IS_EX G")
	r.equal("counted", r.status().Counters.NoRouterAlert, uint64(1))
}

func TestStrictIGMPNeedsRouterAlertAndTTL1(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{Strict: true})
	r.hold("G", "EX")
	r.expectIgnored(withoutRouterAlert(r.generalQueryPacket(nil)), "no_router_alert")
	r.expectIgnored(withoutRouterAlert(r.queryMessage(wire.IGMPv2, "", time.Second).Append(nil)), "no_router_alert")
	r.expectIgnored(withTTL(r.generalQueryPacket(nil), 2), "bad_ttl")
	r.expectSilence()
	r.link.Deliver(withoutRouterAlert(r.queryMessage(wire.IGMPv1, "", 0).Append(nil))) // IGMPv1 predates it
	r.expect(10*time.Second, "v1 report G")
}

func TestMLDQueryNeedsLinkLocalSourceHopLimitAndRouterAlert(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	for _, source := range []string{"none", "a", "::ffff:169.254.0.1"} {
		r.expectIgnored(r.generalQueryPacket(func(m *wire.Message) { m.Src = r.addr(source) }), "bad_source")
	}
	r.equal("warnings", strings.Count(r.log.String(), "invalid source"), 1)
	r.expectIgnored(withTTL(r.generalQueryPacket(nil), 255), "bad_ttl")
	r.expectIgnored(withoutRouterAlert(r.generalQueryPacket(nil)), "no_router_alert")
	r.expectSilence()
}

func TestQueryLengthComesFromTheIPHeader(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	r.hold("G", "EX")
	packet := r.queryMessage(wire.IGMPv2, "", time.Second).Append(nil)
	r.equal("a 24-byte header and 8 bytes", len(packet), 32)
	r.link.Deliver(append(packet, make([]byte, 14)...)) // padded as on Ethernet
	r.expect(time.Second, "report G")
}

func TestQueryFloodCausesNoReportStorm(t *testing.T) {
	// 10,000 queries in 10 s. Each must still be followed by an answer.
	flood := func(r *rig, about string, most int) {
		r.hold("G", "EX")
		sent := 0
		for range 10_000 {
			sent += len(r.after(time.Millisecond))
			r.query(r.newest, about, 0)
		}
		if last := len(r.after(time.Second)); last != 1 || sent > most || r.status().Counters.Deferred == 0 {
			r.t.Errorf("queries about %q: %d reports and then %d, want at most %d and then 1", about, sent, last, most)
		}
	}
	test := func(r *rig) {
		flood(r, "", 8+2*10)
		flood(r, "G", 1+10*10)
	}
	inNewest(t, test)
	inOlder(t, test)
}

func TestRecordedSourcesAreLimited(t *testing.T) {
	ask := func(r *rig, groups, sourcesEach int) {
		all := r.run("G", groups)
		r.must(r.user.Set(r.anySource(all)...))
		r.settle()
		for _, group := range all {
			for sources := r.run("a", sourcesEach); len(sources) > 0; sources = sources[64:] {
				m := r.queryMessage(r.newest, "", time.Minute)
				m.Group, m.Sources = group, sources[:64]
				r.deliver(m)
			}
		}
	}
	inNewest(t, func(r *rig) {
		ask(r, 1, 4096)
		_, sources := named(r.after(time.Minute))
		r.equal("sources", len(sources), 4096)

		ask(r, 1, 4096+64)
		r.expect(time.Minute, "IS_EX G")
		r.equal("overflows", r.status().Counters.SourceOverflows, uint64(1))

		ask(r, 1100, 64)
		groups, sources := named(r.after(time.Minute))
		if len(groups) != 1100 || len(sources) > 65536 || len(sources) < 65536/2 {
			r.t.Errorf("answered for %d groups and %d sources, want 1,100 and up to 65,536", len(groups), len(sources))
		}
	})
}

func TestDamagedPacketsAreHarmless(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		random := rand.New(rand.NewPCG(1, 1))
		for range 20_000 {
			packet := r.queryMessage(r.newest, "H a b", time.Second).Append(nil)
			for range 1 + random.IntN(4) {
				packet[random.IntN(len(packet))] = byte(random.Uint32())
			}
			r.link.Deliver(packet[:len(packet)-random.IntN(2)*random.IntN(len(packet)+1)])
		}
		r.settle()
		r.query(r.newest, "G", time.Second)
		r.expect(time.Second, "IS_EX G")
	})
}
