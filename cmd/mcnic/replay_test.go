package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// pcapOf returns a capture with a frame for each SOURCE@GROUP.
func pcapOf(t *testing.T, flows ...string) []byte {
	t.Helper()
	var file bytes.Buffer
	writer := capture.NewWriter(&file)
	for _, flow := range flows {
		source, group, _ := strings.Cut(flow, "@")
		data := oracle.To(oracle.Key{Group: netip.MustParseAddr(group)}, netip.MustParseAddr(source)).Frame()
		if err := writer.Write(capture.Frame{Data: data, Time: time.Unix(1e9, int64(len(flow))), Length: 1400}); err != nil {
			t.Fatal(err)
		}
	}
	if err := writer.Flush(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// inReplayDirectory moves to a new directory that holds feed.pcap and the given files.
func inReplayDirectory(t *testing.T, files map[string]string) (feed []byte) {
	t.Helper()
	cosim.NeedTools(t)
	t.Chdir(t.TempDir())
	feed = pcapOf(t, "10.0.0.1@239.1.1.1", "10.0.0.1@239.129.1.1", "10.0.0.5@232.1.1.1", "10.0.0.66@232.1.1.1")
	files["feed.pcap"] = string(feed)
	for name, content := range files {
		if err := os.WriteFile(name, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return feed
}

func TestReplayWritesWhatPassed(t *testing.T) {
	feed := inReplayDirectory(t, map[string]string{"joins.txt": "\ufeff10.0.0.5@232.1.1.1 # feed\r\n"})
	want := pcapOf(t, "10.0.0.1@239.1.1.1", "10.0.0.5@232.1.1.1")
	got := run(t, "replay", "feed.pcap", "--join", "239.1.1.1", "--joins", "joins.txt", "-w", "out.pcap")
	for _, line := range []string{"4 frames in, 2 passed, 2 dropped\n", "1     9  drop_source", "1    11  drop_not_joined"} {
		if got.status != 0 || got.stderr != "" || !strings.Contains(got.stdout, line) {
			t.Fatalf("%+v lacks %q", got, line)
		}
	}
	if written, err := os.ReadFile("out.pcap"); !bytes.Equal(written, want) {
		t.Errorf("wrote %x (%v), want %x", written, err, want)
	}

	// As a filter in a pipe, with the last packet cut off.
	var stdout, stderr bytes.Buffer
	args := strings.Fields("replay - --join 239.1.1.1 --join 232.1.1.1 --exclude 10.0.0.66 -w -")
	if status := execute(t.Context(), args, bytes.NewReader(feed), &stdout, &stderr); status != exitUsage || stdout.Len() > 0 {
		t.Errorf("an EXCLUDE join of an SSM group gave status %d and %q", status, &stdout)
	}
	args = strings.Fields("replay - --join 239.1.1.1 --joins joins.txt -w -")
	status := execute(t.Context(), args, bytes.NewReader(feed[:len(feed)-1]), &stdout, &stderr)
	if status != 0 || !bytes.Equal(stdout.Bytes(), want) || !strings.Contains(stderr.String(), "warning:") || !strings.Contains(stderr.String(), "3 frames in") {
		t.Errorf("status %d, %q and %x", status, &stderr, &stdout)
	}
}

func TestReplayJSON(t *testing.T) {
	inReplayDirectory(t, map[string]string{"empty.txt": "# nothing yet\n"})
	if got := run(t, "replay", "feed.pcap", "--joins", "empty.txt"); got.status != 0 || !strings.Contains(got.stderr, "holds no join") {
		t.Errorf("an empty joins file gave %+v", got)
	}
	got := run(t, "replay", "feed.pcap", "--json", "--width", "512", "--join", "239.1.0.0/19")
	var report struct {
		In       int            `json:"frames_in"`
		Out      int            `json:"frames_out"`
		Beats    int            `json:"beats"`
		Cycles   int            `json:"cycles"`
		Stalls   *int           `json:"stall_cycles"`
		Verdicts map[string]int `json:"verdicts"`
	}
	if err := json.Unmarshal([]byte(got.stdout), &report); err != nil {
		t.Fatalf("%v in %+v", err, got)
	}
	if report.In != 4 || report.Out < 1 || report.Beats != 4 || report.Cycles < 4 || *report.Stalls != 0 || len(report.Verdicts) != 18 ||
		report.Verdicts["pass_group"]+report.Verdicts["pass_overflow"] != report.Out {
		t.Errorf("got %s", got.stdout)
	}
	if !strings.Contains(got.stderr, "the group table is full") {
		t.Errorf("8,192 groups gave only %q", got.stderr)
	}
}

func TestRefusedReplayChangesNoFile(t *testing.T) {
	files := map[string]string{"out.pcap": "old", "good.txt": "239.1.1.1", "bad.txt": "239.1.1.1\n10.0.0.1\n"}
	feed := inReplayDirectory(t, files)
	// A packet of 2 GiB follows the good ones.
	files["damaged.pcap"] = string(feed) + strings.Repeat("\x7f", 100)
	if err := os.WriteFile("damaged.pcap", []byte(files["damaged.pcap"]), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		args   string
		status int
		stderr string
	}{
		{"feed.pcap -w ./feed.pcap", 2, "would destroy"},
		{"feed.pcap --trace feed.pcap", 2, "would destroy"},
		{"feed.pcap --joins good.txt -w good.txt", 2, "would destroy"},
		{"feed.pcap -w new --trace ./new", 2, "would destroy"},
		{"- --joins -", 2, "both come from standard input"},
		{"feed.pcap -w out.pcap --width 48", 2, "power of two from 8 to 512"},
		{"feed.pcap -w out.pcap --width 0", 2, "power of two from 8 to 512"},
		{"feed.pcap -w out.pcap --join 232.1.1.1", 2, "@232.1.1.1"},
		{"feed.pcap -w out.pcap --joins bad.txt", 1, "bad.txt, line 2"},
		{"absent.pcap -w out.pcap", 1, "absent.pcap"},
		{"good.txt -w out.pcap", 1, "good.txt"},
		{"damaged.pcap -w out.pcap", 1, "damaged.pcap"},
		{"feed.pcap -w absent/out.pcap", 1, "cannot write absent/out.pcap"},
		{"feed.pcap -w /dev/full", 1, "no space left"},
	} {
		got := run(t, append([]string{"replay"}, strings.Fields(test.args)...)...)
		if got.status != test.status || !strings.Contains(got.stderr, test.stderr) || got.stdout != "" {
			t.Errorf("replay %s: %+v, want status %d and %q", test.args, got, test.status, test.stderr)
		}
	}
	if entries, _ := os.ReadDir("."); len(entries) != len(files) {
		t.Errorf("the directory holds %v", entries)
	}
	for name, want := range files {
		if got, _ := os.ReadFile(name); string(got) != want {
			t.Errorf("%s has changed", name)
		}
	}
}

func TestPrebuiltSimulatorTracesWithNoToolsAndNoCache(t *testing.T) {
	program, err := os.ReadFile(testenv.Binary(t))
	if err != nil {
		t.Fatal(err)
	}
	inReplayDirectory(t, map[string]string{})
	if _, err := verilator.Prebuild(t.Context(), verilator.Config{}, filepath.Join("lib", "mcnic")); err != nil {
		t.Fatal(err)
	}
	if err := os.Mkdir("bin", 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile("bin/mcnic", program, 0o755); err != nil {
		t.Fatal(err)
	}
	replay := func(args ...string) (string, error) {
		command := exec.CommandContext(t.Context(), "bin/mcnic", append([]string{"replay", "feed.pcap"}, args...)...)
		command.Env = []string{"PATH=", "MCNIC_HDL=" + os.Getenv("MCNIC_HDL")}
		output, err := command.CombinedOutput()
		return string(output), err
	}
	if output, err := replay("--join", "239.1.1.1", "--trace", "waves.fst"); err != nil || !strings.Contains(output, "1 passed") {
		t.Fatalf("%v: %s", err, output)
	}
	// An FST header block has the end time at byte 17, and the number of signals at byte 49.
	trace, err := os.ReadFile("waves.fst")
	if err != nil || len(trace) < 330 || trace[0] != 0 || binary.BigEndian.Uint64(trace[17:]) < 4*4096 || binary.BigEndian.Uint64(trace[49:]) < 100 {
		t.Errorf("the trace is not a whole FST file: %v, %.64x", err, trace)
	}
	if output, err := replay("--width", "128"); err == nil || !strings.Contains(output, "apt-get install verilator") {
		t.Errorf("another width gave %v: %s", err, output)
	}
}

func TestReplayKeepsItsReportOutOfTheCapture(t *testing.T) {
	inReplayDirectory(t, map[string]string{})
	stdout, err := os.Create("out.pcap")
	if err != nil {
		t.Fatal(err)
	}
	defer stdout.Close()
	var stderr strings.Builder
	status := execute(t.Context(), strings.Fields("replay feed.pcap --join 239.1.1.1 -w out.pcap"), nil, stdout, &stderr)
	if written, _ := os.ReadFile("out.pcap"); status != 0 || !bytes.Equal(written, pcapOf(t, "10.0.0.1@239.1.1.1")) || !strings.Contains(stderr.String(), "1 passed") {
		t.Errorf("status %d, %q and %x", status, &stderr, written)
	}
}

func TestAWaitForAPipeCanBeInterrupted(t *testing.T) {
	inReplayDirectory(t, map[string]string{})
	if err := syscall.Mkfifo("fifo", 0o600); err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{"replay -", "replay feed.pcap -w fifo", "join --joins -", "recv --joins -"} {
		silent, writer := io.Pipe()
		defer writer.Close()
		// The outcome is the same if the signal comes before the wait does.
		ctx, interrupt := context.WithCancel(t.Context())
		time.AfterFunc(50*time.Millisecond, interrupt)
		var output strings.Builder
		if status := execute(ctx, strings.Fields(line), silent, &output, &output); status != exitFailed || output.String() != "mcnic: interrupted\n" {
			t.Errorf("%s: status %d and %q", line, status, &output)
		}
	}
}

func TestReplayKeepsCapturesOffADumbTerminal(t *testing.T) {
	t.Setenv("TERM", "dumb")
	terminal, _ := testenv.Terminal(t)
	for _, line := range []string{"replay absent.pcap -w -", "replay -"} {
		var stderr strings.Builder
		if status := execute(t.Context(), strings.Fields(line), terminal, terminal, &stderr); status != exitUsage || !strings.Contains(stderr.String(), "terminal") {
			t.Fatalf("%s: status %d and %q", line, status, &stderr)
		}
	}
}
