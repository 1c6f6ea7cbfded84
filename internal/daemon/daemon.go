// Package daemon is "mcnic run": one card, a multicast host with an interface
// for each VLAN in use, the operator's stored joins, and the control socket.
//
// A feature has a file of its own, and a line in the steps of Start.
package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/cardlink"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joinset"
	"example.com/mcnic/internal/statefile"
)

// A Daemon is running from Start until Close.
type Daemon struct {
	cfg     Config
	log     *slog.Logger
	started time.Time

	conn   *cardlink.Connection
	card   *cardlink.Card
	host   *hostside.Host
	state  *statefile.File // nil without a state folder
	socket *control.Socket // nil without a control socket
	server *control.Server

	vlans    vlans
	programs programs
	queriers queriers
	hooks    hooks

	// changeMu orders the operator's requests, and guards the rest.
	changeMu       sync.Mutex
	operator, file holder
	stored         *joinset.Set // until it is applied
	stopping       bool
}

// hooks are added by the steps of Start, and not after.
type hooks struct {
	// catchUp brings the table up to date with what is wanted elsewhere. It is
	// called before a leave, and before an open filter is closed.
	catchUp []func() error
	// working returns an error, or blocks, while the table is not kept up to
	// date. The watchdog is not kicked meanwhile.
	working []func() error
	// stop ends a feature. It is called, last first, with the filter open and
	// the host still running.
	stop []func() error
}

func callAll(hooks []func() error) error {
	var errs []error
	for _, hook := range hooks {
		errs = append(errs, hook())
	}
	return errors.Join(errs...)
}

// Start returns when the table is complete and the control socket is there.
// Every frame passes meanwhile, and also if it fails.
func Start(cfg Config) (*Daemon, error) {
	d := &Daemon{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), started: time.Now(),
		server: control.NewServer(), stored: &joinset.Set{},
	}
	d.host = hostside.New(hostside.Config{Logger: d.log, RefreshExternal: d.beforeLeave})
	for _, step := range []func() error{
		// What may be refused comes before the first write to the card.
		d.readLink,
		d.connect,
		d.reserveSocket,
		d.openState,

		d.ownCard,
		d.watchMessages,
		d.addVLANs,
		d.followKernel,
		d.restoreJoins,
		d.raiseLinks,
		d.startQueriers,
		d.servePrograms,
		d.serveStatus,

		d.enable,
		d.publishSocket,
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, d.shutDown(false))
		}
	}
	return d, nil
}

func (d *Daemon) connect() (err error) {
	d.conn, err = cardlink.Connect(d.cfg.Device, d.cfg.Netdev, cmp.Or(d.cfg.Who, "mcnic"))
	return err
}

func (d *Daemon) reserveSocket() (err error) {
	if d.cfg.Control != "" {
		d.socket, err = control.Reserve(d.cfg.Control, d.cfg.SocketGroup)
	}
	return err
}

func (d *Daemon) openState() (err error) {
	if d.cfg.StateDir == "" && d.cfg.DefaultStateDir {
		d.cfg.StateDir = deviceStateDir(d.cfg.Device, d.conn.Port())
	}
	if d.cfg.StateDir == "" {
		return nil
	}
	if d.state, d.stored, err = statefile.Open(d.cfg.StateDir); err == nil && d.state.Discarded() > 0 {
		d.log.Warn("the state file ended in a change that was never acknowledged, which is dropped", "bytes", d.state.Discarded())
	}
	return err
}

func (d *Daemon) ownCard() (err error) {
	d.card, err = cardlink.Own(d.conn, cardlink.Config{
		Strict: d.cfg.Strict, DropOwnSource: d.cfg.DropOwnSource, Watchdog: d.cfg.Watchdog, Data: d.cfg.Data, OnFrame: d.cfg.OnFrame, Logger: d.log,
	})
	return err
}

func (d *Daemon) enable() error {
	// An empty change goes through the host's lock, and so blocks if joins do.
	probe := d.host.NewOwner("watchdog")
	d.hooks.working = append(d.hooks.working, func() error { return probe.Set() })
	d.card.Start(cardlink.Health{Working: func() error { return callAll(d.hooks.working) }, CatchUp: d.catchUp})
	if err := d.catchUp(); err != nil {
		return err
	}
	d.enableAfterPrograms()
	if err := d.card.Fault(); err != nil {
		return fmt.Errorf("%s: %w", d.cfg.Device, err)
	}
	return nil
}

func (d *Daemon) catchUp() error { return callAll(d.hooks.catchUp) }

// beforeLeave learns of the kernel's newest joins, so that no Leave withdraws
// one. If that fails, the watchdog's check tells of it.
func (d *Daemon) beforeLeave() { _ = d.catchUp() }

func (d *Daemon) publishSocket() error {
	if d.socket == nil {
		return nil
	}
	listener, err := d.socket.Publish()
	if err == nil {
		d.server.Serve(listener)
	}
	return err
}

// Host is for a program that runs the daemon within itself.
func (d *Daemon) Host() *hostside.Host { return d.host }

// Close opens the filter and stops. Unless Config.LeaveOnExit is set it sends
// no Leave, so the feeds go on until a successor answers the next query.
func (d *Daemon) Close() error { return d.shutDown(d.cfg.LeaveOnExit) }

// shutDown also takes a daemon that has only partly started.
func (d *Daemon) shutDown(leave bool) error {
	d.changeMu.Lock()
	again := d.stopping
	d.stopping = true
	d.changeMu.Unlock()
	if again {
		return nil
	}
	d.programs.stop()

	var errs []error
	if d.socket != nil {
		errs = append(errs, d.socket.Remove())
	}
	if d.card != nil {
		d.card.Release()
	}
	if leave {
		errs = append(errs, d.catchUp())
	}
	for _, stop := range slices.Backward(d.hooks.stop) {
		errs = append(errs, stop())
	}
	// The host goes before the clients, whose joins would be left as they went.
	if leave && d.card.Fault() == nil {
		errs = append(errs, d.host.Close())
	}
	errs = append(errs, d.host.Abandon(), d.queriers.close())
	d.server.Close()
	if d.state != nil {
		errs = append(errs, d.state.Close())
	}
	if d.card != nil {
		errs = append(errs, d.card.Close())
	} else if d.conn != nil {
		errs = append(errs, d.conn.Close())
	}
	return errors.Join(errs...)
}
