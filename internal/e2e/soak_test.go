package e2e

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
)

var soak = flag.Duration("soak", 0, "how long TestChurnLeaksNothing runs")

func (p *process) residentKiB() int {
	status, err := memoryOf(p.Pid)
	p.site.must(err)
	return int(status.VmRSS >> 10)
}

func (p *process) descriptors() int {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.Pid))
	p.site.must(err)
	return len(entries)
}

// churn uses groups that no earlier round has, so that anything kept of them adds up.
func (s *site) churn(round int) {
	others := fmt.Sprintf("ff15::%x:0/119 vlan %d tag %d", round%0x10000, round%3, round%256)
	s.mcnic("join", others, fmt.Sprintf("10.0.%d.%d@232.1.1.1", round/250%256, 1+round%250))
	program := s.dial()
	defer program.Close()
	group := netip.AddrFrom4([4]byte{239, 9, byte(round >> 8), byte(round)})
	_, err := control.Listen.Do(s.t.Context(), program, control.ListenParams{Filters: []control.Filter{{Group: group, Mode: control.Exclude}}})
	s.must(err)
	s.Receive(cardtest.Query(3), cardtest.Report())
	s.mcnic("groups", "239.1.0.0/24")
	if round%25 == 24 {
		s.must(s.Reset())
	}
	s.mcnic("leave", others, fmt.Sprintf("10.0.%d.%d@232.1.1.1", round/250%256, 1+round%250))
	s.Passes("239.1.0.0/24")
	s.Forget()
}

func TestChurnLeaksNothing(t *testing.T) {
	if *soak == 0 {
		t.Skip("'make soak' runs this test")
	}
	s := newSite(t, stoppedTime(cosim.Small()))
	daemon := s.start()
	s.mcnic("join", "239.1.0.0/24")
	client := s.dial()
	defer client.Close()
	_, err := control.GetStatus.Do(t.Context(), client, control.None{})
	s.must(err)
	descriptors := daemon.descriptors()

	var sizes []int
	for end := time.Now().Add(*soak); time.Now().Before(end) || len(sizes) < 4; {
		s.churn(len(sizes))
		sizes = append(sizes, daemon.residentKiB())
	}
	testenv.WaitFor(t, "the descriptors to be closed", func() bool { return daemon.descriptors() <= descriptors })
	state, err := os.Stat(filepath.Join(s.stateDir, "joins"))
	s.must(err)
	var medians []int
	for quarter := range 4 {
		part := slices.Sorted(slices.Values(sizes[quarter*len(sizes)/4 : (quarter+1)*len(sizes)/4]))
		medians = append(medians, part[len(part)/2])
	}
	t.Logf("%d rounds; median resident KiB by quarter %v; %d descriptors at most before and after; a state file of %d bytes",
		len(sizes), medians, descriptors, state.Size())
	if medians[3] > medians[1]*5/4 { // the first quarter warms up
		t.Error("memory grows")
	}
	if state.Size() > 128<<10 {
		t.Error("the state file grows")
	}
}
