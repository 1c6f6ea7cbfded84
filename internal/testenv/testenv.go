// Package testenv gives tests what they need from the machine: tools, captures,
// the mcnic binary and a private network. What is missing skips a test, except
// under CI=true, where it fails the test.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/netns"
)

// Patience is how long a test waits for something that should happen at once.
// It allows for a badly overloaded machine.
const Patience = 60 * time.Second

// Unavailable ends a test that this machine cannot run.
func Unavailable(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Tool returns the path of a program that the test needs.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Unavailable(t, "%s is not installed; 'make setup' installs it", name)
	return ""
}

// Run runs a tool and returns its standard output. If it fails, so does the test.
func Run(t testing.TB, tool string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(Tool(t, tool), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", tool, strings.Join(args, " "), err, out, &stderr)
	}
	return string(out)
}

// CapturesDir returns the folder of public captures that $MCNIC_CAPTURES names.
// They are not part of the project, so without them a test skips even in CI.
func CapturesDir(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("MCNIC_CAPTURES")
	if dir == "" {
		t.Skip("set MCNIC_CAPTURES to a folder of captures to run this test")
	}
	return dir
}

// Captures returns the path of every capture in CapturesDir.
func Captures(t testing.TB) []string {
	t.Helper()
	dir := CapturesDir(t)
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatalf("MCNIC_CAPTURES: %v", err)
	}
	var paths []string
	for _, entry := range entries {
		if strings.Contains(entry.Name(), ".pcap") {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	if len(paths) == 0 {
		t.Fatalf("MCNIC_CAPTURES: no pcap or pcapng file in %s", dir)
	}
	return paths
}

// Binary returns the path of mcnic, built from this tree once for a test run.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := buildOnce()
	if err != nil {
		t.Fatalf("building mcnic: %v", err)
	}
	return path
}

// buildOnce builds beside the test binary. "go test" removes that folder, and
// tests that run again in a namespace take the result as it is.
var buildOnce = sync.OnceValues(func() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	dir, err := os.Open(filepath.Dir(self))
	if err != nil {
		return "", err
	}
	defer dir.Close()
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(self+".bin", "mcnic")
	if netns.Inside() && isNewer(path, self) {
		return path, nil
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, "example.com/mcnic/cmd/mcnic")
	cmd.Dir = packageDir
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return path, nil
})

func isNewer(path, than string) bool {
	a, errA := os.Stat(path)
	b, errB := os.Stat(than)
	return errA == nil && errB == nil && a.ModTime().After(b.ModTime())
}

// packageDir lies in the module, whichever folder a test has changed to since.
var packageDir, _ = os.Getwd()

// SocketPath returns an unused path that is short enough for a Unix socket,
// which one under t.TempDir often is not.
func SocketPath(t testing.TB, name string) string {
	t.Helper()
	const longestParent = 48 // of sun_path's 108 bytes
	parent := os.TempDir()
	if len(parent) > longestParent {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "mcnic") //nolint:usetesting // t.TempDir holds the long name of the test
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return filepath.Join(dir, name)
}

// WaitFor polls until condition holds, and fails the test after Patience.
func WaitFor(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
		time.Sleep(pause)
	}
}
