package driver

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"example.com/mcnic/driver/internal/mmio"
)

// Places and bits in PCI configuration space.
const (
	pciCommand      = 4
	pciMemoryEnable = 1 << 1
	pciINTxDisable  = 1 << 10
)

const lockdownRemedy = "if you are root, the kernel is in lockdown (see /sys/kernel/security/lockdown): turn Secure Boot off, or reach the card through its kernel driver"

// OpenPCI maps a BAR of the PCI device whose sysfs folder is dir, such as
// /sys/bus/pci/devices/0000:01:00.0. SelectCore finds a core in the region.
func OpenPCI(dir string, bar int) (Bus, error) {
	if err := checkPCIEnabled(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, fmt.Sprint("resource", bar))
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the device has no BAR %d; name the BAR that holds the core (Corundum has BAR 2 only with APP_ENABLE=1)", bar)
	} else if err != nil {
		return nil, err
	}
	region, err := mapFile(path, 0, uint64(info.Size()))
	if errors.Is(err, unix.EINVAL) {
		return nil, fmt.Errorf("%w; the BAR is not memory, or a kernel driver holds it exclusively: for Corundum, use its /dev/mqnicN", err)
	}
	return region, err
}

func checkPCIEnabled(dir string) error {
	config, err := os.Open(filepath.Join(dir, "config"))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no PCI device %s; 'lspci -D' lists the addresses", filepath.Base(dir))
	} else if err != nil {
		return err
	}
	defer config.Close()
	command, err := readPCICommand(config)
	switch {
	case err != nil:
		return err
	case command == math.MaxUint16:
		return fmt.Errorf("%w; after loading a bitstream, remove the device and rescan the PCI bus, or reboot", ErrDead)
	case command&pciMemoryEnable == 0:
		return fmt.Errorf("the device is disabled; as root, run: echo 1 > %s", filepath.Join(dir, "enable"))
	}
	return nil
}

func readPCICommand(config *os.File) (uint16, error) {
	var command [2]byte
	if _, err := config.ReadAt(command[:], pciCommand); err != nil {
		return 0, fmt.Errorf("reading %s: %w", config.Name(), err)
	}
	return binary.LittleEndian.Uint16(command[:]), nil
}

// OpenMem maps size bytes at a physical address through node, which is usually
// /dev/mem. SelectCore finds a core in the region.
func OpenMem(node string, address, size uint64) (Bus, error) {
	if address > math.MaxInt64-mmio.MaxSize {
		return nil, fmt.Errorf("%#x is not a physical address; take the core's from the device tree or /proc/iomem", address)
	}
	region, err := mapFile(node, int64(address), size)
	switch {
	case errors.Is(err, unix.EPERM):
		return nil, fmt.Errorf("%w; CONFIG_STRICT_DEVMEM also refuses RAM and addresses that a driver has claimed", err)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w; the kernel lacks CONFIG_DEVMEM, so bind the core to UIO instead", err)
	}
	return region, err
}

// mapFile maps size bytes from any aligned offset of a file that stands for device memory.
func mapFile(path string, offset int64, size uint64) (Bus, error) {
	// O_SYNC makes /dev/mem's mapping uncached.
	file, err := openNode(path, os.O_SYNC)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	skip := offset % int64(os.Getpagesize())
	return mapNode(file, offset-skip, int(skip), size)
}

func openNode(path string, flags int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|flags, 0)
	return file, withAccessRemedy(err)
}

func mapNode(file *os.File, pageOffset int64, skip int, size uint64) (Bus, error) {
	region, err := mmio.Map(file, pageOffset, skip, size)
	if err != nil {
		return nil, withAccessRemedy(err)
	}
	return region, nil
}

// withAccessRemedy adds what to do when the kernel refuses a device file. File
// modes give EACCES; lockdown and a missing capability give EPERM.
func withAccessRemedy(err error) error {
	switch {
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w; run as root, or let a udev rule give your user read and write access to that file", err)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w; run as root; %s", err, lockdownRemedy)
	case errors.Is(err, unix.EROFS):
		return fmt.Errorf("%w; run outside the container or sandbox, or mount /sys writable in it", err)
	}
	return err
}
