// Package qemutest runs the unchanged mcnic under a real Linux kernel in QEMU,
// with the Verilated core as the guest's PCI card. "make test-qemu" runs it.
//
// The program in guest/ is the guest's init and checks what can be seen inside.
// The tests stand on the wire and check the rest. This file is what they agree on.
package qemutest

// The guest's card, and what the guest joins on it.
const (
	Slot = "03"
	MAC  = "02:00:00:00:00:02"
	Addr = "10.0.0.2"

	AnySourceGroup = "239.1.1.1"
	SourceGroup    = "232.1.1.1"
	Source         = "10.0.0.5"
	IPv6Group      = "ff15::1234"
)

// Queries is how many queries the wire sends, each after the last was answered.
const Queries = 3

// Prefix starts each line on the console by which the guest speaks to the test.
const Prefix = "guest: "

// What follows Prefix. At a cue the guest waits until the test has done its own
// part and sent a line back.
const (
	CueJoined  = "joined"
	CueLeft    = "left"
	CueStopped = "stopped"
	CueAsleep  = "asleep"

	Passed = "PASS"
	Failed = "FAIL" // and why
)
