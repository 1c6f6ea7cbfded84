package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/joins"
)

func init() { register(newRunCommand) }

// runFlags holds the flags of "mcnic run". Those that need no parsing are in config.
type runFlags struct {
	config          daemon.Config
	device, control *string
	mac, level      string
	addrs           []string
	igmp, mld       int
	joins           joinFlags
	querier         querierFlags
	observers       observers
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --device DEV",
		Short: "Run the daemon",
		Long: `Run the daemon, which owns one card: it programs the filter, speaks IGMP and MLD,
and stores the joins that "mcnic join" makes. Its control socket appears once it
is ready. It takes its MAC and addresses from --netdev, or from --mac and --addr.

SIGHUP reads the joins files again. SIGINT or SIGTERM opens the filter and stops.`,
		Example: `  sudo mcnic run --device pci:01:00.0 --netdev eth1 --joins feeds.txt
  sudo mcnic run --device pci:01:00.0 --netdev eth1 --querier
  mcnic run --device sim:/tmp/card.sock --mac 02:00:00:00:00:01 --addr 10.0.0.2/24 --control /tmp/mcnic.sock`,
		Args: cobra.NoArgs,
	}
	f := &runFlags{device: addDeviceFlag(cmd), control: addControlFlag(cmd)}
	f.add(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := errors.Join(f.parseCard(cmd), f.parseLink(), f.parseProtocols(), f.observers.parse()); err != nil {
			return usageError{err}
		}
		return f.run(cmd)
	}
	return cmd
}

func (f *runFlags) add(cmd *cobra.Command) {
	flags, c := cmd.Flags(), &f.config
	flags.StringVar(&c.Netdev, "netdev", "", "the NIC's kernel interface, `IF`, whose own memberships are followed too")
	flags.StringVar(&f.mac, "mac", "", "the `MAC` that reports come from")
	flags.StringArrayVar(&f.addrs, "addr", nil, "an address that reports come from, `CIDR[,vlan=N]` (may repeat)")
	flags.StringArrayVar(&f.joins.files, "joins", nil, "hold the joins in `FILE`, one a line; they are not stored (may repeat)")
	flags.StringVar(&c.StateDir, "state-dir", "", "store the operator's joins in `DIR` (default /var/lib/mcnic/DEV-PORT, or SOCKET.state for sim:SOCKET)")
	flags.StringVar(&c.SocketGroup, "socket-group", "", "let the members of `GROUP` use the control socket too")
	flags.BoolVar(&c.LeaveOnExit, "leave-on-exit", false, "on a normal stop, tell the network that every group is left")
	flags.BoolVar(&c.Strict, "strict", false, "drop multicast frames that are not IP multicast, unless their MAC is joined")
	flags.BoolVar(&c.DropOwnSource, "drop-own-source", false, "drop multicast frames that come from our own MAC")
	flags.DurationVar(&c.Watchdog, "watchdog", daemon.DefaultWatchdog, "the card opens the filter this `TIME` after the daemon's last sign of life; 0 is never")
	flags.IntVar(&f.igmp, "igmp-version", 3, "speak no newer IGMP than version `N`: 1, 2 or 3")
	flags.IntVar(&f.mld, "mld-version", 2, "speak no newer MLD than version `N`: 1 or 2")
	flags.BoolVar(&c.IPv4.NoFallback, "no-fallback", false, "keep to those versions even when an older querier is heard")
	flags.StringVar(&f.level, "level", "2", "conformance `LEVEL` of RFC 1112bis: 2, 2L (link-local groups, no reports), 1 or 0 (no joins)")
	f.querier.add(flags)
	f.observers.add(flags)
}

func (f *runFlags) parseCard(cmd *cobra.Command) (err error) {
	c := &f.config
	if c.Watchdog != 0 && (c.Watchdog < daemon.MinWatchdog || c.Watchdog > driver.MaxWatchdogTimeout) {
		return fmt.Errorf("--watchdog %v: use %v to %v, or 0 for none", c.Watchdog, daemon.MinWatchdog, driver.MaxWatchdogTimeout)
	}
	c.Control, c.DefaultStateDir = *f.control, true
	c.Device, err = logging(cmd, device.Machine{}).Parse(*f.device)
	return err
}

func (f *runFlags) parseLink() (err error) {
	c := &f.config
	c.Addrs = map[uint16][]netip.Prefix{}
	for _, text := range f.addrs {
		vlan, prefix, err := daemon.ParseAddr(text)
		if err != nil {
			return fmt.Errorf("--addr: %w", err)
		}
		c.Addrs[vlan] = append(c.Addrs[vlan], prefix)
	}
	if f.mac != "" {
		if c.MAC, err = daemon.ParseMAC(f.mac); err != nil {
			return fmt.Errorf("--mac: %w", err)
		}
	} else if c.Netdev == "" {
		return errors.New("reports need a MAC to come from; add --netdev IF, or where the NIC has no interface, --mac 02:00:00:00:00:01 with its address")
	}
	return nil
}

func (f *runFlags) parseProtocols() error {
	c := &f.config
	switch {
	case c.IPv4.Version.UnmarshalText(fmt.Append(nil, "IGMPv", f.igmp)) != nil:
		return fmt.Errorf("--igmp-version %d: use 1, 2 or 3", f.igmp)
	case c.IPv6.Version.UnmarshalText(fmt.Append(nil, "MLDv", f.mld)) != nil:
		return fmt.Errorf("--mld-version %d: use 1 or 2", f.mld)
	}
	var level hostside.Level
	if level.UnmarshalText([]byte(f.level)) != nil {
		return fmt.Errorf("--level %q: use 2, 2L, 1 or 0", f.level)
	}
	c.IPv4.Level, c.IPv6.Level, c.IPv6.NoFallback = level, level, c.IPv4.NoFallback
	return f.querier.parse(c)
}

func (f *runFlags) run(cmd *cobra.Command) (err error) {
	reload := make(chan os.Signal, 1)
	signal.Notify(reload, syscall.SIGHUP)
	defer signal.Stop(reload)
	outliveReader() // of the log

	c := f.config
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	c.Logger, c.Who, c.JoinsFile = log, "mcnic run --control "+c.Control, strings.Join(f.joins.files, ", ")
	if c.FileJoins, err = f.joins.parse(cmd, nil); err != nil {
		return err
	}
	defer f.observers.close()
	d, err := f.observers.startDaemon(c)
	if err != nil {
		return err
	}
	status := d.Status()
	log.Info("ready", "device", status.Device, "control", c.Control, "state_dir", status.StateDir,
		"stored_joins", status.Joins.Operator, "file_joins", status.Joins.File)
	notify(log, "READY=1")
	for {
		select {
		case <-reload:
			if err := f.reload(cmd, d.SetFileJoins); err != nil {
				log.Error("the joins files are not read again, and nothing has changed", "cause", err)
			} else {
				log.Info("the joins files have been read again", "file_joins", d.Status().Joins.File)
			}
		case <-cmd.Context().Done():
			notify(log, "STOPPING=1")
			log.Info("stopping; every frame passes from now on", "leave", c.LeaveOnExit)
			return d.Close()
		}
	}
}

func (f *runFlags) reload(cmd *cobra.Command, replace func([]joins.Join) error) error {
	// A pipe would now read as empty, and so leave every group.
	if slices.ContainsFunc(f.joins.files, func(path string) bool {
		info, err := os.Stat(path)
		return path == "-" || err == nil && !info.Mode().IsRegular()
	}) {
		return errors.New("only a plain file can be read twice")
	}
	list, err := f.joins.parse(cmd, nil)
	if err != nil {
		return err
	}
	return replace(list)
}

func notify(log *slog.Logger, state string) {
	if err := daemon.Notify(state); err != nil {
		log.Warn("cannot notify systemd", "cause", err)
	}
}
