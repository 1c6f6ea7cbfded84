package linuxlink

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
)

// maxPacket is the size of the largest IP packet, an IPv6 one.
const maxPacket = 40 + 0xffff

// TUNConfig describes a point-to-point link whose other end is the kernel.
type TUNConfig struct {
	// Name is the TUN device, which is made if it does not exist.
	Name string
	// Addrs are the addresses of the host's end. Those of the device itself belong
	// to the kernel's end, and are left to the caller.
	Addrs []netip.Prefix
}

// NewTUN returns a Link that carries multicast exactly like unicast (RFC 1112bis
// §6.5). Starting it brings the device up, which needs CAP_NET_ADMIN unless the
// device is there, is up and belongs to the user. A device that the Link made
// goes when it is closed; one that is deleted under it leaves the Link down.
func NewTUN(cfg TUNConfig) hostside.Link {
	cfg.Addrs = slices.Clone(cfg.Addrs)
	return &tun{cfg: cfg}
}

type tun struct {
	cfg     TUNConfig
	device  *os.File
	watcher *watcher
	reader  sync.WaitGroup
}

func (t *tun) Start(r hostside.Receiver) error {
	var err error
	if t.device, err = openTUN(t.cfg.Name); err != nil {
		return fmt.Errorf("open TUN device %q: %w", t.cfg.Name, err)
	}
	link, err := find(t.cfg.Name)
	if err == nil && link.Attrs().RawFlags&unix.IFF_UP == 0 {
		err = netlink.LinkSetUp(link)
	}
	if err == nil {
		t.watcher, err = watch(r, func() (hostside.LinkState, error) { return t.state(link.Attrs().Index) })
	}
	if err != nil {
		return errors.Join(fmt.Errorf("bring up TUN device %q: %w", t.cfg.Name, err), t.device.Close())
	}
	t.reader.Go(func() {
		packet := make([]byte, maxPacket)
		for {
			n, err := t.device.Read(packet)
			if err != nil { // closed or deleted
				return
			}
			r.Receive(packet[:n])
		}
	})
	return nil
}

func openTUN(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil || name == "" || strings.Contains(name, "%") {
		return nil, fmt.Errorf("%w: use a name of 1 to 15 bytes, without %%", hostside.ErrInvalid)
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("/dev/net/tun: %w; run as root, or load the module tun", err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("%w; it needs CAP_NET_ADMIN, and a name that no other interface or program uses", err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

func (t *tun) state(index int) (hostside.LinkState, error) {
	link, err := netlink.LinkByIndex(index)
	if errors.As(err, new(netlink.LinkNotFoundError)) {
		err = unix.ENODEV
	}
	if err != nil {
		return hostside.LinkState{}, err
	}
	attrs := link.Attrs()
	return hostside.LinkState{Up: attrs.RawFlags&unix.IFF_UP != 0, MTU: attrs.MTU, Addrs: t.cfg.Addrs}, nil
}

func (t *tun) SendControl(packets [][]byte) (int, error) {
	for i, packet := range packets {
		if _, err := t.device.Write(packet); err != nil {
			return i, sendError(t.cfg.Name, err)
		}
	}
	return len(packets), nil
}

func (t *tun) SendData(packets [][]byte) error {
	_, err := t.SendControl(packets)
	return err
}

// SetFilters has nothing to do: all that the other end sends arrives (RFC 1112bis §7.5).
func (t *tun) SetFilters([]hostside.FilterChange) error { return nil }

func (t *tun) Close() error {
	defer t.reader.Wait()
	return errors.Join(t.watcher.stop(), t.device.Close())
}
