package hostside_test

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/hostside/internal/datagram"
)

const udpPort = 5004

// socket returns a connection on udpPort with those filters, each "G EX a".
func (r *rig) socket(memberships ...string) *hostside.PacketConn {
	r.t.Helper()
	c, err := r.host.ListenUDP(udpPort)
	r.must(err)
	for _, m := range memberships {
		group, filter, _ := strings.Cut(m, " ")
		r.must(c.SetMemberships(r.membership(group, filter)))
	}
	return c
}

func (r *rig) to(group string) netip.AddrPort { return netip.AddrPortFrom(r.addr(group), udpPort) }

func (r *rig) udpPackets(source, group string, payload []byte) [][]byte {
	d := datagram.Datagram{Source: netip.AddrPortFrom(r.addr(source), 4000), Group: r.to(group), TTL: 1, Payload: payload}
	return new(datagram.Encoder).Encode(&d, 1, 1500)
}

// arrive delivers datagrams, each written SOURCE@GROUP, which is its payload too.
func (r *rig) arrive(datagrams ...string) {
	for _, text := range datagrams {
		source, group, _ := strings.Cut(text, "@")
		r.link.Deliver(r.udpPackets(source, group, []byte(text))[0])
	}
}

// expectQueued wants exactly those payloads waiting. Delivery is synchronous, so
// the deadline only ends a read that would wait for ever.
func (r *rig) expectQueued(c *hostside.PacketConn, want ...string) {
	r.t.Helper()
	var got []string
	for buffer := make([]byte, 1<<16); ; {
		patience := time.Minute
		if len(got) >= len(want) {
			patience = 5 * time.Millisecond
		}
		r.must(c.SetReadDeadline(time.Now().Add(patience)))
		n, _, err := c.ReadFrom(buffer)
		if err != nil {
			r.refused(err, os.ErrDeadlineExceeded)
			break
		}
		got = append(got, string(buffer[:n]))
	}
	r.equal("queued datagrams", got, want)
	r.must(c.SetReadDeadline(time.Time{}))
}

func (r *rig) write(c *hostside.PacketConn, group, payload string) error {
	_, err := c.WriteTo([]byte(payload), net.UDPAddrFromAddrPort(r.to(group)))
	return err
}

// sentDatagram returns the one datagram that the link was given.
func (r *rig) sentDatagram() datagram.Datagram {
	r.t.Helper()
	packets := r.link.TakeData()
	r.equal("packets sent", len(packets), 1)
	var p datagram.Packet
	r.equal("the packet", p.Parse(packets[0]), datagram.OK)
	d, reason := p.UDP()
	r.equal("the datagram", reason, datagram.OK)
	return d
}

func (r *rig) expectDropped(reason string, want uint64) {
	r.t.Helper()
	r.equal(reason, r.ifc.DataCounters().Dropped[reason], want)
}

func TestTwoSocketsOnOnePortGetOnlyTheirOwnGroups(t *testing.T) {
	inNewest(t, func(r *rig) {
		g, h, none := r.socket("G EX"), r.socket("H EX"), r.socket()
		r.arrive("a@G", "a@H", "a@K", "a@all")
		r.expectQueued(g, "a@G")
		r.expectQueued(h, "a@H")
		r.expectQueued(none)
		r.expectDropped("not_member", 2)
	})
}

func TestDatagramReachesOnlySocketsThatAdmitItsSource(t *testing.T) {
	inNewest(t, func(r *rig) {
		onlyA, both, notA := r.socket("X IN a", "G IN a"), r.socket("X IN a b"), r.socket("G EX a")
		r.arrive("a@X", "b@X", "c@X", "a@G", "b@G")
		r.expectQueued(onlyA, "a@X", "a@G")
		r.expectQueued(both, "a@X", "b@X")
		r.expectQueued(notA, "b@G")
	})
}

func TestDatagramIsDiscardedOnAnInterfaceThatDidNotJoin(t *testing.T) {
	inNewest(t, func(r *rig) {
		other := r.addInterface("other", hostside.ProtocolConfig{})
		here, there, both := r.socket("G EX"), other.socket("G EX"), r.socket("G EX", "H EX")
		r.must(both.JoinGroup(other.ifc, r.addr("G")))
		r.arrive("a@G")
		other.arrive("b@G", "b@H")
		r.expectQueued(here, "a@G")
		r.expectQueued(there, "b@G")
		r.expectQueued(both, "a@G", "b@G")
	})
}

func TestSocketOperationsChangeWhatArrives(t *testing.T) {
	inNewest(t, func(r *rig) {
		c, g, x, a, b := r.socket(), r.addr("G"), r.addr("X"), r.addr("a"), r.addr("b")
		step := func(err error, report string, want ...string) {
			r.t.Helper()
			r.must(err)
			r.expectChange(report)
			r.arrive("a@G", "b@G", "a@X", "b@X")
			r.expectQueued(c, want...)
		}
		step(c.JoinGroup(nil, g), "TO_EX G", "a@G", "b@G")
		step(c.ExcludeSourceSpecificGroup(nil, g, a), "BLOCK G a", "b@G")
		step(c.IncludeSourceSpecificGroup(nil, g, a), "ALLOW G a", "a@G", "b@G")
		step(c.LeaveGroup(nil, g), "TO_IN G")
		step(c.JoinSourceSpecificGroup(nil, x, a), "ALLOW X a", "a@X")
		step(c.JoinSourceSpecificGroup(nil, x, b), "ALLOW X b", "a@X", "b@X")
		step(c.LeaveSourceSpecificGroup(nil, x, a), "BLOCK X a", "b@X")
		r.equal("the filter", c.Memberships()[0].Filter, r.filter("IN b"))
	})
}

func TestSocketRefusesBadJoins(t *testing.T) {
	inNewest(t, func(r *rig) {
		c := r.socket("G EX")
		r.refused(c.JoinGroup(nil, r.addr("X")), hostside.ErrSourceRequired)
		r.refused(c.SetMemberships(hostside.Membership{Group: r.addr("X"), Filter: r.filter("EX a")}), hostside.ErrSourceRequired)
		r.refused(c.JoinGroup(nil, r.addr("G")), hostside.ErrJoined)
		r.refused(c.JoinGroup(nil, r.addr("a")), hostside.ErrInvalid)
		r.refused(c.JoinSourceSpecificGroup(nil, r.addr("G"), r.addr("a")), hostside.ErrMode)
		r.refused(c.LeaveGroup(nil, r.addr("H")), hostside.ErrNotJoined)
		foreign := newRig(r.t, r.protocol, hostside.ProtocolConfig{}).ifc
		r.refused(c.JoinGroup(foreign, r.addr("H")), hostside.ErrInvalid)
		r.refused(c.SetMulticastInterface(foreign), hostside.ErrInvalid)
	})
}

func TestMembershipsEndWithTheSocket(t *testing.T) {
	inNewest(t, func(r *rig) {
		first, second := r.socket("G EX"), r.socket("G EX")
		r.settle()
		r.must(first.Close())
		r.expectSilence()
		r.arrive("a@G")
		r.expectQueued(second, "a@G")
		r.must(second.Close())
		r.expectChange("TO_IN G")
		r.expectFilter("G", "IN")
	})
}

func TestAllHostsOutlastsAGroupWithItsMAC(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	all, alias := r.socket("all EX"), r.socket("ff12::1 EX")
	r.must(alias.Close())
	r.arrive("a@all", "a@ff12::1")
	r.expectQueued(all, "a@all")
}

func TestHeaderTellsSourceGroupAndInterface(t *testing.T) {
	inNewest(t, func(r *rig) {
		c := r.socket("G EX")
		r.arrive("a@G", "b@G")
		short := make([]byte, 2)
		n, got, err := c.ReadDatagram(short)
		r.must(err)
		want := hostside.Header{Source: netip.AddrPortFrom(r.addr("a"), 4000), Group: r.addr("G"), Interface: r.ifc, TTL: 1, Length: 3}
		if got != want || string(short[:n]) != "a@" {
			r.t.Fatalf("read %q with %+v, want %+v", short[:n], got, want)
		}
		r.expectQueued(c, "b@G")
	})
}

func TestMulticastSourceIsDiscardedAndNothingIsAnswered(t *testing.T) {
	inNewest(t, func(r *rig) {
		c := r.socket("G EX")
		r.hold("H", "EX") // a member, with no socket on the port
		r.arrive("K@G", "a@H", "a@K")
		r.link.Deliver(r.udpPackets("a", "G", make([]byte, 3000))[0])
		r.clock.Advance(datagram.Timeout)
		r.link.Deliver(r.udpPackets("b", "G", make([]byte, 3000))[0])
		r.expectQueued(c)
		for _, reason := range []string{"bad_source", "no_listener", "not_member", "incomplete"} {
			r.expectDropped(reason, 1)
		}
		r.expectSilence()
		r.equal("packets sent", len(r.link.TakeData()), 0)
		r.equal("the log", r.log.String(), "")
	})
}

func TestSendDefaultsAndChoices(t *testing.T) {
	inNewest(t, func(r *rig) {
		other := r.addInterface("other", hostside.ProtocolConfig{})
		c := r.socket()
		r.must(r.write(c, "G", "hello"))
		d := r.sentDatagram()
		r.equal("by default", []any{d.TTL, d.Source.String(), d.Group.String(), len(other.link.TakeData())},
			[]any{uint8(1), r.to("self").String(), r.to("G").String(), 0})

		r.must(errors.Join(c.SetMulticastTTL(64), c.SetTOS(0xb8), c.SetMulticastInterface(other.ifc), r.write(c, "X", "hello")))
		r.equal("as chosen", []any{other.sentDatagram().TTL, c.MulticastTTL(), c.TOS(), len(r.link.TakeData())}, []any{uint8(64), 64, 0xb8, 0})
		r.must(c.JoinGroup(nil, r.addr("G")))
		other.expectFilter("G", "EX")
		r.expectFilter("G", "IN")
		r.refused(c.SetMulticastTTL(256), hostside.ErrInvalid)
	})
}

func TestZoneNamesTheInterface(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	other := r.addInterface("other", hostside.ProtocolConfig{})
	r.must(r.write(r.socket(), "ff02::fb%other", "hello"))
	other.sentDatagram()
	r.refused(r.write(r.socket(), "ff02::fb%missing", "hello"), hostside.ErrInvalid)
}

func TestLoopbackIsOnUnlessInhibited(t *testing.T) {
	inNewest(t, func(r *rig) {
		sender, member := r.socket("G EX"), r.socket("G EX")
		elsewhere := r.addInterface("other", hostside.ProtocolConfig{}).socket("G EX")
		r.must(r.write(sender, "G", "looped"))
		r.must(errors.Join(sender.SetMulticastTTL(0), r.write(sender, "G", "only looped")))
		r.must(errors.Join(sender.SetMulticastTTL(1), sender.SetMulticastLoopback(false), r.write(sender, "G", "only sent")))
		r.expectQueued(sender, "looped", "only looped")
		r.expectQueued(member, "looped", "only looped")
		r.expectQueued(elsewhere)
		r.equal("packets sent", len(r.link.TakeData()), 2)
	})
}

func TestInterfaceLocalGroupNeverMeetsTheLink(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	c := r.socket("ff01::5 EX")
	r.arrive("a@ff01::5")
	r.must(r.write(c, "ff01::5", "looped"))
	r.expectQueued(c, "looped")
	r.equal("packets sent", len(r.link.TakeData()), 0)
}

func TestSourceIsAnIndividualAddressOfTheInterface(t *testing.T) {
	r := newRig(t, mld, hostside.ProtocolConfig{})
	c := r.socket()
	r.changeLink(func(s *hostside.LinkState) {
		s.Addrs = r.prefixes("G", "239.0.0.1", "0.0.0.0", "self", "a", "192.0.2.7")
	})
	for group, source := range map[string]string{"G": "a", "local": "self", "239.1.1.1": "192.0.2.7"} {
		r.must(r.write(c, group, "hello"))
		r.equal("the source for "+group, r.sentDatagram().Source.Addr(), r.addr(source))
	}
	r.changeLink(func(s *hostside.LinkState) { s.Addrs = r.prefixes("G", "192.0.2.7") })
	if err := r.write(c, "G", "hello"); err == nil || !strings.Contains(err.Error(), "no address") {
		t.Errorf("with no IPv6 address: %v", err)
	}
}

func TestSendRefusals(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	c := r.socket()
	for _, group := range []string{"a", "224.0.0.0", "232.0.0.0", "ff3e::4000:0", "ff00::1", ""} {
		r.refused(r.write(c, group, "hello"), hostside.ErrInvalid)
	}
	for _, addr := range []net.Addr{nil, (*net.UDPAddr)(nil), &net.TCPAddr{}, &net.UDPAddr{IP: net.IPv4allsys}, &net.UDPAddr{IP: net.IPv4allsys, Port: 70000}} {
		_, err := c.WriteTo(nil, addr)
		r.refused(err, hostside.ErrInvalid)
	}
	r.refused(r.write(c, "G", string(make([]byte, 65508))), hostside.ErrLimit)
	r.changeLink(func(s *hostside.LinkState) { s.Up = false })
	r.refused(r.write(c, "G", "hello"), hostside.ErrLinkDown)
	r.must(errors.Join(c.SetMulticastInterface(r.ifc), r.host.RemoveInterface(r.ifc)))
	r.refused(r.write(c, "G", "hello"), hostside.ErrClosed)
	r.must(c.SetMulticastInterface(nil))
	r.refused(r.write(c, "G", "hello"), hostside.ErrInvalid)
	r.equal("packets sent", len(r.link.TakeData()), 0)
}

func TestLevelsLimitDatagrams(t *testing.T) {
	for level, want := range map[hostside.Level]string{
		hostside.Level0:  "",
		hostside.Level1:  "sent local, sent G, ",
		hostside.Level2L: "sent local, got local, ",
		hostside.Level2:  "sent local, got local, sent G, got G, ",
	} {
		bothProtocols(t, hostside.ProtocolConfig{Level: level}, func(r *rig) {
			c, got := r.socket(), ""
			for _, group := range []string{"local", "G"} {
				if err := r.write(c, group, "hello"); !errors.Is(err, hostside.ErrLevel) {
					r.sentDatagram()
					got += "sent " + group + ", "
				}
				var queued []string
				if err := c.JoinGroup(nil, r.addr(group)); !errors.Is(err, hostside.ErrLevel) {
					queued, got = []string{"a@" + group}, got+"got "+group+", "
				}
				r.arrive("a@" + group)
				r.expectQueued(c, queued...)
			}
			r.equal("at level "+level.String(), got, want)
		})
	}
}

func TestLargeDatagramIsFragmentedAndReassembled(t *testing.T) {
	inNewest(t, func(r *rig) {
		receiver := newRig(r.t, r.protocol, hostside.ProtocolConfig{})
		c, payload := receiver.socket("G EX"), strings.Repeat("0123456789", 800)
		r.must(r.write(r.socket(), "G", payload))
		packets := r.link.TakeData()
		r.equal("fragments", len(packets), 6)
		for i, packet := range packets {
			// Fragments for other groups take no room from it.
			for _, stranger := range r.run("a", datagram.MaxPartial) {
				receiver.link.Deliver(r.udpPackets(stranger.String(), "H", []byte(payload))[i])
			}
			receiver.link.Deliver(packet)
		}
		receiver.expectQueued(c, payload)
	})
}

func TestFullQueueDropsTheNewest(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	slow, roomy := r.socket("G EX"), r.socket("G EX")
	r.must(slow.SetReadBuffer(2 * (128 + 3)))
	r.arrive("a@G", "b@G", "c@G")
	r.expectQueued(slow, "a@G", "b@G")
	r.expectQueued(roomy, "a@G", "b@G", "c@G")
	r.expectDropped("queue_full", 1)
	r.refused(slow.SetReadBuffer(0), hostside.ErrInvalid)
}

func TestQueueKeepsOrderAsItWrapsAndGrows(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	c, buffer := r.socket("G EX"), make([]byte, 1500)
	payload := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, i*37%1400) }
	for written, read := 0, 0; read < 500; read++ {
		for ; written <= read+read/3; written++ {
			r.link.Deliver(r.udpPackets("a", "G", payload(written))[0])
		}
		if n, _, err := c.ReadDatagram(buffer); err != nil || !bytes.Equal(buffer[:n], payload(read)) {
			t.Fatalf("datagram %d: %d bytes, %v", read, n, err)
		}
	}
}

func TestWaitingReadEnds(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(*rig, *hostside.PacketConn) error
		want error
	}{
		"datagram": {func(r *rig, _ *hostside.PacketConn) error { r.arrive("a@G", "a@G"); return nil }, nil},
		"deadline": {func(_ *rig, c *hostside.PacketConn) error { return c.SetDeadline(time.Now()) }, os.ErrDeadlineExceeded},
		"close":    {func(_ *rig, c *hostside.PacketConn) error { return c.Close() }, net.ErrClosed},
		"host":     {func(r *rig, _ *hostside.PacketConn) error { return r.host.Close() }, hostside.ErrClosed},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t, igmp, hostside.ProtocolConfig{})
				conn, results := r.socket("G EX"), make(chan error)
				for range 2 {
					go func() { _, _, err := conn.ReadFrom(nil); results <- err }()
				}
				synctest.Wait()
				r.must(c.end(r, conn))
				r.refused(<-results, c.want)
				r.refused(<-results, c.want)
			})
		})
	}
}

func TestDeadlinesAreThoseOfPackageNet(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	c := r.socket("G EX")
	r.arrive("a@G")
	r.must(c.SetDeadline(time.Unix(1, 0)))
	_, _, readErr := c.ReadFrom(nil)
	for _, err := range []error{readErr, r.write(c, "G", "late")} {
		if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() {
			t.Errorf("%v is no timeout", err)
		}
	}
	r.must(errors.Join(c.SetDeadline(time.Time{}), r.write(c, "G", "in time")))
	r.expectQueued(c, "a@G", "in time")
	r.must(c.Close())
	for _, err := range []error{c.Close(), c.SetDeadline(time.Time{}), c.SetReadBuffer(1), c.SetTOS(0), c.JoinGroup(nil, r.addr("G")), r.write(c, "G", "")} {
		r.refused(err, net.ErrClosed)
	}
}

func TestListenPorts(t *testing.T) {
	r := newRig(t, igmp, hostside.ProtocolConfig{})
	ports := map[string]bool{}
	for range 1 << 14 {
		c, err := r.host.ListenUDP(0)
		r.must(err)
		ports[c.LocalAddr().String()] = true
	}
	r.equal("distinct ports", len(ports), 1<<14)
	for port, want := range map[int]error{0: hostside.ErrLimit, -1: hostside.ErrInvalid, 65536: hostside.ErrInvalid} {
		_, err := r.host.ListenUDP(port)
		r.refused(err, want)
	}
	r.must(r.host.Close())
	_, err := r.host.ListenUDP(1)
	r.refused(err, hostside.ErrClosed)
}

// dataSink is a link that keeps no datagram.
type dataSink struct{ *hosttest.Link }

func (dataSink) SendData([][]byte) error { return nil }

// datagramPath returns a function that receives, reads and sends one datagram.
func datagramPath(r *rig, size int) func() {
	c, buffer := r.socket("G EX a"), make([]byte, size)
	sink, err := r.host.AddInterface(dataSink{hosttest.NewLink(r.prefixes("self")...)}, hostside.InterfaceConfig{Name: strconv.Itoa(size)})
	r.must(errors.Join(err, c.SetMulticastInterface(sink)))
	packets, to := append(r.udpPackets("b", "G", buffer), r.udpPackets("a", "G", nil)...), r.to("G")
	return func() {
		for _, packet := range packets {
			r.link.Deliver(packet)
		}
		n, _, readErr := c.ReadDatagram(buffer)
		if _, err := c.WriteDatagram(buffer, to); readErr != nil || err != nil || n != size {
			r.t.Fatal(n, readErr, err)
		}
	}
}

func TestDatagramsDoNotAllocate(t *testing.T) {
	inNewest(t, func(r *rig) {
		for _, size := range []int{100, 8000} {
			r.equal("allocations", testing.AllocsPerRun(100, datagramPath(r, size)), 0.0)
		}
	})
}

func BenchmarkDatagram(b *testing.B) {
	pass := datagramPath(newRig(b, igmp, hostside.ProtocolConfig{}), 1316)
	b.ReportAllocs()
	for b.Loop() {
		pass()
	}
}
