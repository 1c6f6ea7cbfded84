package e2e

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// A site is a simulated card, and the places of its daemon's files.
type site struct {
	*cardtest.Card
	t                testing.TB
	socket, stateDir string
	env              []string
}

func newSite(t testing.TB, card verilator.Config) *site {
	t.Helper()
	s := &site{Card: cardtest.New(t, card), t: t, socket: testenv.SocketPath(t, "control"), stateDir: t.TempDir()}
	s.env = append(os.Environ(), "MCNIC_CONTROL="+s.socket, "NOTIFY_SOCKET=")
	return s
}

// stoppedTime keeps a slow machine from opening the filter.
func stoppedTime(card verilator.Config) verilator.Config {
	card.ManualTime = true
	return card
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) command(args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Binary(s.t), args...)
	cmd.Env = s.env
	return cmd
}

// expect runs mcnic, checks its exit status, and returns its two outputs.
func (s *site) expect(status int, args ...string) (stdout, stderr string) {
	s.t.Helper()
	var out, log strings.Builder
	cmd := s.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &log
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		s.t.Fatal(err)
	}
	if got := cmd.ProcessState.ExitCode(); got != status {
		s.t.Fatalf("mcnic %s: exit status %d, want %d\n%s%s", strings.Join(args, " "), got, status, &out, &log)
	}
	return out.String(), log.String()
}

// mcnic runs a command that must succeed, and returns its output.
func (s *site) mcnic(args ...string) string {
	s.t.Helper()
	stdout, _ := s.expect(0, args...)
	return stdout
}

// refused runs a command that must fail with a message that has all the phrases.
func (s *site) refused(status int, args []string, phrases ...string) {
	s.t.Helper()
	_, stderr := s.expect(status, args...)
	s.contains(stderr, phrases...)
}

func (s *site) contains(text string, phrases ...string) {
	s.t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), phrase) {
			s.t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}

func (s *site) groupNames() (names []string) {
	s.t.Helper()
	var groups []control.Group
	s.must(json.Unmarshal([]byte(s.mcnic("groups", "--json")), &groups))
	for _, g := range groups {
		names = append(names, g.Group)
	}
	return names
}

func (s *site) dial() *control.Client {
	s.t.Helper()
	client, err := control.Dial(s.t.Context(), s.socket)
	s.must(err)
	return client
}

func (s *site) file(name, content string) string {
	path := filepath.Join(s.t.TempDir(), name)
	s.must(os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (s *site) runArgs(flags ...string) []string {
	return slices.Concat([]string{"run", "--device", s.Spec.String(), "--mac", cardtest.MAC.String(), "--addr", "10.0.0.2/24", "--state-dir", s.stateDir}, flags)
}

// A process is a running "mcnic run".
type process struct {
	*os.Process
	site    *site
	logPath string
	ended   chan struct{}
	err     error // set before ended is closed
}

// launch does not wait for the daemon to be ready.
func (s *site) launch(flags ...string) *process {
	s.t.Helper()
	p := &process{site: s, logPath: filepath.Join(s.t.TempDir(), "log"), ended: make(chan struct{})}
	log, err := os.Create(p.logPath)
	s.must(err)
	defer log.Close()
	cmd := s.command(s.runArgs(flags...)...)
	cmd.Stderr = log
	s.must(cmd.Start())
	p.Process = cmd.Process
	go func() {
		p.err = cmd.Wait()
		close(p.ended)
	}()
	s.t.Cleanup(func() {
		if p.kill(); s.t.Failed() {
			s.t.Logf("the log of daemon %d:\n%s", p.Pid, p.log())
		}
	})
	return p
}

func (s *site) start(flags ...string) *process {
	s.t.Helper()
	p := s.launch(flags...)
	p.awaitLog("msg=ready")
	return p
}

func (p *process) log() string {
	log, err := os.ReadFile(p.logPath)
	p.site.must(err)
	return string(log)
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *process) awaitLog(text string) {
	p.site.t.Helper()
	testenv.WaitFor(p.site.t, "the log to say "+text, func() bool { return p.hasEnded() || strings.Contains(p.log(), text) })
	if p.hasEnded() {
		p.site.t.Fatalf("the daemon has ended: %v", p.err)
	}
}

func (p *process) kill() {
	_ = p.Kill() // it may have ended
	<-p.ended
}

func (p *process) stop() {
	p.site.t.Helper()
	p.site.must(p.Signal(syscall.SIGTERM))
	testenv.WaitFor(p.site.t, "the daemon to stop", p.hasEnded)
	p.site.must(p.err)
}
