// Package cosim starts simulated cards for the project's tests. Its own tests
// compare the RTL with the oracle.
//
// Every new set of core parameters costs a build of the simulator, so tests keep
// to the ones here: the default tables at each of Widths, Small and Minimal.
package cosim

import (
	"testing"

	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// Widths are the stream widths that tests cover with the default tables.
var Widths = []int{8, 64, 128, 256, 512}

// Small is a core whose tables are quick to fill. It takes a minimum-size frame
// on every clock.
func Small() verilator.Config {
	return verilator.Config{DataWidth: 512, GroupSlots: 16, SourceSlots: 32, MACSlots: 4}
}

// Minimal is a core with every optional part left out.
func Minimal() verilator.Config {
	return verilator.Config{DataWidth: 32, GroupSlots: 256, SourceSlots: 64, MACSlots: 1, NoIPv6: true, NoCounters: true}
}

// NeedTools ends a test that cannot build a simulator on this machine.
func NeedTools(t testing.TB) {
	t.Helper()
	testenv.Tool(t, "verilator")
	testenv.Tool(t, "g++")
}

// Start runs a simulator until the test ends, and connects to it. The test fails
// if the harness finds a fault in the core.
func Start(t testing.TB, config verilator.Config) (*verilator.Simulator, *verilator.Conn) {
	t.Helper()
	NeedTools(t)
	simulator, err := verilator.Start(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := simulator.Close(); err != nil {
			t.Error(err)
		}
	})
	conn, err := simulator.Dial()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() }) // a fault shows when the simulator closes
	return simulator, conn
}
