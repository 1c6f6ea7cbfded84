package hostside

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/mcnic/hostside/internal/engine"
	"example.com/mcnic/hostside/internal/wire"
)

const defaultMTU = 1500

// An Interface is a Host's presence on one network or VLAN. Each has its own
// memberships, querier and protocol versions. Only its Host can close it, so it
// is safe to lend to code that should do no more than join and send.
type Interface struct {
	host *Host
	link Link
	cfg  InterfaceConfig

	state    atomic.Pointer[LinkState] // never nil; replaced whole, under mu
	watchers atomic.Pointer[[]*watcher]
	closing  bool // guarded by host.changeMu

	// sendMu is held while control packets are built and sent, before mu.
	sendMu sync.Mutex
	outbox outbox

	// mu is never held across a call to the Link or to a watcher.
	mu       sync.RWMutex
	igmp     *engine.Engine
	mld      *engine.Engine
	received wire.Message // reused, so that receiving does not allocate
	schedule schedule
	stopped  bool
}

func newInterface(h *Host, link Link, cfg InterfaceConfig) *Interface {
	ifc := &Interface{host: h, link: link, cfg: cfg}
	ifc.state.Store(&LinkState{MTU: defaultMTU})
	ifc.watchers.Store(new([]*watcher))
	ifc.igmp = ifc.newEngine(cfg.IPv4, IGMPv3)
	ifc.mld = ifc.newEngine(cfg.IPv6, MLDv2)
	return ifc
}

func (ifc *Interface) newEngine(cfg ProtocolConfig, newest Version) *engine.Engine {
	h := ifc.host
	return engine.New(engine.Config{
		Version:             wire.Version(cmp.Or(cfg.Version, newest)),
		Silent:              cfg.Level != Level2,
		NoFallback:          cfg.NoFallback,
		AlwaysLeave:         cfg.AlwaysLeave,
		Strict:              cfg.Strict,
		Robustness:          cfg.Robustness,
		UnsolicitedInterval: cfg.UnsolicitedReportInterval,
		IsSSM:               h.isSSM,
		Rand:                rand.New(rand.NewPCG(h.seeds.Uint64(), h.seeds.Uint64())),
		Log:                 h.log.With("interface", ifc.Name()),
	})
}

// Name returns the name that the interface was given.
func (ifc *Interface) Name() string { return ifc.cfg.Name }

// LinkState returns the state that the Link last gave.
func (ifc *Interface) LinkState() LinkState { return ifc.state.Load().clone() }

func (s LinkState) clone() LinkState {
	s.HardwareAddr = slices.Clone(s.HardwareAddr)
	s.Addrs = slices.Clone(s.Addrs)
	return s
}

// engineFor returns the engine of addr's IP version.
func (ifc *Interface) engineFor(addr netip.Addr) *engine.Engine {
	if addr.Is4() {
		return ifc.igmp
	}
	return ifc.mld
}

func (ifc *Interface) engines() [2]*engine.Engine { return [2]*engine.Engine{ifc.igmp, ifc.mld} }

// level returns the conformance level of addr's IP version.
func (ifc *Interface) level(addr netip.Addr) Level {
	if addr.Is4() {
		return ifc.cfg.IPv4.Level
	}
	return ifc.cfg.IPv6.Level
}

// admits reports whether any owner wants the group's datagrams from source.
func (ifc *Interface) admits(group, source netip.Addr) bool {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	return !ifc.stopped && ifc.engineFor(group).Merged(group).Admits(source)
}

func (ifc *Interface) leaveAndClose() error {
	if !ifc.beginClose() {
		return nil
	}
	return errors.Join(ifc.leaveAll(), ifc.drain(), ifc.finishClose())
}

func (ifc *Interface) abandon() error {
	if !ifc.beginClose() {
		return nil
	}
	return ifc.finishClose()
}

// beginClose bars further joins, and reports whether it was the first to.
func (ifc *Interface) beginClose() bool {
	ifc.host.changeMu.Lock()
	defer ifc.host.changeMu.Unlock()
	first := !ifc.closing
	ifc.closing = true
	return first
}

func (ifc *Interface) leaveAll() error {
	ifc.host.changeMu.Lock()
	defer ifc.host.changeMu.Unlock()
	var errs []error
	for _, e := range ifc.engines() {
		ifc.mu.RLock()
		owners := e.Owners()
		ifc.mu.RUnlock()
		for _, owner := range owners {
			if !owner.External {
				errs = append(errs, ifc.release(owner))
			}
		}
	}
	return errors.Join(errs...)
}

func (ifc *Interface) finishClose() error {
	ifc.stop()
	err := ifc.link.Close()
	h := ifc.host
	h.mu.Lock()
	h.interfaces = slices.DeleteFunc(h.interfaces, func(other *Interface) bool { return other == ifc })
	h.mu.Unlock()
	h.data.removeInterface(ifc)
	if err != nil {
		return fmt.Errorf("close the link of %q: %w", ifc.Name(), err)
	}
	return nil
}

// stop ends all receiving and sending, and waits for a send under way.
func (ifc *Interface) stop() {
	ifc.mu.Lock()
	ifc.stopped = true
	ifc.schedule.stop()
	ifc.mu.Unlock()

	ifc.sendMu.Lock()
	defer ifc.sendMu.Unlock()
	ifc.outbox = outbox{}
}
