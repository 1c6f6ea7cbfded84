// Package mcnic gives a program IP multicast through an mcnic card.
//
// [Dial] works beside a running daemon, [Open] owns the card itself, and [Simulate]
// runs the card's RTL for a test. Each returns a [NIC], whose connections are those
// of package hostside.
package mcnic

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/linuxlink"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/regs"
)

// A NIC is a multicast host on one network port. It is safe for concurrent use.
type NIC struct {
	host  *hostside.Host
	vlan  func(id uint16) (*hostside.Interface, error)
	close func() error
}

// ListenUDP opens a connection: see [hostside.Host.ListenUDP]. Its default
// interface is the untagged one.
func (n *NIC) ListenUDP(port int) (*hostside.PacketConn, error) { return n.host.ListenUDP(port) }

// VLAN returns the interface of a VLAN, from 1 to 4094, or for 0 the untagged one.
// It needs no VLAN device, and stays open until the NIC is closed. After [Dial],
// IGMP and MLD are the daemon's, so the interface's status says nothing true of them.
func (n *NIC) VLAN(id int) (*hostside.Interface, error) {
	vlan, err := checkVLAN(id)
	if err != nil {
		return nil, err
	}
	return n.vlan(vlan)
}

func checkVLAN(id int) (uint16, error) {
	if id < 0 || id > joins.MaxVLAN {
		return 0, fmt.Errorf("%w: VLAN %d; use 0 (untagged) to %d", hostside.ErrInvalid, id, joins.MaxVLAN)
	}
	return uint16(id), nil
}

// Close closes the NIC's connections and leaves their groups.
func (n *NIC) Close() error { return n.close() }

// Config says what [Open] opens.
type Config struct {
	// Device is the card, as "mcnic run --device" takes it. Empty means that Netdev
	// is an ordinary Ethernet interface, with no mcnic core.
	Device string
	// Netdev is the kernel's interface, which carries the datagrams.
	Netdev string
	// Addrs are addresses by VLAN, to use ahead of the kernel's. A VLAN with no
	// device of its own needs one to send from.
	Addrs map[int][]netip.Prefix
	// Logger defaults to silence.
	Logger *slog.Logger
	// RegisterLog, if set, gets a line for each access to the card's registers.
	RegisterLog io.Writer
}

// Open takes a card over, and does a daemon's work until Close: it programs the
// filter, speaks IGMP and MLD, and passes what the kernel's own sockets join. Close
// opens the filter, and so does the watchdog if the program dies.
//
// It needs access to the device, and CAP_NET_RAW. If the card has an owner already,
// the error says who.
func Open(cfg Config) (*NIC, error) {
	if cfg.Netdev == "" {
		return nil, fmt.Errorf("%w: datagrams need the NIC's network interface; name it as the netdev", hostside.ErrInvalid)
	}
	addrs, err := checkAddrs(cfg.Addrs)
	if err != nil {
		return nil, err
	}
	if cfg.Device == "" {
		return newNIC(cfg.Logger, func(vlan uint16) hostside.Link {
			return withAddrs{linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: cfg.Netdev, VLAN: int(vlan)}), addrs[vlan]}
		}, func() error { return nil })
	}
	spec, err := regs.Logging(device.Machine{}, cfg.RegisterLog).Parse(cfg.Device)
	if err != nil {
		return nil, err
	}
	// The card is left alone unless the data path can be had.
	if err := checkDataPath(cfg.Netdev); err != nil {
		return nil, err
	}
	return own(daemon.Config{
		Device: spec, Netdev: cfg.Netdev, Addrs: addrs, Logger: cfg.Logger,
		Data: func(vlan uint16) hostside.Link { return dataPath(cfg.Netdev, vlan) },
	}, func() error { return nil })
}

func dataPath(netdev string, vlan uint16) hostside.Link {
	return linuxlink.NewEthernet(linuxlink.EthernetConfig{Name: netdev, VLAN: int(vlan), BehindCore: true})
}

func checkDataPath(netdev string) error {
	host := hostside.New(hostside.Config{})
	_, err := host.AddInterface(dataPath(netdev, 0), hostside.InterfaceConfig{Name: netdev})
	return errors.Join(err, host.Close())
}

// own returns a NIC that runs a daemon. Once that has stopped, or failed to start,
// it calls release.
func own(cfg daemon.Config, release func() error) (*NIC, error) {
	cfg.Who, cfg.Watchdog, cfg.LeaveOnExit = programName(), daemon.DefaultWatchdog, true
	d, err := daemon.Start(cfg)
	if err != nil {
		return nil, errors.Join(err, release())
	}
	return &NIC{d.Host(), d.Interface, sync.OnceValue(func() error { return errors.Join(d.Close(), release()) })}, nil
}

// newNIC returns a NIC that makes a Link for each VLAN as it is first used. Once
// its host has closed, or failed to start, it calls release.
func newNIC(log *slog.Logger, newLink func(vlan uint16) hostside.Link, release func() error) (*NIC, error) {
	host := hostside.New(hostside.Config{Logger: log})
	var mu sync.Mutex
	n := &NIC{host: host, close: sync.OnceValue(func() error { return errors.Join(host.Close(), release()) })}
	n.vlan = func(id uint16) (*hostside.Interface, error) {
		mu.Lock()
		defer mu.Unlock()
		name := "vlan " + strconv.Itoa(int(id))
		if ifc := host.Interface(name); ifc != nil {
			return ifc, nil
		}
		return host.AddInterface(newLink(id), hostside.InterfaceConfig{Name: name})
	}
	if _, err := n.vlan(0); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// programName is what operators see of this program.
func programName() string {
	if len(os.Args) == 0 {
		return "mcnic"
	}
	return filepath.Base(os.Args[0])
}
