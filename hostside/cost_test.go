package hostside_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
)

// A sinkLink keeps nothing, so that only the host is measured.
type sinkLink struct {
	*hosttest.Link
	packets int
}

func (l *sinkLink) SendControl(packets [][]byte) (int, error) {
	l.packets += len(packets)
	return len(packets), nil
}

func (*sinkLink) SetFilters([]hostside.FilterChange) error { return nil }

// newSinkRig returns a rig on a sinkLink that holds n groups and is idle.
func newSinkRig(t testing.TB, p protocol, n int) (*rig, *sinkLink) {
	r := newRig(t, p, hostside.ProtocolConfig{})
	link := &sinkLink{Link: hosttest.NewLink(r.prefixes("self")...)}
	ifc, err := r.host.AddInterface(link, hostside.InterfaceConfig{Name: "sink"})
	r.must(err)
	r.link, r.ifc = link.Link, ifc
	r.must(r.user.Set(r.anySource(r.run("G", n))...))
	r.clock.Advance(time.Minute)
	return r, link
}

func TestReceivingAndAnsweringDoNotAllocate(t *testing.T) {
	for _, p := range []protocol{igmp, mld} {
		r, link := newSinkRig(t, p, 1000)
		r.ifc.Watch(func(hostside.Message) {})
		for _, about := range []struct {
			what    string
			packets [][]byte
		}{
			{"a General Query", [][]byte{r.generalQueryPacket(nil)}},
			{"a group query", [][]byte{r.queryMessage(r.newest, "G", time.Second).Append(nil)}},
			{"a source query", [][]byte{r.queryMessage(r.newest, "G a b", time.Second).Append(nil)}},
			{"an older query, a report and a runt", [][]byte{
				r.queryMessage(r.older, "", time.Second).Append(nil),
				r.peerReport(r.older, "G").Append(nil),
				r.generalQueryPacket(nil)[:30],
			}},
		} {
			before := link.packets
			allocs := testing.AllocsPerRun(20, func() {
				for _, packet := range about.packets {
					r.link.Deliver(packet)
				}
				r.clock.Advance(time.Second)
			})
			if allocs != 0 || link.packets < before+20 {
				t.Errorf("%s, %s: %v allocations each, and %d reports in all", p.name, about.what, allocs, link.packets-before)
			}
		}
	}
}

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// bytesPerGroup returns the heap that n groups take, and what stays when they go.
func bytesPerGroup(t testing.TB, filter string, n int) (held, left int) {
	r, _ := newSinkRig(t, mld, 0)
	before := liveBytes()
	memberships := r.anySource(r.run("G", n))
	for i := range memberships {
		memberships[i].Filter = r.filter(filter)
	}
	r.must(r.user.Set(memberships...))
	r.clock.Advance(time.Minute)
	held = (liveBytes() - before) / n
	r.must(r.user.Close())
	r.clock.Advance(time.Minute)
	left = (liveBytes() - before) / n
	runtime.KeepAlive(r)
	return held, left
}

func TestAGroupTakesAtMost256Bytes(t *testing.T) {
	// Just past where Go's maps double, which is their worst case.
	for _, filter := range []string{"EX", "IN a"} {
		if held, left := bytesPerGroup(t, filter, 62_000); held > 256 || left > 4 {
			t.Errorf("%s: a group takes %d bytes, and %d once left", filter, held, left)
		}
	}
}

func BenchmarkBytesPerGroup(b *testing.B) {
	for _, filter := range []string{"EX", "IN a"} {
		b.Run(filter, func(b *testing.B) {
			for b.Loop() {
				held, _ := bytesPerGroup(b, filter, 1_000_000)
				b.ReportMetric(float64(held), "B/group")
			}
		})
	}
}

// BenchmarkJoinAndLeave includes building the reports.
func BenchmarkJoinAndLeave(b *testing.B) {
	for _, n := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint("beside ", n), func(b *testing.B) {
			r, _ := newSinkRig(b, igmp, n)
			groups := r.run("238.0.0.0", 4096)
			for i := 0; b.Loop(); i++ {
				group := groups[i%len(groups)]
				joined := r.user.Join(r.ifc, group)
				r.clock.Advance(time.Millisecond)
				if left := r.user.Leave(r.ifc, group); joined != nil || left != nil {
					b.Fatal(joined, left)
				}
				r.clock.Advance(time.Millisecond)
			}
		})
	}
}

func BenchmarkAddAndRemoveThe6000thSource(b *testing.B) {
	r, _ := newSinkRig(b, igmp, 0)
	sources, m := r.run("a", 6000), r.membership("X", "IN")
	m.Filter.Sources = sources[:5999]
	r.must(r.user.Set(m))
	r.clock.Advance(time.Minute)
	for b.Loop() {
		r.must(r.user.JoinSource(r.ifc, m.Group, sources[5999]))
		r.clock.Advance(0)
		r.must(r.user.LeaveSource(r.ifc, m.Group, sources[5999]))
		r.clock.Advance(0)
	}
}

func BenchmarkAnswerFor100000Groups(b *testing.B) {
	for _, p := range []protocol{igmp, mld} {
		b.Run(p.name, func(b *testing.B) {
			r, link := newSinkRig(b, p, 100_000)
			query := r.generalQueryPacket(nil)
			link.packets = 0
			b.ReportAllocs()
			for b.Loop() {
				r.link.Deliver(query)
				r.clock.Advance(time.Second)
			}
			b.ReportMetric(float64(link.packets)/float64(b.N), "reports/op")
		})
	}
}
