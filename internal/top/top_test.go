package top

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/gdamore/tcell/v2"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/testenv"
)

// sample is the nth, 2 s after the last. Group i passes i frames of 100 bytes a second.
func sample(n, groups int) Sample {
	s := Sample{Time: time.Unix(int64(2*n), 0), Device: "sim:card", Card: control.Card{
		Filter: control.FilterOn, GroupCounters: true, Groups: control.Load{Used: groups, Slots: 4096},
		Counters: map[string]uint64{"pass_group": uint64(3000 * n), "drop_source": uint64(10 * n), "drop_not_joined": uint64(80 * n), "tx_frames": uint64(n)},
	}}
	for i := range groups {
		packets := uint64(2 * n * i)
		s.Groups = append(s.Groups, control.Group{Group: fmt.Sprintf("239.0.%d.%d", i/256, i%256), Placement: control.Exact, Packets: packets, Bytes: 100 * packets})
	}
	return s
}

func TestRates(t *testing.T) {
	var m model
	m.add(sample(5, 3))
	m.add(sample(6, 4))
	if got := fmt.Sprint(m.Passed, m.Dropped, m.Drops[:2]); got != "1500 45 [{drop_not_joined 480 40} {drop_source 60 5}]" {
		t.Error(got)
	}
	if g := m.Groups[0]; g.Group.String() != "239.0.0.2" || g.PacketRate != 2 || g.BitRate != 1600 {
		t.Errorf("the busiest is %+v; a new group has no rate yet", g)
	}
	reset := sample(1, 4)
	reset.Time = time.Unix(14, 0)
	if m.add(reset); m.Passed != 1500 || m.Groups[0].PacketRate != 3 {
		t.Errorf("after a reset: %+v", m.Rates)
	}
	for n := range 2 * historyLength {
		m.add(sample(10+n, 1))
	}
	if len(m.Groups) != 1 || len(m.Groups[0].history) != historyLength {
		t.Errorf("%d groups are kept, with %d rates", len(m.Groups), len(m.Groups[0].history))
	}
}

func TestGroupsThatAreNotCountedDoNotLookSilent(t *testing.T) {
	s, v := sample(1, 3), &view{}
	s.Card.GroupCounters = false
	v.add(s)
	if text := v.render(80, 24)[headerLines].text; len(v.Groups) > 0 || !strings.Contains(text, "no group counters") {
		t.Errorf("%d groups, and %q", len(v.Groups), text)
	}
}

func TestScaledAndSparkline(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 0.4: "0.4", 999: "999", 999.6: "1.0k", 999_960: "1.0M", 148.8e6: "148.8M", 1.8e19: "18.0E"} {
		if got := scaled(value); got != want {
			t.Errorf("%v is %s, want %s", value, got, want)
		}
	}
	history := []float32{1e9, 0, 0.01, 4, 8}
	if got := sparkline(history, 4, false) + "|" + sparkline(history, 2, true) + "|" + sparkline([]float32{0}, 9, false); got != " ▁▄█|=#| " {
		t.Errorf("%q", got)
	}
}

func TestEverySizeIsFilled(t *testing.T) {
	v := &view{}
	for n := range 100 {
		s := sample(n, 30)
		s.Groups[29].Group = "ff3e:1234:5678:9abc:def0:1234:5678:9abc"
		v.add(s)
	}
	for _, width := range []int{0, 1, 20, 50, 80, 300} {
		for _, height := range []int{0, 1, 3, 8, 24, 100} {
			lines := v.render(width, height)
			if len(lines) != max(height, 1) {
				t.Errorf("%dx%d has %d lines", width, height, len(lines))
			}
			for _, l := range lines {
				if width >= 80 && utf8.RuneCountInString(l.text) > width {
					t.Errorf("%dx%d cuts off %q", width, height, l.text)
				}
			}
		}
	}
}

// A terminal keeps the text of what was last shown, for another goroutine to read.
type terminal struct {
	tcell.SimulationScreen
	shown atomic.Value
}

func (s *terminal) Show() {
	width, height := s.Size()
	var text strings.Builder
	for i := range width * height {
		cell, _, _ := s.Get(i%width, i/width)
		if text.WriteString(cell); i%width == width-1 {
			text.WriteByte('\n')
		}
	}
	s.shown.Store(strings.Join(strings.Fields(text.String()), " "))
}

func TestLiveViewOfFourThousandGroups(t *testing.T) {
	screen := &terminal{SimulationScreen: tcell.NewSimulationScreen("UTF-8")}
	if err := screen.Init(); err != nil {
		t.Fatal(err)
	}
	defer screen.Fini()
	screen.SetSize(80, 24)
	screen.shown.Store("")
	next, ended := make(chan outcome), make(chan struct{})
	go func() {
		defer close(ended)
		show(t.Context(), screen, sample(1, 4000), func(ctx context.Context) (Sample, error) {
			select {
			case o := <-next:
				return o.sample, o.err
			case <-ctx.Done():
				return Sample{}, ctx.Err()
			}
		}, time.Millisecond)
	}()
	shows := func(text string) {
		t.Helper()
		testenv.WaitFor(t, text, func() bool { return strings.Contains(screen.shown.Load().(string), text) })
	}
	keys := func(letters string) {
		for _, letter := range letters {
			screen.InjectKey(tcell.KeyRune, letter, 0)
		}
	}
	next <- outcome{sample: sample(2, 4000)}
	shows("HISTORY 239.0.15.159 0 4.0k 3.2M 16.0k █")
	shows("drops not_joined 40/s source 5/s tables groups 4000/4096 (97%)")
	screen.InjectKey(tcell.KeyEnd, 0, 0)
	shows("3984-4000 of 4000")
	screen.SetSize(120, 50)
	screen.InjectKey(tcell.KeyUp, 0, 0)
	shows("3958-4000 of 4000")
	keys("ss")
	shows("HISTORY 239.0.0.0")
	keys("/0.7.25")
	shows("1-7 of 7")
	next <- outcome{err: errors.New("no daemon")}
	shows("stale: no daemon")
	keys("q")
	<-ended
}
