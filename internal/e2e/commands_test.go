package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
)

func smallSite(t *testing.T) *site {
	t.Parallel()
	return newSite(t, stoppedTime(cosim.Small()))
}

func TestAnOperatorsSession(t *testing.T) {
	s := smallSite(t)
	s.refused(1, []string{"status"}, "no daemon is running", s.socket)
	daemon := s.start("--strict", "--joins", s.file("feeds", "239.5.5.5\n"))
	s.contains(s.mcnic("join", "10.0.0.5@232.1.1.1", "239.2.0.0/31", "--vlan", "100", "--tag", "7"), "3 joined")
	saved := s.file("saved", "\ufeff# feeds\r\nUDP://@239.1.1.1:5004\r\n\r\n 01-1B-19-00-00-00 \r\n239.2.0.1 vlan 100")
	stdout, stderr := s.expect(0, "join", "--joins", saved)
	s.contains(stdout+stderr, "2 joined, 1 already joined", "the port is not filtered")
	s.refused(1, []string{"join", "--joins", s.file("bad", "239.7.7.7\n232.7.7.7\n")}, "line 2", "SOURCE@232.7.7.7")
	s.refused(2, []string{"join"}, "name a join")
	s.refused(2, []string{"groups", "10.0.0.1"}, "not a group")
	s.Passes("10.0.0.5@232.1.1.1 vlan 100 tag 7", "239.1.1.1", "239.5.5.5", "01:1b:19:00:00:00")
	s.Drops("10.0.0.6@232.1.1.1 vlan 100", "239.129.1.1", "239.7.7.7", "01:1b:19:00:00:01")

	s.Receive(cardtest.Query(2))
	s.AwaitRecord("vlan 0 V2_REPORT 239.5.5.5")
	s.contains(s.mcnic("groups"), "232.1.1.1 100 10.0.0.5 7 exact 1 60", "01:1b:19:00:00:00 all any")
	s.contains(s.mcnic("status"), "filter on, strict, watchdog 5s", "5/16 groups", "5 passed, 4 dropped", "IGMPv2 (fallback) 10.0.0.2", "10.0.0.1")
	var groups []map[string]any
	s.must(json.Unmarshal([]byte(s.mcnic("groups", "232.0.0.0/8", "--json")), &groups))
	s.contains(fmt.Sprint(groups), "group:232.1.1.1", "vlan:100", "mode:include", "sources:[10.0.0.5]", "placement:exact", "owners:[operator]", "packets:1", "bytes:60")
	s.contains(s.mcnic("groups", "--vlan", "9", "--owner", "file", "--json"), "[]")

	stdout, stderr = s.expect(0, "leave", "239.1.1.1", "239.9.9.9", "--json")
	s.contains(stdout+stderr, `"changed": 1`, "note: 239.9.9.9 was not joined")
	s.Drops("239.1.1.1")
	s.AwaitRecord("vlan 0 V2_LEAVE 239.1.1.1")
	daemon.stop()
	s.Passes("239.1.1.1")
}

func TestRunRefusesBadFlagsBeforeItTouchesTheCard(t *testing.T) {
	s := smallSite(t)
	s.refused(2, []string{"run", "--device", s.Spec.String()}, "--netdev", "--mac")
	for flag, value := range map[string]string{
		"--mac": "01:00:5e:00:00:01", "--addr": "239.1.1.1/8", "--watchdog": "1ms", "--igmp-version": "4", "--mld-version": "0", "--level": "3",
	} {
		s.refused(2, s.runArgs(flag, value), flag, value)
	}
	notAFolder := s.file("file", "")
	s.refused(1, s.runArgs("--control", notAFolder+"/control"), "--control")
	s.refused(1, s.runArgs("--state-dir", notAFolder), "--state-dir")
	s.refused(1, s.runArgs("--netdev", "nosuch0"), "nosuch0")
	s.refused(1, s.runArgs("--joins", s.file("feeds", "239.1.1.1\n239.1.1.2 vlan 5000\n")), "line 2")
	for content, want := range map[string]string{"rubbish": "is damaged", "mcnic-joins 2\n": "newer mcnic"} {
		path := filepath.Join(s.stateDir, "joins")
		s.must(os.WriteFile(path, []byte(content), 0o600))
		s.refused(1, s.runArgs(), path, want)
		if after, err := os.ReadFile(path); string(after) != content {
			t.Errorf("the state file became %q, %v", after, err)
		}
	}
	if s.Status().Owned {
		t.Error("the card has been written to")
	}
}

func TestProtocolFlags(t *testing.T) {
	s := smallSite(t)
	daemon := s.start("--igmp-version", "2", "--mld-version", "1", "--drop-own-source", "--watchdog", "2s", "--leave-on-exit")
	s.mcnic("join", "239.1.1.1")
	s.AwaitRecord("vlan 0 V2_REPORT 239.1.1.1")
	s.contains(s.mcnic("status"), "MLDv1")
	if status := s.Status(); status.WatchdogTimeout != 2*time.Second || !status.Control.DropOwnSource || status.OwnMAC != [6]byte(cardtest.MAC) {
		t.Errorf("the card has %+v", status)
	}
	daemon.stop()
	s.AwaitRecord("vlan 0 V2_LEAVE 239.1.1.1")
	s.refused(1, s.runArgs("--level", "2l"), "joins stored in", "level 2L")
	s.Passes("239.1.1.1")
}

func TestASecondDaemonIsToldWhoHasTheCard(t *testing.T) {
	s := smallSite(t)
	first := s.start()
	s.mcnic("join", "239.1.1.1")
	s.refused(1, s.runArgs(), "in use by mcnic run", s.socket, strconv.Itoa(first.Pid))
	s.contains(s.mcnic("groups"), "239.1.1.1")
	s.Drops("239.9.9.9")
}

func TestSystemdHearsOfReadinessAndAHangupReloads(t *testing.T) {
	s := smallSite(t)
	path := testenv.SocketPath(t, "notify")
	systemd, err := net.ListenPacket("unixgram", path)
	s.must(err)
	defer systemd.Close()
	s.env = append(s.env, "NOTIFY_SOCKET="+path)
	feeds := s.file("feeds", "239.1.1.1\n")
	daemon := s.launch("--joins", feeds)
	s.must(systemd.SetDeadline(time.Now().Add(testenv.Patience)))
	message := make([]byte, 64)
	length, _, err := systemd.ReadFrom(message)
	s.must(err)
	s.contains(string(message[:length])+s.mcnic("status"), "READY=1", "filter on")

	for _, edit := range [][2]string{{"239.2.2.2\n", "have been read again"}, {"239.3.3.3\n10.0.0.1\n", "line 2"}} {
		s.must(os.WriteFile(feeds, []byte(edit[0]), 0o600))
		s.must(daemon.Signal(syscall.SIGHUP))
		daemon.awaitLog(edit[1])
		s.Passes("239.2.2.2")
		s.Drops("239.1.1.1", "239.3.3.3")
	}
}

// A limit on the file's size fails a write midway, as a full disk does.
func TestAFullDiskFailsAJoinCleanly(t *testing.T) {
	s := smallSite(t)
	daemon := s.start()
	s.mcnic("join", "239.1.1.1")
	var room unix.Rlimit
	s.must(unix.Prlimit(daemon.Pid, unix.RLIMIT_FSIZE, nil, &room))
	s.must(unix.Prlimit(daemon.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 100, Max: room.Max}, nil))
	s.refused(1, []string{"join", "239.2.2.2", "239.3.3.3", "239.4.4.4"}, "cannot write "+s.stateDir, "nothing has changed")
	s.Drops("239.2.2.2")
	s.must(unix.Prlimit(daemon.Pid, unix.RLIMIT_FSIZE, &room, nil))
	s.mcnic("join", "239.5.5.5")
	s.AwaitRecord("vlan 0 TO_EX 239.5.5.5 []")
	if records := strings.Join(s.Records(), "\n"); strings.Contains(records, "239.2.2.2") {
		t.Errorf("the network heard of the failed join:\n%s", records)
	}
	daemon.kill()
	s.start()
	s.contains(fmt.Sprint(s.groupNames()), "[239.1.1.1 239.5.5.5]")
}

func TestDemoChecksItsSteps(t *testing.T) {
	t.Parallel()
	cosim.NeedTools(t)
	testenv.NeedTUN(t)
	testenv.Tool(t, "bridge")
	s := &site{t: t}
	stdout, stderr := s.expect(0, "demo")
	if strings.Contains(stderr, "no switch") {
		testenv.Unavailable(t, "%s", stderr)
	}
	s.contains(stdout, "grp 232.1.1.1 src 10.0.0.5", "10.0.0.5@232.1.1.1 100 100 pass_group +100",
		"10.0.0.9@232.1.1.1 100 0 drop_source +100", "10.0.0.5@239.1.1.1 100 0 drop_not_joined +100", "ok Leave")
}
