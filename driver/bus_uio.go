package driver

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// OpenUIO maps a region of the UIO device with the given node and sysfs folder,
// such as /dev/uio0 and /sys/class/uio/uio0. The region is the number of a BAR
// for a PCI device, and of a UIO map for any other. The Bus is an Interrupter
// if the device has an interrupt. SelectCore finds a core in the region.
func OpenUIO(node, dir string, region int) (Bus, error) {
	file, err := openNode(node, unix.O_NONBLOCK)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; bind the device to uio_pci_generic or uio_pdrv_genirq, and see /sys/class/uio for its number", err)
	} else if err != nil {
		return nil, err
	}
	bus := &uioBus{node: file}
	if err := bus.mapRegion(dir, region); err != nil {
		return nil, errors.Join(err, bus.closeFiles())
	}
	if !uioHasInterrupt(file) {
		return bus, nil
	}
	return newUIOInterrupter(bus), nil
}

// uioBus keeps the node open, since a UIO driver may power the device down without it.
type uioBus struct {
	Bus
	node   *os.File
	config *os.File // of a PCI device
}

func (b *uioBus) mapRegion(dir string, region int) error {
	// uio_pci_generic has no maps on older kernels, so BARs come from sysfs.
	config, err := openNode(filepath.Join(dir, "device", "config"), 0)
	if err == nil {
		b.config = config
		b.Bus, err = OpenPCI(filepath.Join(dir, "device"), region)
		return err
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	size, err := uioMapNumber(dir, region, "size")
	if err != nil {
		return fmt.Errorf("the device has no map %d (%w); give its device-tree node a reg property that covers the core", region, err)
	}
	skip, err := uioMapNumber(dir, region, "offset")
	if err != nil {
		return err
	}
	// UIO selects map N by an offset of N pages, and counts skip in the size.
	b.Bus, err = mapNode(b.node, int64(region*os.Getpagesize()), int(skip), size-min(skip, size))
	return err
}

func uioMapNumber(dir string, region int, name string) (uint64, error) {
	text, err := os.ReadFile(filepath.Join(dir, "maps", fmt.Sprint("map", region), name))
	if err != nil {
		return 0, err
	}
	return strconv.ParseUint(strings.TrimSpace(string(text)), 0, 64)
}

func (b *uioBus) Close() error { return errors.Join(b.Bus.Close(), b.closeFiles()) }

func (b *uioBus) closeFiles() error {
	if b.config != nil {
		return errors.Join(b.node.Close(), b.config.Close())
	}
	return b.node.Close()
}

// uioHasInterrupt reads without waiting, which gives EIO if there is no interrupt.
func uioHasInterrupt(node *os.File) bool {
	raw, err := node.SyscallConn()
	if err != nil || node.SetReadDeadline(time.Time{}) != nil {
		return false
	}
	var count [4]byte
	controlErr := raw.Control(func(fd uintptr) { _, err = unix.Read(int(fd), count[:]) })
	return controlErr == nil && (err == nil || errors.Is(err, unix.EAGAIN))
}

// uioInterrupter is a uioBus with an interrupt.
type uioInterrupter struct {
	*uioBus
	turn chan struct{} // the node has one deadline, so waiters take turns
}

func newUIOInterrupter(bus *uioBus) uioInterrupter {
	return uioInterrupter{bus, make(chan struct{}, 1)}
}

func (u uioInterrupter) WaitInterrupt(ctx context.Context, timeout time.Duration) error {
	wait, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-wait.Done():
		return ctx.Err()
	}
	// The kernel masks the interrupt each time. A level that is still raised
	// fires again as soon as it is unmasked, so none is missed.
	if err := errors.Join(u.node.SetReadDeadline(time.Time{}), u.unmask()); err != nil {
		return fmt.Errorf("enabling the interrupt: %w", err)
	}
	woken := make(chan struct{})
	stop := context.AfterFunc(wait, func() {
		_ = u.node.SetReadDeadline(time.Now()) // fails only once closed, which ends the read too
		close(woken)
	})
	var count [4]byte
	_, err := u.node.Read(count[:])
	if !stop() {
		<-woken // or it might cut the next wait short
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return ctx.Err()
	}
	return err
}

// unmask asks the UIO driver to enable the interrupt. uio_pci_generic cannot,
// and leaves it to us to clear the device's Interrupt Disable bit.
func (u uioInterrupter) unmask() error {
	_, err := u.node.Write(binary.NativeEndian.AppendUint32(nil, 1))
	if !errors.Is(err, unix.ENOSYS) {
		return err
	}
	if u.config == nil {
		return nil
	}
	return unmaskINTx(u.config)
}

func unmaskINTx(config *os.File) error {
	command, err := readPCICommand(config)
	if err != nil || command&pciINTxDisable == 0 {
		return err
	}
	_, err = config.WriteAt([]byte{byte(command &^ pciINTxDisable >> 8)}, pciCommand+1)
	return err
}
