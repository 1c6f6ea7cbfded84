package device

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/mcnic/internal/testenv"
)

// checkExclusive holds that two Devices are one core. It closes both.
func checkExclusive(t *testing.T, first, second *Device) {
	t.Helper()
	if _, held, err := second.Owner(); held || err != nil {
		t.Errorf("%s has an owner from the start (%v)", second, err)
	}
	if err := first.Lock("the first"); err != nil {
		t.Fatal(err)
	}
	want := Owner{os.Getpid(), "the first"}
	if owner, held, err := second.Owner(); owner != want || !held || err != nil {
		t.Errorf("%s is owned by %v, %v, %v", second, owner, held, err)
	}
	err := second.Lock("the second")
	if busy, ok := errors.AsType[*BusyError](err); !ok || busy.Owner != want {
		t.Errorf("locking %s beside %s: got %v", second, first, err)
	}
	if err := errors.Join(first.Close(), second.Lock("the second"), second.Close()); err != nil {
		t.Errorf("after the first has closed: %v", err)
	}
	if _, err := os.Stat(second.lockPath); err == nil {
		t.Errorf("%s was left behind", second.lockPath)
	}
}

func TestLockHoldsAcrossACardsNames(t *testing.T) {
	m, fake := testMachine(t)
	if err := open(t, m, "pci:01:00.0,port=0", "").Lock("the other port's"); err != nil {
		t.Fatal(err)
	}
	for _, names := range [][2]string{
		{"pci:01:00.0,port=1", "uio:0,port=1"},
		{"pci:01:00.0,port=1", "mem:0x3000"},
		{"uio:1", "mem:0x4100"},
	} {
		checkExclusive(t, open(t, m, names[0], ""), open(t, m, names[1], ""))
	}
	// A plain file cannot answer the ioctl, so only the name of this lock is compared.
	fake.AddNode("misc", "mqnic0", "sys/devices/pci0000:00/0000:01:00.0", nil)
	if spec, _ := m.Parse("mqnic:0"); spec.lockPath(0) != open(t, m, "uio:0", "").lockPath {
		t.Errorf("mqnic:0 has its own lock, %s", spec.lockPath(0))
	}
}

func TestLockDiesWithItsProcess(t *testing.T) {
	const rootVariable = "MCNIC_TEST_LOCK_ROOT"
	if root := os.Getenv(rootVariable); root != "" {
		if err := open(t, Machine{Root: root}, "uio:1", "").Lock("the child"); err != nil {
			t.Fatal(err)
		}
		_, _ = io.ReadAll(os.Stdin) // until killed, or the parent is gone
		return
	}
	m, _ := testMachine(t)
	child := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), rootVariable+"="+m.Root)
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	_, err := child.StdinPipe()
	if err := errors.Join(err, child.Start()); err != nil {
		t.Fatal("cannot start the child: ", err)
	}
	device := open(t, m, "uio:1", "")
	testenv.WaitFor(t, "the child to own the core", func() bool {
		owner, _, _ := device.Owner()
		return owner == Owner{child.Process.Pid, "the child"}
	})
	if err := child.Process.Kill(); err != nil || child.Wait() == nil {
		t.Fatal("the child was not killed: ", err)
	}
	checkExclusive(t, device, open(t, m, "uio:1", ""))
}

func TestRacingOwnersNeverOverlap(t *testing.T) {
	m, _ := testMachine(t)
	var owners, turns atomic.Int32
	var racers sync.WaitGroup
	for range 4 {
		device := open(t, m, "uio:1", "")
		racers.Go(func() {
			for range 500 {
				if device.Lock("a racer") != nil {
					continue
				}
				turns.Add(1)
				owners.Add(1)
				if _, held, _ := device.Owner(); !held || owners.Add(-1) != 0 {
					t.Error("two owners at once")
				}
				if err := device.unlock(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	racers.Wait()
	if turns.Load() == 0 {
		t.Error("nobody ever got the lock")
	}
}

func TestLockDoesNotWriteThroughALink(t *testing.T) {
	for _, link := range []func(string, string) error{os.Symlink, os.Link} {
		m, fake := testMachine(t)
		fake.Write("run/lock/precious", "keep")
		precious := filepath.Join(m.Root, "run/lock/precious")
		device := open(t, m, "uio:1", "")
		if err := link(precious, device.lockPath); err != nil {
			t.Fatal(err)
		}
		err := device.Lock("mcnic run")
		if content, _ := os.ReadFile(precious); err == nil || string(content) != "keep" {
			t.Errorf("got %v, and the file holds %q", err, content)
		}
	}
}
