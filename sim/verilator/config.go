package verilator

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/bits"
)

// Config describes a simulated card. The zero value is the default core with
// no network devices.
type Config struct {
	DataWidth   int  // bits in a beat: a power of two from 8 to 512; default 64
	GroupSlots  int  // a power of two from 8 to 65,536; default 4,096
	SourceSlots int  // a power of two from 8 to 65,536; default 4,096
	MACSlots    int  // 1 to 128; default 32
	NoIPv6      bool // leave IPv6 out of the tables
	NoCounters  bool // leave out the per-group counters

	// Wrapper, if set, is simulated in place of the bare core.
	Wrapper *Wrapper

	// Socket is the path to listen on; it appears once the card is ready.
	// By default it is in a private temporary directory.
	Socket string
	// Wire and Netdev name TAP devices to create in the caller's network
	// namespace: the cable, and the NIC's kernel interface.
	Wire, Netdev string
	// Trace names an FST waveform file to write.
	Trace string
	// ManualTime stops the watchdog from counting wall time, so that only
	// [Conn.AdvanceTime] moves it.
	ManualTime bool
	// Seed chooses the junk that registers and memories hold at power-up.
	Seed uint32
	// Progress, if set, gets a line for each step of a build.
	Progress io.Writer
}

// Wrapper is a design that holds one or more cores. Its top module has the
// parameters and ports of mcnic_core. Each stream signal is Ports times as wide
// as the core's, with port 0 in the lowest bits.
type Wrapper struct {
	Sources fs.FS  // every .sv and .v file in it is compiled beside the project's HDL
	Top     string // the top module's name
	Ports   int    // 1 to 8; default 1
}

const (
	coreModule   = "mcnic_core"
	userBits     = 16 // the width of Frame.User
	addressBits  = 24
	maxPorts     = 8
	maxSlots     = 65536
	defaultSlots = 4096
)

// Validate reports the first field that is out of range.
func (c Config) Validate() error {
	c = c.withDefaults()
	for _, field := range []struct {
		name             string
		value, low, high int
	}{
		{"data width", c.DataWidth, 8, 512},
		{"group slots", c.GroupSlots, 8, maxSlots},
		{"source slots", c.SourceSlots, 8, maxSlots},
	} {
		if field.value < field.low || field.value > field.high || bits.OnesCount(uint(field.value)) != 1 {
			return fmt.Errorf("%s %d: use a power of two from %d to %d", field.name, field.value, field.low, field.high)
		}
	}
	switch {
	case c.MACSlots < 1 || c.MACSlots > 128:
		return fmt.Errorf("MAC slots %d: use 1 to 128", c.MACSlots)
	case c.ports() < 1 || c.ports() > maxPorts:
		return fmt.Errorf("wrapper with %d ports: use 1 to %d", c.ports(), maxPorts)
	case c.Wrapper != nil && (c.Wrapper.Sources == nil || c.Wrapper.Top == ""):
		return errors.New("a wrapper needs both Sources and Top")
	case c.Wire != "" && c.Wire == c.Netdev:
		return fmt.Errorf("the wire and the netdev are both named %q: give each its own name", c.Wire)
	}
	return errors.Join(checkInterfaceName(c.Wire), checkInterfaceName(c.Netdev))
}

func (c Config) withDefaults() Config {
	c.DataWidth = cmp.Or(c.DataWidth, 64)
	c.GroupSlots = cmp.Or(c.GroupSlots, defaultSlots)
	c.SourceSlots = cmp.Or(c.SourceSlots, defaultSlots)
	c.MACSlots = cmp.Or(c.MACSlots, 32)
	if c.Progress == nil {
		c.Progress = io.Discard
	}
	return c
}

func (c Config) ports() int {
	if c.Wrapper == nil {
		return 1
	}
	return cmp.Or(c.Wrapper.Ports, 1)
}

// parameters are the top module's, as NAME=VALUE.
func (c Config) parameters() []string {
	unless := map[bool]int{false: 1, true: 0}
	return []string{
		fmt.Sprint("DATA_WIDTH=", c.DataWidth),
		fmt.Sprint("GROUP_SLOTS=", c.GroupSlots),
		fmt.Sprint("SOURCE_SLOTS=", c.SourceSlots),
		fmt.Sprint("MAC_SLOTS=", c.MACSlots),
		fmt.Sprint("IPV6=", unless[c.NoIPv6]),
		fmt.Sprint("COUNTERS=", unless[c.NoCounters]),
		fmt.Sprint("RX_USER_WIDTH=", userBits),
		fmt.Sprint("TX_USER_WIDTH=", userBits),
		fmt.Sprint("AXIL_ADDR_WIDTH=", addressBits),
		"CLOCK_HZ=0", // the harness supplies the watchdog's milliseconds
	}
}

// clearingClocks is how long the core may spend emptying its tables after reset.
func (c Config) clearingClocks() int {
	const margin = 64
	return max(c.GroupSlots, c.SourceSlots, 1024) + margin
}
