package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// networkSite runs a daemon on a card whose kernel interface is "nic" and whose
// cable is "wire".
func networkSite(t *testing.T) *site {
	testenv.NeedTUN(t)
	socktest.Prepare(t)
	s := newSite(t, stoppedTime(verilator.Config{Wire: "wire", Netdev: "nic"}))
	testenv.IP(t, "link set nic address", cardtest.MAC.String())
	testenv.IP(t, "addr add 10.0.0.2/24 dev nic")
	socktest.WaitForIPv6(t, "nic")
	s.start("--netdev", "nic")
	return s
}

// snooped returns what the bridge holds for the wire, as "GROUP" or "GROUP MODE
// SOURCE...", with the time at which it would forget each.
func (s *site) snooped() map[string]time.Time {
	var bridges []struct {
		MDB []struct {
			Port, Grp, Src, Timer string
			Mode                  string                            `json:"filter_mode"`
			Sources               []struct{ Address, Timer string } `json:"source_list"`
		}
	}
	now := time.Now()
	s.must(json.Unmarshal([]byte(testenv.Bridge(s.t, "-j -d -s mdb show")), &bridges))
	entries := map[string]time.Time{}
	for _, e := range bridges[0].MDB {
		if e.Port != "wire" || e.Src != "" || strings.HasPrefix(e.Grp, "ff02:") {
			continue
		}
		var sources []string
		for _, source := range e.Sources {
			if sources = append(sources, source.Address); e.Mode == "include" {
				e.Timer = source.Timer
			}
		}
		slices.Sort(sources)
		seconds, err := strconv.ParseFloat(strings.TrimSpace(e.Timer), 64)
		s.must(err)
		name := strings.TrimSpace(e.Grp + " " + e.Mode + " " + strings.Join(sources, " "))
		entries[name] = now.Add(time.Duration(seconds * float64(time.Second)))
	}
	return entries
}

func (s *site) awaitSnooped(want []string) (entries map[string]time.Time) {
	s.t.Helper()
	testenv.WaitFor(s.t, "the bridge to hold just "+strings.Join(want, ", "), func() bool {
		entries = s.snooped()
		return slices.Equal(slices.Sorted(maps.Keys(entries)), slices.Sorted(slices.Values(want)))
	})
	return entries
}

func TestABridgeQuerierLearnsKeepsAndForgetsOurGroups(t *testing.T) {
	t.Parallel()
	joins := []string{"239.1.1.1", "10.0.0.5@239.1.1.2", "239.1.1.3 exclude 10.0.0.9", "ff15::1", "2001:db8::5@ff15::2", "ff15::3 exclude 2001:db8::9"}
	seconds := []string{"10.0.0.6@239.1.1.2", "2001:db8::6@ff15::2"}
	groups := []string{"239.1.1.1", "239.1.1.2", "239.1.1.3", "ff15::1", "ff15::2", "ff15::3"}
	others := []string{"239.1.1.1 exclude", "239.1.1.3 exclude 10.0.0.9", "ff15::1 exclude", "ff15::3 exclude 2001:db8::9"}
	for _, c := range []struct {
		igmp, mld       string
		both, firstOnly []string
	}{
		{"2", "1", groups, groups},
		{"3", "2",
			slices.Concat(others, []string{"239.1.1.2 include 10.0.0.5 10.0.0.6", "ff15::2 include 2001:db8::5 2001:db8::6"}),
			slices.Concat(others, []string{"239.1.1.2 include 10.0.0.5", "ff15::2 include 2001:db8::5"})},
	} {
		t.Run("IGMPv"+c.igmp+"_MLDv"+c.mld, func(t *testing.T) {
			t.Parallel()
			if !testenv.InNamespace(t) {
				return
			}
			s := networkSite(t)
			// A query each second. The bridge would keep a silent member for longer than
			// the test waits, so only a Leave makes it forget.
			testenv.SnoopingBridge(t, "switch", "mcast_igmp_version "+c.igmp+" mcast_mld_version "+c.mld+
				" mcast_startup_query_interval 100 mcast_query_interval 100 mcast_query_response_interval 20"+
				" mcast_last_member_interval 10 mcast_membership_interval 30000", "wire")
			testenv.WaitFor(t, "both queriers to be heard", func() bool {
				var status control.Status
				s.must(json.Unmarshal([]byte(s.mcnic("status", "--json")), &status))
				igmp, mld := status.VLANs[0].IGMP, status.VLANs[0].MLD
				return igmp.Querier != nil && mld.Querier != nil && igmp.Version == "IGMPv"+c.igmp && mld.Version == "MLDv"+c.mld
			})
			s.mcnic(slices.Concat([]string{"join"}, joins, seconds)...)
			s.awaitRenewals(s.awaitSnooped(c.both), 4)
			s.mcnic(append([]string{"leave"}, seconds...)...)
			s.awaitSnooped(c.firstOnly)
			s.mcnic(append([]string{"leave"}, joins...)...)
			s.awaitSnooped(nil)
		})
	}
}

// awaitRenewals waits until the bridge has put off forgetting each entry that many
// times, and fails if one changes meanwhile.
func (s *site) awaitRenewals(expiries map[string]time.Time, times int) {
	s.t.Helper()
	renewals := map[string]int{}
	testenv.WaitFor(s.t, "the bridge's timers to be renewed", func() bool {
		now, done := s.snooped(), true
		for entry, expiry := range expiries {
			if now[entry].IsZero() {
				s.t.Fatalf("the bridge has lost %s, and holds %v", entry, now)
			}
			if now[entry].Sub(expiry) > time.Second/2 {
				expiries[entry] = now[entry]
				renewals[entry]++
			}
			done = done && renewals[entry] >= times
		}
		return done
	})
}

func (s *site) passed(feed string) bool {
	// The kernel sends frames of its own on the wire.
	sent := cardtest.Frames(cardtest.Joins(s.t, feed)...)[0]
	return slices.ContainsFunc(s.Receive(sent), func(f verilator.Frame) bool { return bytes.Equal(f.Data, sent.Data) })
}

func (s *site) awaitVerdicts(passing, dropped string) {
	s.t.Helper()
	testenv.WaitFor(s.t, passing+" to pass and "+dropped+" not to", func() bool { return s.passed(passing) && !s.passed(dropped) })
}

func TestAnUnmodifiedSocketProgramIsFilteredExactly(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	s := networkSite(t)
	for _, addr := range []string{"10.0.0.5/24", "2001:db8::5/64", "fe80::5/64"} {
		testenv.IP(t, "addr add", addr, "dev wire")
	}
	socktest.WaitForIPv6(t, "wire")
	for _, c := range []struct{ group, sameMAC, source, other string }{
		{"239.1.1.1", "239.129.1.1", "10.0.0.5", "10.0.0.6"},
		{"ff15::1:1", "ff18::1:1", "2001:db8::5", "2001:db8::6"},
	} {
		wanted, unwanted := c.source+"@"+c.group, c.other+"@"+c.group
		program, sender := socktest.Open(t, "nic", c.group), socktest.Open(t, "wire", c.group)
		program.Join(c.source)
		s.awaitVerdicts(wanted, unwanted)
		program.Leave()
		program.Join().Block(c.other)
		s.awaitVerdicts(c.group, unwanted)
		s.awaitVerdicts(wanted, c.sameMAC)
		s.awaitVerdicts(wanted, wanted+" vlan 7")
		s.contains(s.mcnic("groups", c.group), "all but "+c.other, "kernel")

		s.must(program.Close())
		testenv.WaitFor(t, "the group to be dropped", func() bool { return !s.passed(wanted) })

		program = socktest.Open(t, "nic", c.group).Join()
		testenv.WaitFor(t, "the group", func() bool { return slices.Contains(s.groupNames(), c.group) })
		payload := []byte(strings.Repeat("datagram", 1000))
		socktest.Send(t, sender, c.group, payload)
		socktest.Expect(t, program, payload)
	}
}

func TestTcpdumpSeesEverythingWhileItRuns(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	if setgroups, _ := os.ReadFile("/proc/self/setgroups"); string(setgroups) == "deny\n" {
		t.Skip("tcpdump sets its groups, which an ordinary user's namespace forbids")
	}
	s := networkSite(t)
	if s.passed("239.7.7.7") {
		t.Fatal("the filter is open before tcpdump runs")
	}
	tcpdump := exec.CommandContext(t.Context(), testenv.Tool(t, "tcpdump"), "-Z", "root", "-lnc1", "--immediate-mode", "-i", "nic", "dst 239.8.8.8")
	output, err := tcpdump.StdoutPipe()
	s.must(err)
	tcpdump.Stderr = t.Output()
	s.must(tcpdump.Start())
	line := make(chan string, 1)
	go func() {
		text, _ := bufio.NewReader(output).ReadString('\n')
		line <- text
	}()
	testenv.WaitFor(t, "tcpdump to print a frame", func() bool {
		s.passed("239.8.8.8")
		return len(line) > 0
	})
	s.contains(<-line, "> 239.8.8.8")
	s.must(tcpdump.Wait())
	testenv.WaitFor(t, "the filter to close again", func() bool { return !s.passed("239.7.7.7") })
}
