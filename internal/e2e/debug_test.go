package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/diagnose"
	"example.com/mcnic/internal/stats"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/internal/top"
	"example.com/mcnic/regmap"
)

func decode[T any](s *site, args ...string) (result T) {
	s.t.Helper()
	s.must(json.Unmarshal([]byte(s.mcnic(append(args, "--json")...)), &result))
	return result
}

func TestADebuggingSession(t *testing.T) {
	s := smallSite(t)
	card := "--device=" + s.Spec.String()
	s.contains(s.mcnic("regs", "write", "SCRATCH", "0x1234", card), "0x040 SCRATCH 0x00001234")
	s.refused(2, []string{"regs", "read", "0x20000", card}, "out of range")
	s.refused(1, []string{"regs", "dump"}, "no daemon is running", "--device")

	s.start()
	s.mcnic("join", "10.0.0.5@232.1.1.1", "--vlan", "100", "--tag", "7")
	s.Passes("10.0.0.5@232.1.1.1 vlan 100 tag 7")
	s.Drops("239.0.0.0/30")
	s.refused(1, []string{"regs", "write", "SCRATCH=1", card}, "owned by", "mcnic run", "--force")
	s.contains(s.mcnic("regs", "read", "scratch", "control"), "0x00001234", "enable=1")
	s.contains(s.mcnic("regs", "write", "SCRATCH=1", "--force"), "0x00000001")
	s.contains(s.mcnic("regs", "watch", "drop_not_joined", "--count", "2", "--interval", "10ms"), "drop_not_joined 4")
	s.contains(s.mcnic("cam", "dump"), "include 1 7 1 60", "10.0.0.5 232.1.1.1 100", "group 1/16")
	s.contains(s.mcnic("cam", "lookup", "10.0.0.6@232.1.1.1", "--vlan", "100"), "source not listed", "dropped by rule 9")
	s.contains(s.mcnic("cam", "verify"), "as the daemon wants")
	s.contains(s.mcnic("why", "10.0.0.5@232.1.1.1", "--sample", "10ms"), "cause wrong VLAN", "ask again with --vlan 100")
	s.contains(s.mcnic("stats", "--nonzero"), "core pass_group 1", "core drop_not_joined 4")
	s.contains(s.mcnic("top", "--interval", "10ms"), "232.1.1.1 100 0 0 1 60 exact", "drop_not_joined 0/s, 4 in all")
	if stdout, _ := s.expect(0, "doctor"); strings.Contains(stdout, "\x1b") {
		t.Errorf("colour in a pipe: %q", stdout)
	}
}

func TestWhyAndDoctorNameAKilledDaemon(t *testing.T) {
	s := smallSite(t)
	card := "--device=" + s.Spec.String()
	p := s.start()
	s.mcnic("join", "239.1.1.1")
	s.Passes("239.1.1.1")
	p.kill()

	stdout, _ := s.expect(1, "doctor", card)
	s.contains(stdout, "fault daemon the daemon is dead: the card filters by its last table")
	s.must(s.AdvanceTime(time.Minute))
	s.must(s.Flush())
	stdout, _ = s.expect(1, "doctor", card)
	s.contains(stdout, "the daemon is dead: the watchdog lets every frame pass", "fault watchdog")
	if e := decode[diagnose.Explanation](s, "why", "239.1.1.1", "--sample", "10ms", card); e.Cause != diagnose.DaemonDead || e.Verdict.Counter != "pass_watchdog" || e.Entry.Packets != 1 {
		t.Error(e.Steps, e.Finding)
	}
	if rates := decode[top.Rates](s, "top", "--interval", "10ms", card); rates.Filter != control.FilterWatchdog || rates.Groups[0].Packets != 1 {
		t.Errorf("%+v", rates)
	}
	if all := decode[stats.Stats](s, "stats", card); all.Counters["watchdog_expiries"] != 1 {
		t.Errorf("%+v", all)
	}
}

func TestLookingDisturbsNoBusyDaemon(t *testing.T) {
	s := smallSite(t)
	s.start()
	s.mcnic("join", "239.1.1.0/29", "10.0.0.5@232.1.1.0/30")
	client := s.dial()
	defer client.Close()

	const rounds = 5
	var lookers sync.WaitGroup
	var looking atomic.Int32
	for _, args := range [][]string{{"regs", "dump"}, {"cam", "dump"}, {"cam", "verify"}, {"cam", "lookup", "239.1.1.1"}} {
		looking.Add(1)
		lookers.Go(func() {
			defer looking.Add(-1)
			for range rounds {
				if output, err := s.command(args...).CombinedOutput(); err != nil {
					t.Errorf("%v: %v\n%s", args, err, output)
				}
			}
		})
	}
	defer lookers.Wait()

	// The churn fills the table, so entries move and overflow, and each round
	// passes frames of several words through both mailboxes.
	const burst = 8
	var sent uint64
	igmp := func() control.Protocol {
		status, err := control.GetStatus.Do(t.Context(), client, control.None{})
		s.must(err)
		return status.VLANs[0].IGMP
	}
	for round := 0; round < rounds || looking.Load() > 0; round++ {
		churn := control.JoinParams{Joins: cardtest.Joins(t, fmt.Sprintf("10.0.0.7@232.2.%d.0/29", round%256))}
		_, err := control.Join.Do(t.Context(), client, churn)
		s.must(err)
		s.Receive(slices.Repeat(append(cardtest.Frames(churn.Joins...)[:1], cardtest.Report(), cardtest.Query(3)), burst)...)
		sent += burst
		s.Passes("239.1.1.0/29", "10.0.0.5@232.1.1.0/30")
		s.AwaitRecord(fmt.Sprintf("vlan 0 ALLOW 232.2.%d.7 [10.0.0.7]", round%256))
		_, err = control.Leave.Do(t.Context(), client, churn)
		s.must(err)
		testenv.WaitFor(t, "every message to be heard", func() bool { return igmp().Received == control.Messages{Queries: sent, Reports: sent} })
		s.Forget()
	}
	t.Logf("%d messages beside %d looks", 2*sent, 4*rounds)
	s.mcnic("cam", "verify")
	if all := decode[stats.Stats](s, "stats"); all.Daemon["repairs"]+all.Daemon["recoveries"] > 0 || all.Counters[regmap.RxMailboxFrames.String()] != 2*sent {
		t.Errorf("%+v", all)
	}
}

func TestTheDaemonsLogsCaptureAndMetrics(t *testing.T) {
	s := smallSite(t)
	pcap := filepath.Join(t.TempDir(), "igmp.pcap")
	p := s.start("--log-messages", "--log-registers", "--pcap", pcap, "--metrics", "127.0.0.1:0", "--metrics-groups", "10")
	s.mcnic("join", "239.1.1.1", "--vlan", "100")
	s.Passes("239.1.1.1 vlan 100")
	query := cardtest.Query(3, 100)
	s.Receive(query)
	p.awaitLog(`received 10.0.0.1 > 224.0.0.1 IGMPv3 general query`)
	p.awaitLog(`IGMPv3 report TO_EX 239.1.1.1" vlan=100`)
	s.contains(p.log(), "write 0x000080 STAGE_ADDRESS0 0xef010101", "TABLE_WRITE")

	s.contains(p.metricsPage(), `mcnic_group_packets_total{group="239.1.1.1",vlan="100"} 1`, `mcnic_querier_info{address="10.0.0.1",ours="false",protocol="igmp",vlan="100"} 1`)

	// Neither of these may touch the capture.
	taken := regexp.MustCompile(`url=http://(.*)/metrics`).FindStringSubmatch(p.log())[1]
	s.refused(1, s.runArgs("--metrics", taken, "--pcap", pcap), "address already in use")
	s.refused(1, s.runArgs("--pcap", pcap), "mcnic run")
	p.stop()
	reader, err := capture.Open(pcap, nil)
	s.must(err)
	defer reader.Close()
	var reports, queries int
	for frame, err := reader.Next(); err == nil; frame, err = reader.Next() {
		if bytes.Equal(frame.Data, query.Data) {
			queries++
		} else if slices.ContainsFunc(s.Sent(), func(wire []byte) bool { return bytes.HasPrefix(wire, frame.Data) }) {
			reports++
		} else {
			t.Errorf("a frame to %v was not on the wire", net.HardwareAddr(frame.Data[:6]))
		}
	}
	if queries != 1 || reports == 0 {
		t.Errorf("the capture has %d queries and %d reports", queries, reports)
	}
}
