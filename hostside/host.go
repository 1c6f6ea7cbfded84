package hostside

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

const defaultCloseTimeout = 5 * time.Second

// A Host is a multicast host with any number of interfaces. It has no goroutine
// of its own, and no timer runs while it has nothing to send.
type Host struct {
	clock        Clock
	epoch        time.Time // the engines count time from here
	log          *slog.Logger
	ssmRanges    []netip.Prefix // nil for the IANA ranges
	closeTimeout time.Duration
	refresh      func() // Config.RefreshExternal; never nil
	data         dataPlane

	// changeMu serialises changes of memberships and of the set of interfaces.
	// It is held across Link.SetFilters, so receiving and sending never take it.
	changeMu sync.Mutex
	seeds    rand.Source
	closed   bool

	mu         sync.Mutex
	interfaces []*Interface
}

// New returns a Host with no interfaces.
func New(cfg Config) *Host {
	h := &Host{
		clock:        cfg.Clock,
		log:          cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		ssmRanges:    slices.Clone(cfg.SSMRanges),
		closeTimeout: cmp.Or(cfg.CloseTimeout, defaultCloseTimeout),
		refresh:      cfg.RefreshExternal,
		seeds:        cfg.Rand,
	}
	if h.refresh == nil {
		h.refresh = func() {}
	}
	if h.clock == nil {
		h.clock = systemClock{}
	}
	if h.seeds == nil {
		h.seeds = rand.NewPCG(rand.Uint64(), rand.Uint64())
	}
	// Engine time starts above zero, which stands for "never".
	h.epoch = h.clock.Now().Add(-time.Hour)
	return h
}

// AddInterface starts link and returns the Interface that uses it. If it
// succeeds, the Link is closed with the Host, or by [Host.RemoveInterface].
func (h *Host) AddInterface(link Link, cfg InterfaceConfig) (*Interface, error) {
	h.changeMu.Lock()
	defer h.changeMu.Unlock()
	if err := h.checkNewInterface(link, cfg); err != nil {
		return nil, fmt.Errorf("add interface %q: %w", cfg.Name, err)
	}
	ifc := newInterface(h, link, cfg)
	if err := link.Start(receiver{ifc}); err != nil {
		ifc.stop()
		return nil, fmt.Errorf("add interface %q: %w", cfg.Name, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.interfaces = append(h.interfaces, ifc)
	return ifc, nil
}

func (h *Host) checkNewInterface(link Link, cfg InterfaceConfig) error {
	switch {
	case h.closed:
		return fmt.Errorf("host %w", ErrClosed)
	case link == nil:
		return fmt.Errorf("%w: the Link is nil", ErrInvalid)
	case h.Interface(cfg.Name) != nil:
		return fmt.Errorf("%w: the name is in use; choose another", ErrInvalid)
	}
	return errors.Join(cfg.IPv4.validate(false), cfg.IPv6.validate(true))
}

// RemoveInterface ends every membership on ifc, waits at most
// [Config.CloseTimeout] until the Link has taken the Leaves, and closes the
// Link. What an external owner holds is not left, and stays in the Link's
// filter. Removing again does nothing.
func (h *Host) RemoveInterface(ifc *Interface) error {
	if ifc == nil || ifc.host != h {
		return fmt.Errorf("remove an interface: %w: name an interface of this host", ErrInvalid)
	}
	h.refresh()
	return ifc.leaveAndClose()
}

// Interfaces returns the open interfaces, oldest first.
func (h *Host) Interfaces() []*Interface {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.interfaces)
}

// Interface returns the open interface of that name, or nil.
func (h *Host) Interface(name string) *Interface {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, ifc := range h.interfaces {
		if ifc.Name() == name {
			return ifc
		}
	}
	return nil
}

// isSSM reports whether a canonical group is in the host's source-specific ranges.
func (h *Host) isSSM(group netip.Addr) bool {
	if h.ssmRanges == nil {
		return wire.IsSSM(group)
	}
	return slices.ContainsFunc(h.ssmRanges, func(p netip.Prefix) bool { return p.Contains(group) })
}

// Close removes every interface as [Host.RemoveInterface] does, and closes every
// connection. Closing again does nothing.
func (h *Host) Close() error {
	h.refresh()
	return h.close((*Interface).leaveAndClose)
}

// Abandon closes the host in silence, for a process whose successor takes its
// memberships over: it sends no Leave, and does not change the Links' filters.
func (h *Host) Abandon() error { return h.close((*Interface).abandon) }

func (h *Host) close(closeInterface func(*Interface) error) error {
	h.changeMu.Lock()
	h.closed = true
	h.changeMu.Unlock()

	// Together, so that stuck links share one timeout.
	interfaces := h.Interfaces()
	errs := make([]error, len(interfaces))
	var wg sync.WaitGroup
	for i, ifc := range interfaces {
		wg.Go(func() { errs[i] = closeInterface(ifc) })
	}
	wg.Wait()
	h.data.close()
	return errors.Join(errs...)
}

// now returns the time as the engines count it.
func (h *Host) now() time.Duration { return h.clock.Now().Sub(h.epoch) }

// timeOf is the inverse of now. It maps "never" to the zero Time.
func (h *Host) timeOf(t time.Duration) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return h.epoch.Add(t)
}

// canonical returns addr as it appears on the wire.
func canonical(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
