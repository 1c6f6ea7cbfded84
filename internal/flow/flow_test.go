package flow

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"example.com/mcnic/hostside"
)

func numbered(run byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append([]byte(magic), 0, 0, 0, run), n)
}

func TestMeterCountsLossRepeatsAndReordering(t *testing.T) {
	for name, c := range map[string]struct {
		numbers []uint64
		want    [5]uint64 // first, last, lost, duplicates, reordered
	}{
		"in order":         {[]uint64{0, 1, 2}, [5]uint64{0, 2}},
		"joined late":      {[]uint64{70, 71}, [5]uint64{70, 71}},
		"gaps":             {[]uint64{0, 2, 9}, [5]uint64{0, 9, 7}},
		"late, not lost":   {[]uint64{0, 2, 1}, [5]uint64{0, 2, 0, 0, 1}},
		"before the first": {[]uint64{5, 2, 3}, [5]uint64{2, 5, 1, 0, 2}},
		"repeats":          {[]uint64{0, 0, 2, 1, 1, 2}, [5]uint64{0, 2, 0, 3, 1}},
		"a window on":      {[]uint64{1, window + 2, window + 1}, [5]uint64{1, window + 2, window - 1, 0, 1}},
		"too late":         {[]uint64{0, window + 1, 1}, [5]uint64{0, window + 1, window, 1}},
		"a huge leap":      {[]uint64{0, 1<<64 - 1}, [5]uint64{0, 1<<64 - 1, 1<<64 - 2}},
	} {
		var m Meter
		for _, n := range c.numbers {
			m.Add(time.Now(), 0, hostside.Header{}, numbered(1, n))
		}
		f := m.Report().Flows[0]
		if got := [5]uint64{f.First, f.Last, f.Lost, f.Duplicates, f.Reordered}; got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestMeterKeepsFlowsApartUpToItsLimit(t *testing.T) {
	var m Meter
	m.Add(time.Now(), 0, hostside.Header{}, numbered(1, 500))
	m.Add(time.Now(), 0, hostside.Header{}, numbered(2, 0)) // the sender was restarted
	m.Add(time.Now(), 0, hostside.Header{}, []byte("another program's"))
	m.Add(time.Now(), 0, hostside.Header{}, []byte(magic))
	if r := m.Report(); len(r.Flows) != 3 || r.Lost != 0 || r.Flows[2].Numbered || r.Flows[2].Datagrams != 2 {
		t.Errorf("got %+v", r)
	}
	for vlan := range uint16(MaxFlows) {
		m.Add(time.Now(), vlan+1, hostside.Header{}, nil)
	}
	if r := m.Report(); len(r.Flows) != MaxFlows || r.Datagrams != MaxFlows+4 {
		t.Errorf("%d flows of %d datagrams", len(r.Flows), r.Datagrams)
	}
}

type writerFunc func([]byte) error

func (w writerFunc) WriteDatagram(b []byte, _ netip.AddrPort) (int, error) { return len(b), w(b) }

func TestSendKeepsItsRateAndLimits(t *testing.T) {
	for name, c := range map[string]struct {
		plan Plan
		want uint64
	}{
		"count":     {Plan{Rate: 1000, Limits: Limits{Count: 501}}, 501},
		"duration":  {Plan{Rate: 1000, Limits: Limits{Count: 9999, Duration: 2000500 * time.Microsecond}}, 2001},
		"interrupt": {Plan{Rate: 0.01}, 37},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour+time.Second)
			defer cancel()
			var m Meter
			c.plan.Size = 125
			sent, err := Send(ctx, writerFunc(func(b []byte) error {
				m.Add(time.Now(), 0, hostside.Header{Length: len(b)}, bytes.Clone(b))
				return nil
			}), c.plan)
			f := m.Report().Flows[0]
			if off := f.BitsPerSecond/(1000*c.plan.Rate) - 1; err != nil || sent != f.Volume || f.Last+1 != c.want || f.Lost != 0 || off*off > 1e-8 {
				t.Errorf("%s: sent %+v, %v; received %+v", name, sent, err, f)
			}
		})
	}
	failure := errors.New("down")
	if sent, err := Send(t.Context(), writerFunc(func([]byte) error { return failure }), Plan{Size: MinSize}); !errors.Is(err, failure) || sent.Datagrams != 0 {
		t.Errorf("sent %+v, %v", sent, err)
	}
}

func TestPortIsCutFromAGroupOnly(t *testing.T) {
	for text, want := range map[string]struct {
		bare string
		port uint16
	}{
		"239.1.1.1:5004":              {"239.1.1.1", 5004},
		"udp://@239.1.1.1:1234":       {"udp://@239.1.1.1", 1234},
		"10.0.0.5@232.1.1.1:9 vlan 7": {"10.0.0.5@232.1.1.1 vlan 7", 9},
		"[ff15::1]:5004":              {"[ff15::1]", 5004},
		"ff15::1:5004":                {"ff15::1:5004", 0},
		"239.1.1.1:65536":             {"239.1.1.1:65536", 0},
	} {
		if bare, port, found := CutPort(text); bare != want.bare || port != want.port || found != (port != 0) {
			t.Errorf("CutPort(%q) = %q, %d, %v", text, bare, port, found)
		}
	}
	for text, want := range map[string]bool{"UDP://@239.1.1.1": true, " [FF15::1] ": true, "10.0.0.1": false, "ff02::1%eth0": false, "": false} {
		if _, ok := ParseGroup(text); ok != want {
			t.Errorf("ParseGroup(%q) is %v", text, ok)
		}
	}
}
