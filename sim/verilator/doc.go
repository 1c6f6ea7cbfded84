// Package verilator runs the mcnic RTL as a simulated card.
//
// [Start] builds the core with Verilator on first use and runs it as a process
// of its own, which ends when its parent does. [Dial] connects to it. A [Conn]
// is a bus for the driver, on which every access is an AXI4-Lite transaction,
// and it is a test bench: it pushes frames into both streams, returns what came
// out, and moves the clock, the watchdog's time and the reset line.
//
// The harness checks the AXI handshake rules on every output of the core. A
// broken rule or a hung core ends the simulator, and every connection then
// returns an error that wraps [ErrStopped] and names the fault.
//
// Two environment variables steer the build. MCNIC_CACHE replaces the cache
// directory. MCNIC_HDL names a directory, laid out like the project's hdl/,
// that replaces the embedded RTL.
package verilator
