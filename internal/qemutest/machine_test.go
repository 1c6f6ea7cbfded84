package qemutest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/u-root/u-root/pkg/cpio"
	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
)

// bootLimit bounds a machine's life, which is seconds when nothing else runs.
const bootLimit = 10 * time.Minute

// image is what a machine boots.
type image struct{ kernel, initramfs string }

func buildImage(t *testing.T) image {
	kernelDir := os.Getenv("MCNIC_GUEST_KERNEL")
	if kernelDir == "" {
		t.Skip("'make test-qemu' runs this test")
	}
	dir := t.TempDir()
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", dir, "./guest", "example.com/mcnic/cmd/mcnic")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64", "GOAMD64=v1")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the guest's programs: %v\n%s", err, output)
	}
	records := []cpio.Record{cpio.Directory("dev", 0o755), cpio.CharDev("dev/console", 0o600, 5, 1)}
	for name, path := range map[string]string{
		"init":               filepath.Join(dir, "guest"),
		"mcnic":              filepath.Join(dir, "mcnic"),
		"uio.ko":             filepath.Join(kernelDir, "uio.ko"),
		"uio_pci_generic.ko": filepath.Join(kernelDir, "uio_pci_generic.ko"),
	} {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, cpio.StaticFile(name, string(content), 0o755))
	}
	archive, err := os.Create(filepath.Join(dir, "initramfs"))
	if err != nil {
		t.Fatal(err)
	}
	writer := cpio.Newc.Writer(archive)
	if err := errors.Join(cpio.WriteRecords(writer, records), cpio.WriteTrailer(writer), archive.Close()); err != nil {
		t.Fatal(err)
	}
	return image{kernel: filepath.Join(kernelDir, "vmlinuz"), initramfs: archive.Name()}
}

// boot runs scenarios in a machine with a new card. It returns nil only if the
// guest said that it passed; QEMU's exit status tells nothing. A failed check on
// the wire ends the test.
func (i image) boot(t *testing.T, defect defect, scenarios ...string) error {
	config := cosim.Small()
	config.ManualTime = true // or a slow guest would trip the watchdog
	_, core := cosim.Start(t, config)
	proxy, proxyEnd := socketPair(t)
	qtest, qtestEnd := socketPair(t)
	card := newCard(core, qtest, defect)

	ctx, stop := context.WithTimeout(t.Context(), bootLimit)
	defer stop()
	qemu := exec.CommandContext(ctx, testenv.Tool(t, "qemu-system-x86_64"),
		// A second processor loses accesses to the proxy.
		"-machine", "q35,memory-backend=ram", "-accel", "tcg", "-smp", "1", "-m", "512M",
		"-object", "memory-backend-memfd,id=ram,size=512M,share=on",
		"-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-device", "x-pci-proxy-dev,id=card,fd=3,addr="+Slot,
		"-chardev", "socket,id=line,fd=4", "-object", "qtest,id=qtest,chardev=line,log=none",
		"-kernel", i.kernel, "-initrd", i.initramfs,
		"-append", "console=ttyS0 quiet panic=-1 no_timer_check -- "+strings.Join(scenarios, " "))
	qemu.ExtraFiles = []*os.File{proxyEnd, qtestEnd}
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	keyboard, keyboardErr := qemu.StdinPipe()
	screen, screenErr := qemu.StdoutPipe()
	qemu.Stderr = qemu.Stdout
	if err := errors.Join(keyboardErr, screenErr, qemu.Start(), proxyEnd.Close(), qtestEnd.Close()); err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() {
		err := card.serve(proxy)
		stop()
		served <- err
	}()
	defer func() {
		stop()
		_ = qemu.Wait()
		if err := <-served; err != nil {
			t.Errorf("the card: %v", err)
		}
	}()
	return converse(t, screen, keyboard, &wire{t: t, card: card})
}

// converse logs the console and acts on the guest's cues, until its verdict.
func converse(t *testing.T, screen io.Reader, keyboard io.Writer, wire *wire) error {
	for lines := bufio.NewScanner(screen); lines.Scan(); {
		line := strings.TrimSpace(lines.Text())
		if line != "" {
			_, _ = fmt.Fprintln(t.Output(), line)
		}
		switch _, said, forUs := strings.Cut(line, Prefix); {
		case !forUs:
		case said == Passed:
			return nil
		case strings.HasPrefix(said, Failed):
			return errors.New(line)
		default:
			wire.act(said)
			if _, err := fmt.Fprintln(keyboard); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("the machine stopped with no verdict, or ran longer than %v", bootLimit)
}

func socketPair(t *testing.T) (ours, theirs *os.File) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs = os.NewFile(uintptr(ends[0]), "QEMU"), os.NewFile(uintptr(ends[1]), "the test")
	t.Cleanup(func() { _ = ours.Close() })
	return ours, theirs
}
