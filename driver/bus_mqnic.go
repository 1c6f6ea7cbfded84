package driver

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The interface of Corundum's kernel driver, as of its commit 1ca0151.
const (
	mqnicGetRegionInfo = 0x88c2 // _IO(0x88, 0xc2)
	mqnicAppIndex      = 1
	mqnicAppType       = 0x1002
)

// mqnicRegionInfo is the argument of mqnicGetRegionInfo.
type mqnicRegionInfo struct {
	argSize uint32
	_       uint32 // flags
	index   uint32
	kind    uint32
	_, _    uint32 // next, child
	size    uint64
	offset  uint64   // to give to mmap
	_       [32]byte // name
}

// OpenMqnic maps the application region of a Corundum NIC through its kernel
// driver's node, such as /dev/mqnic0. SelectCore finds a core in the region.
func OpenMqnic(node string) (Bus, error) { return openMqnic(node, mqnicIoctl) }

func openMqnic(node string, ioctl func(*os.File, *mqnicRegionInfo) error) (Bus, error) {
	file, err := openNode(node, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; load Corundum's mqnic module, and see dmesg for the card's number", err)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	info := mqnicRegionInfo{argSize: uint32(unsafe.Sizeof(mqnicRegionInfo{})), index: mqnicAppIndex}
	if err := ioctl(file, &info); err != nil {
		return nil, fmt.Errorf("%s does not describe its regions (%w); update Corundum's mqnic module, or use the card's PCI address", node, err)
	}
	if info.kind != mqnicAppType || info.size == 0 {
		return nil, fmt.Errorf("%w: the bitstream has no application region; build it with APP_ENABLE=1 and the mcnic adapter", ErrIdentity)
	}
	return mapNode(file, int64(info.offset), 0, info.size)
}

func mqnicIoctl(file *os.File, info *mqnicRegionInfo) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, file.Fd(), mqnicGetRegionInfo, uintptr(unsafe.Pointer(info))); errno != 0 {
		return errno
	}
	return nil
}
