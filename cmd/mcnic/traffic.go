package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"example.com/mcnic"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/flow"
)

// defaultPort is RTP's.
const defaultPort = 5004

const trafficHelp = `By default the command works beside the daemon. With --device and --netdev it owns
the card instead, and with --netdev alone it uses an ordinary Ethernet interface.
It needs CAP_NET_RAW. Datagrams go to and come from the wire: a send and a recv on
one interface do not hear each other.`

// trafficFlags are the flags that send and recv share.
type trafficFlags struct {
	control, device *string
	asJSON          *bool
	netdev          string
	addrs           []string
	port            uint16
	limits          flow.Limits
}

func addTrafficFlags(cmd *cobra.Command) *trafficFlags {
	f := &trafficFlags{control: addControlFlag(cmd), device: addDeviceFlag(cmd), asJSON: addJSONFlag(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&f.netdev, "netdev", "", "use the network interface `IF` without a daemon")
	flags.StringArrayVar(&f.addrs, "addr", nil, "with --netdev, an address `CIDR[,vlan=N]` to use ahead of the interface's (may repeat)")
	flags.Uint16Var(&f.port, "port", defaultPort, "the UDP `PORT`, unless the group is written with one")
	flags.Uint64Var(&f.limits.Count, "count", 0, "stop after `N` datagrams; 0 is no limit")
	flags.DurationVar(&f.limits.Duration, "duration", 0, "stop after this `TIME`, such as 10s; 0 is no limit")
	cmd.MarkFlagsMutuallyExclusive("control", "netdev")
	return f
}

// open checks the flags and opens what they name.
func (f *trafficFlags) open(cmd *cobra.Command) (*mcnic.NIC, error) {
	switch {
	case f.limits.Duration < 0:
		return nil, usagef("--duration %v is negative; give a time such as 10s", f.limits.Duration)
	case f.port == 0:
		return nil, usagef("port 0 carries nothing; use 1 to 65535")
	case f.netdev == "" && (*f.device != "" || len(f.addrs) > 0):
		return nil, usagef("--device and --addr go with --netdev; name the NIC's network interface")
	case f.netdev == "":
		return mcnic.Dial(cmd.Context(), *f.control)
	case *f.device != "":
		if _, err := (device.Machine{}).Parse(*f.device); err != nil {
			return nil, usageError{err}
		}
	}
	cfg := mcnic.Config{Device: *f.device, Netdev: f.netdev, Addrs: map[int][]netip.Prefix{}, RegisterLog: registerLog(cmd)}
	for _, text := range f.addrs {
		vlan, prefix, err := daemon.ParseAddr(text)
		if err != nil {
			return nil, usagef("--addr: %w", err)
		}
		cfg.Addrs[int(vlan)] = append(cfg.Addrs[int(vlan)], prefix)
	}
	return mcnic.Open(cfg)
}

// takePorts returns args without the ports that their groups are written with, and
// makes that the port to use.
func (f *trafficFlags) takePorts(cmd *cobra.Command, args []string) ([]string, error) {
	chosen := cmd.Flags().Changed("port")
	bare := make([]string, len(args))
	for i, arg := range args {
		var port uint16
		var found bool
		if bare[i], port, found = flow.CutPort(arg); !found {
			continue
		}
		if chosen && port != f.port {
			return nil, usagef("ports %d and %d are both given; use one", f.port, port)
		}
		f.port, chosen = port, true
	}
	return bare, nil
}

func describeRate(datagramsPerSecond, bitsPerSecond float64) string {
	return fmt.Sprintf("%.1f/s, %.3f Mbit/s", datagramsPerSecond, bitsPerSecond/1e6)
}
