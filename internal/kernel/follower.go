// Package kernel follows what Linux wants to receive on a network interface and
// its VLAN devices: groups with their source filters, link-layer addresses, and
// promiscuity. It also follows their link state and addresses.
//
// The truth is in the lists of /proc/net. Netlink and the kernel's own outgoing
// reports only say when to read them, and a slow poll finds the changes that give
// no sign. Where the lists leave a doubt, the result is the wider one.
package kernel

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/linuxlink"
)

const (
	// pollInterval is the pause between readings when nothing gives a sign. Merely
	// waking costs too much to poll faster and stay under 1% of a core. For the same
	// reason it grows by as much again for each pollBytes of the lists.
	pollInterval = 250 * time.Millisecond
	pollBytes    = 48 << 10
	// settleInterval is the pause while readings are being confirmed.
	settleInterval = time.Millisecond
	// maxRereads bounds a Refresh while the lists never stop changing.
	maxRereads = 8
)

// A Change is news of the kernel's interface.
type Change struct {
	// Links, unless nil, is the state of the interface, at 0, and of each of its VLAN
	// devices. An interface that has gone is down.
	Links map[uint16]hostside.LinkState
	// Groups are the new filters of the groups that changed; the zero Filter is a leave.
	Groups map[Key]hostside.Filter
	// MACs says of each link-layer address that changed whether it is wanted now.
	MACs map[[6]byte]bool
	Mode Mode
}

// Config says what to follow and whom to tell.
type Config struct {
	// Name is the interface. It is followed through a renaming, and if it goes, the
	// next interface of this name takes its place.
	Name string
	// Apply is called with each Change, one at a time. If it fails, the Change is
	// offered again later, with whatever has been added to it.
	Apply func(Change) error
	// Sent is called with each IGMP or MLD packet that the kernel sends.
	Sent func(vlan uint16, packet []byte)
	Log  *slog.Logger
}

// A Follower follows one interface.
type Follower struct {
	cfg          Config
	wake         chan struct{}
	stop         chan struct{}
	devicesStale atomic.Bool
	workers      sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	files     []*os.File
	tap       *os.File
	view      *view
	root      int
	family    map[int]device
	rootState hostside.LinkState
	netlink   *nl.NetlinkSocket
	mode      Mode
	modeRead  time.Time
	pending   Change
	applied   *Mode // nil before the first Change
	refused   error
	failing   bool
}

// Follow calls Apply with the kernel's whole state, and returns once it has. From
// then until Close it calls Apply with each change.
func Follow(cfg Config) (*Follower, error) {
	f := &Follower{cfg: cfg, wake: make(chan struct{}, 1), stop: make(chan struct{}), view: newView(routeIncludes)}
	f.clearPending()
	if err := f.start(); err != nil {
		f.Close()
		return nil, fmt.Errorf("follow %q: %w", cfg.Name, err)
	}
	f.workers.Go(f.run)
	return f, nil
}

func (f *Follower) start() error {
	if _, err := linuxlink.State(f.cfg.Name); err != nil {
		return err
	}
	if err := f.openLists(); err != nil {
		return err
	}
	var err error
	if f.netlink, err = nl.Subscribe(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	err = f.listen(func() { f.devicesStale.Store(true); f.signal() },
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR)
	if err != nil {
		return err
	}
	if err := f.listen(f.signal, unix.RTNLGRP_IPV4_MCADDR, unix.RTNLGRP_IPV6_MCADDR); err != nil {
		f.cfg.Log.Debug("this kernel does not announce its joins; following its reports", "error", err)
	}
	f.devicesStale.Store(true)
	return f.sync()
}

func (f *Follower) openLists() error {
	f.view.anchors = map[*procFile]*anchor{&f.view.sources: {}, &f.view.sources6: {ipv6: true}}
	for _, list := range f.view.files() {
		file, err := os.Open("/proc/net/" + list.name)
		if errors.Is(err, fs.ErrNotExist) && list != &f.view.macList {
			continue // a kernel without IPv6; any groups still show as addresses
		}
		if err != nil {
			return fmt.Errorf("%w; the kernel's memberships need /proc mounted whole", err)
		}
		fd := int(file.Fd())
		list.read = func(b []byte, offset int64) (int, error) { return unix.Pread(fd, b, offset) }
		f.files = append(f.files, file)
	}
	return nil
}

func (f *Follower) listen(see func(), groups ...int) error {
	events, err := subscribe(groups...)
	if err == nil {
		f.files = append(f.files, events)
		f.workers.Go(func() { forEachEvent(events, see) })
	}
	return err
}

func (f *Follower) signal() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *Follower) run() {
	timer := time.NewTimer(settleInterval)
	defer timer.Stop()
	for {
		select {
		case <-f.stop:
			return
		case <-f.wake:
		case <-timer.C:
		}
		timer.Reset(f.refresh())
	}
}

// Refresh returns once Apply has been offered all that the kernel holds now, with Err.
// One reading may miss a new entry, so it reads until it is sure, or maxRereads times.
func (f *Follower) Refresh() error {
	lastWhole := false
	for range maxRereads {
		if f.refresh() < pollInterval {
			f.signal()
		}
		f.mu.Lock()
		whole, seamless := f.view.coverage()
		whole = whole && !f.devicesStale.Load()
		done := f.failing || whole && (seamless || lastWhole) // while it fails, all multicast passes
		f.mu.Unlock()
		if lastWhole = whole; done {
			break
		}
	}
	return f.Err()
}

// Err returns the error of Apply while a Change waits to be offered again. It
// blocks for as long as Apply does.
func (f *Follower) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.refused
}

// refresh reads once, and returns when to read again.
func (f *Follower) refresh() time.Duration {
	err := f.sync()
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case err != nil && !f.failing:
		f.cfg.Log.Warn("cannot follow the kernel's memberships; still trying", "netdev", f.cfg.Name, "error", err)
	case err == nil && f.failing:
		f.cfg.Log.Info("following the kernel's memberships again", "netdev", f.cfg.Name)
	}
	f.failing = err != nil
	interval := pollInterval
	if !f.failing && (!f.view.settled || f.devicesStale.Load()) {
		interval = settleInterval
	}
	return interval + interval*time.Duration(f.view.size())/pollBytes
}

// sync reads the kernel's state, and applies what is new.
func (f *Follower) sync() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil
	}
	var err error
	stale := f.devicesStale.Swap(false)
	if stale {
		if err = f.readDevices(); err != nil {
			f.devicesStale.Store(true)
		}
		if errors.Is(err, errTorn) {
			err = nil
		}
	}
	if f.root != 0 && (stale || time.Since(f.modeRead) >= pollInterval/2) {
		var failure error
		f.mode, failure = readMode(f.netlink, f.root)
		f.modeRead, err = time.Now(), errors.Join(err, failure)
	}
	p := &f.pending
	err = errors.Join(err, f.view.read(f.family, p))
	p.Mode = Mode{f.mode.Promiscuous, f.mode.AllMulticast || f.root == 0 || err != nil}
	if f.applied != nil && *f.applied == p.Mode && p.Links == nil && len(p.Groups)+len(p.MACs) == 0 {
		return err
	}
	if f.refused = f.cfg.Apply(*p); f.refused != nil {
		f.applied = nil
		return errors.Join(err, f.refused)
	}
	f.applied = new(p.Mode)
	f.clearPending()
	return err
}

func (f *Follower) clearPending() {
	f.pending = Change{Groups: map[Key]hostside.Filter{}, MACs: map[[6]byte]bool{}}
}

func (f *Follower) readDevices() error {
	messages, err := dumpLinks()
	if err != nil {
		return err
	}
	root, family, err := familyOf(messages, f.cfg.Name, f.root)
	if err != nil {
		return err
	}
	gone := f.rootState
	gone.Up = false
	links := map[uint16]hostside.LinkState{0: gone}
	for index, d := range family {
		if index != root && (d.parent != root || d.outerVLAN == 0) {
			continue
		}
		if links[d.outerVLAN], err = linuxlink.State(d.name); errors.Is(err, unix.ENODEV) {
			return errTorn
		} else if err != nil {
			return err
		}
	}
	if root != f.root {
		f.moveTap(root)
	}
	f.root, f.family, f.rootState, f.mode = root, family, links[0], Mode{}
	f.pending.Links, f.view.settled = links, false
	return nil
}

// moveTap watches the reports of the interface with that index, or of none for 0.
func (f *Follower) moveTap(index int) {
	if f.tap != nil {
		f.tap.Close()
		f.tap = nil
	}
	switch {
	case f.closed:
		return
	case index == 0:
		f.cfg.Log.Warn("the network interface has gone; passing all multicast until it returns", "netdev", f.cfg.Name)
		return
	case !f.modeRead.IsZero():
		f.cfg.Log.Info("the network interface is back", "netdev", f.cfg.Name)
	}
	tap, err := openReportTap(index)
	if err != nil {
		f.cfg.Log.Warn("cannot see the kernel's reports, so its joins may be followed later; grant CAP_NET_RAW", "netdev", f.cfg.Name, "error", err)
		return
	}
	f.tap = tap
	f.workers.Go(func() {
		forEachReport(tap, func(vlan uint16, packet []byte) {
			f.signal()
			if packet != nil {
				f.cfg.Sent(vlan, packet)
			}
		})
	})
}

// Close stops following. When it returns, no call of Apply or Sent is under way.
func (f *Follower) Close() {
	defer f.workers.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return
	}
	f.closed = true
	close(f.stop)
	f.moveTap(0)
	for _, file := range f.files {
		file.Close()
	}
	for _, a := range f.view.anchors {
		a.close()
	}
	if f.netlink != nil {
		f.netlink.Close()
	}
}
