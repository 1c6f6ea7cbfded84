// Package linuxlink connects a [hostside.Host] to Linux network interfaces: an
// Ethernet interface through a packet socket, or a point-to-point TUN device.
// Both follow the interface's state, MTU and addresses as they change.
package linuxlink

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"example.com/mcnic/hostside"
)

// retryDelay is the pause before the kernel is asked again after a failure.
const retryDelay = 100 * time.Millisecond

// State returns the present state of the interface of that name. Addresses that
// are still tentative, or that turned out to be duplicates, are left out.
func State(name string) (hostside.LinkState, error) {
	link, err := find(name)
	if err != nil {
		return hostside.LinkState{}, err
	}
	return stateOf(link)
}

// find returns the interface of that name. If there is none, the error is ENODEV.
func find(name string) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if errors.As(err, new(netlink.LinkNotFoundError)) || errors.Is(err, unix.ERANGE) || errors.Is(err, unix.EINVAL) {
		return nil, fmt.Errorf("network interface %q: %w; 'ip link' lists them", name, unix.ENODEV)
	}
	if err != nil {
		return nil, fmt.Errorf("network interface %q: %w", name, err)
	}
	return link, nil
}

func stateOf(link netlink.Link) (hostside.LinkState, error) {
	attrs := link.Attrs()
	addrs, err := addrsOf(link)
	// IFF_RUNNING can trail the carrier by a second, so either counts.
	up := attrs.RawFlags&unix.IFF_UP != 0 && attrs.RawFlags&(unix.IFF_RUNNING|unix.IFF_LOWER_UP) != 0
	return hostside.LinkState{Up: up, MTU: attrs.MTU, HardwareAddr: attrs.HardwareAddr, Addrs: addrs}, err
}

func addrsOf(link netlink.Link) ([]netip.Prefix, error) {
	all, err := undisturbed(func() ([]netlink.Addr, error) { return netlink.AddrList(link, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("addresses of %q: %w", link.Attrs().Name, err)
	}
	var usable []netip.Prefix
	for _, a := range all {
		addr, _ := netip.AddrFromSlice(a.IP)
		if bits, _ := a.Mask.Size(); a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == 0 && !addr.IsMulticast() {
			usable = append(usable, netip.PrefixFrom(addr.Unmap(), bits))
		}
	}
	return usable, nil
}

// undisturbed repeats a netlink dump that a change interrupted, a few times.
func undisturbed[T any](dump func() (T, error)) (result T, err error) {
	for range 8 {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// A watcher gives a Receiver the state of a link whenever it may have changed.
type watcher struct {
	events *os.File
	done   sync.WaitGroup
}

// watch gives r its first state, and then follows changes until stop. An
// interface that has gone is down.
func watch(r hostside.Receiver, read func() (hostside.LinkState, error)) (*watcher, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch the interface: %w", err)
	}
	w := &watcher{events: os.NewFile(uintptr(fd), "netlink")}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
	var state hostside.LinkState
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err == nil {
		state, err = read()
	}
	if err != nil {
		return nil, errors.Join(err, w.events.Close())
	}
	r.SetState(state)
	w.done.Go(func() { w.follow(r, state, read) })
	return w, nil
}

func (w *watcher) follow(r hostside.Receiver, last hostside.LinkState, read func() (hostside.LinkState, error)) {
	// Only the arrival of a message matters, so an overflow loses nothing.
	var message [1]byte
	for {
		if _, err := w.events.Read(message[:]); errors.Is(err, os.ErrClosed) {
			return
		}
		var retry time.Time
		state, err := read()
		switch {
		case errors.Is(err, unix.ENODEV):
			state = last
			state.Up = false
		case err != nil:
			state, retry = last, time.Now().Add(retryDelay)
		}
		if !sameState(state, last) {
			r.SetState(state)
			last = state
		}
		if w.events.SetReadDeadline(retry) != nil {
			return
		}
	}
}

func sameState(a, b hostside.LinkState) bool {
	return a.Up == b.Up && a.MTU == b.MTU && slices.Equal(a.HardwareAddr, b.HardwareAddr) && slices.Equal(a.Addrs, b.Addrs)
}

func (w *watcher) stop() error {
	defer w.done.Wait()
	return w.events.Close()
}

// sendError puts the failure of a write into the terms of package hostside.
func sendError(name string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENETDOWN), errors.Is(err, unix.ENXIO), errors.Is(err, unix.EIO):
		err = hostside.ErrLinkDown
	case errors.Is(err, os.ErrClosed):
		err = net.ErrClosed
	}
	return fmt.Errorf("send on %q: %w", name, err)
}
