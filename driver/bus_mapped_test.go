package driver

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// busFile makes a file that stands in for a device's.
func busFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "node")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestKernelRefusalsNameTheRemedy(t *testing.T) {
	for errno, want := range map[unix.Errno]string{unix.EACCES: "udev rule", unix.EPERM: "lockdown", unix.EROFS: "container"} {
		if err := withAccessRemedy(&os.PathError{Op: "mmap", Path: "resource2", Err: errno}); !errors.Is(err, errno) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMqnicMapsTheApplicationRegion(t *testing.T) {
	page := os.Getpagesize()
	node := busFile(t, append(make([]byte, page), "\x01\x02\x03\x04rest"...))
	// The kernel driver's side, by byte offsets rather than through our struct.
	driverWith := func(size uint64) func(*os.File, *mqnicRegionInfo) error {
		return func(_ *os.File, info *mqnicRegionInfo) error {
			raw := unsafe.Slice((*byte)(unsafe.Pointer(info)), unsafe.Sizeof(*info))
			if len(raw) != 72 || binary.NativeEndian.Uint32(raw) != 72 || binary.NativeEndian.Uint32(raw[8:]) != 1 {
				return unix.EINVAL
			}
			binary.NativeEndian.PutUint32(raw[12:], 0x1002)
			binary.NativeEndian.PutUint64(raw[24:], size)
			binary.NativeEndian.PutUint64(raw[32:], uint64(page))
			return nil
		}
	}
	bus, err := openMqnic(node, driverWith(8))
	if err != nil {
		t.Fatal(err)
	}
	defer bus.Close()
	if got, err := bus.Read32(0); got != 0x04030201 || err != nil || bus.Size() != 8 {
		t.Errorf("read %#x, %v from %d bytes", got, err, bus.Size())
	}
	if _, err := openMqnic(node, driverWith(0)); !errors.Is(err, ErrIdentity) || !strings.Contains(err.Error(), "APP_ENABLE=1") {
		t.Errorf("no application region: got %v", err)
	}
	if _, err := OpenMqnic(node); !errors.Is(err, unix.ENOTTY) {
		t.Errorf("not a Corundum node: got %v", err)
	}
}

func TestUIOWaitUnmasksAndThenWaits(t *testing.T) {
	// A socket stands in for the node: it takes writes, and gives a count to read.
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	node, kernel := os.NewFile(uintptr(pair[0]), "uio0"), os.NewFile(uintptr(pair[1]), "kernel")
	defer kernel.Close()
	if !uioHasInterrupt(node) {
		t.Fatal("no interrupt was found")
	}
	bus := newUIOInterrupter(&uioBus{Bus: newChainRegion(), node: node})
	// wait starts a wait that never times out, and calls then once it has unmasked.
	wait := func(ctx context.Context, then func()) error {
		result := make(chan error)
		go func() { result <- bus.WaitInterrupt(ctx, time.Hour) }()
		word := make([]byte, 4)
		if _, err := io.ReadFull(kernel, word); err != nil || binary.NativeEndian.Uint32(word) != 1 {
			t.Errorf("unmasked with %x, %v", word, err)
		}
		then()
		return <-result
	}

	ctx, cancel := context.WithCancel(t.Context())
	if err := wait(ctx, cancel); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}
	if err := wait(t.Context(), func() {
		if err := bus.WaitInterrupt(t.Context(), time.Millisecond); err != nil {
			t.Errorf("a second waiter: got %v", err)
		}
		if _, err := kernel.Write(make([]byte, 4)); err != nil {
			t.Error(err)
		}
	}); err != nil {
		t.Errorf("interrupted: got %v", err)
	}
	if err := bus.WaitInterrupt(t.Context(), 10*time.Millisecond); err != nil {
		t.Errorf("timed out: got %v", err)
	}
	if err := bus.Close(); err != nil || bus.WaitInterrupt(t.Context(), time.Hour) == nil {
		t.Errorf("a wait succeeded after Close (%v)", err)
	}
}

func TestUnmaskingINTxKeepsTheOtherBits(t *testing.T) {
	config, err := os.OpenFile(busFile(t, []byte{1, 2, 3, 4, 0x06, 0x05, 0x18, 0}), os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer config.Close()
	err = unmaskINTx(config)
	if got, _ := io.ReadAll(config); err != nil || !bytes.Equal(got, []byte{1, 2, 3, 4, 0x06, 0x01, 0x18, 0}) {
		t.Errorf("configuration space is %x (%v)", got, err)
	}
}
