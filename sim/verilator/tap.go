package verilator

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"unicode"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	tunDevice = "/dev/net/tun"
	// tapQueueFrames lets a burst wait while the simulator is off the CPU.
	tapQueueFrames = 16384
	// addressGenerationNone is IN6_ADDR_GEN_MODE_NONE.
	addressGenerationNone = 1
)

// checkInterfaceName applies the kernel's rules; the empty name means no device.
func checkInterfaceName(name string) error {
	forbidden := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) || strings.ContainsRune("/:%", r) }
	if len(name) >= unix.IFNAMSIZ || name == "." || name == ".." || strings.ContainsFunc(name, forbidden) {
		return fmt.Errorf("%q cannot name an interface: use at most %d characters, without spaces, '/', ':' or '%%'",
			name, unix.IFNAMSIZ-1)
	}
	return nil
}

// openTAP creates a TAP device, or attaches to a persistent one, and brings it
// up. A silent device gets no IPv6 link-local address, so the kernel sends
// nothing through it unasked.
func openTAP(name string, silent bool) (*os.File, error) {
	fd, err := unix.Open(tunDevice, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s for TAP %q: %w; load the tun module, and run as root or 'chmod 666 %[1]s'",
			tunDevice, name, err)
	}
	err = attachTAP(fd, name)
	if err == nil {
		err = raiseTAP(name, silent)
	}
	if err == nil {
		return os.NewFile(uintptr(fd), name), nil
	}
	_ = unix.Close(fd)
	switch {
	case errors.Is(err, unix.EPERM):
		return nil, fmt.Errorf("cannot create TAP %q: %w; run as root, or inside 'unshare -Urn'", name, err)
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EINVAL):
		return nil, fmt.Errorf("cannot create TAP %q: an interface of that name is in use; choose another name", name)
	default:
		return nil, fmt.Errorf("cannot create TAP %q: %w", name, err)
	}
}

func attachTAP(fd int, name string) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
}

func raiseTAP(name string, silent bool) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	if link.Attrs().Flags&net.FlagUp != 0 {
		return nil // a persistent device that its owner has set up
	}
	if silent {
		_ = netlink.LinkSetIP6AddrGenMode(link, addressGenerationNone) // fails in a kernel without IPv6
	}
	_ = netlink.LinkSetTxQLen(link, tapQueueFrames) // an improvement, not a need
	return netlink.LinkSetUp(link)
}
