package oracle

import (
	"net/netip"
	"slices"

	"example.com/mcnic/regmap"
)

// Key names a group on a VLAN.
type Key struct {
	Group netip.Addr
	VLAN  uint16
}

// Group is an entry of the group table with its sources.
type Group struct {
	Exclude bool
	Sources []netip.Addr
	Tag     uint8
}

// Filter is everything that the verdict depends on besides the frame. The zero
// value is a core just out of reset.
type Filter struct {
	regmap.Control
	WatchdogOpen bool
	OwnMAC       MAC
	NoIPv6       bool // the core is built without IPv6 tables

	Groups   map[Key]Group
	MACs     []MAC
	Overflow map[int]bool // the bits that are set, as OverflowBit numbers them
}

// Verdict is the fate of a received frame.
type Verdict struct {
	Outcome regmap.Counter
	// Group is the group whose counters the frame adds to, if its Group is valid.
	Group Key
	Tag   uint8
	// Class is NotControl unless the frame is offered to the mailbox.
	Class Class
}

// Passes reports whether the frame reaches the NIC.
func (v Verdict) Passes() bool {
	switch v.Outcome {
	case regmap.DropOwnSource, regmap.DropNotIP, regmap.DropMACMismatch,
		regmap.DropMulticastSource, regmap.DropSource, regmap.DropNotJoined:
		return false
	default:
		return true
	}
}

var (
	broadcast     = MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	allHosts      = netip.MustParseAddr("224.0.0.1")
	allNodes      = netip.MustParseAddr("ff02::1")
	solicitedNode = netip.MustParsePrefix("ff02::1:ff00:0/104")
)

// Judge applies the eleven rules to a frame.
func (f *Filter) Judge(frame []byte) Verdict {
	h := parse(frame)
	verdict := Verdict{Outcome: f.outcome(h, true), Class: h.class}
	if verdict.Outcome == regmap.DropOwnSource {
		verdict.Class = NotControl
	}
	// Opening the filter does not take a joined group's tag and counters away.
	if f.outcome(h, false) == regmap.PassGroup {
		verdict.Group = Key{h.group, h.vlan}
		verdict.Tag = f.Groups[verdict.Group].Tag
	}
	return verdict
}

// outcome returns the first rule that applies. Rules 1 and 5, which open the
// filter, take part only if mayOpen is set.
func (f *Filter) outcome(h header, mayOpen bool) regmap.Counter {
	key := Key{h.group, h.vlan}
	group, joined := f.Groups[key]
	switch {
	case mayOpen && !f.Enable: // 1
		return regmap.PassFilterOff
	case mayOpen && f.Promiscuous:
		return regmap.PassPromiscuous
	case mayOpen && f.WatchdogOpen:
		return regmap.PassWatchdog
	case h.hasMACs && h.destination[0]&1 == 0: // 2
		return regmap.PassUnicast
	case h.hasMACs && h.destination == broadcast:
		return regmap.PassBroadcast
	case h.hasMACs && f.DropOwnSource && h.sender == f.OwnMAC: // 3
		return regmap.DropOwnSource
	case h.class != NotControl: // 4
		return regmap.PassControl
	case mayOpen && f.AllMulticast: // 5
		return regmap.PassAllMulticast
	case mayOpen && h.hasMACs && slices.Contains(f.MACs, h.destination):
		return regmap.PassMACTable
	case !isMulticast(h.group) && f.Strict: // 6
		return regmap.DropNotIP
	case !isMulticast(h.group):
		return regmap.PassNotIP
	case h.destination != GroupMAC(h.group): // 7
		return regmap.DropMACMismatch
	case isMulticast(h.source):
		return regmap.DropMulticastSource
	case h.group == allHosts, h.group == allNodes, solicitedNode.Contains(h.group): // 8
		return regmap.PassAllHosts
	case f.NoIPv6 && h.group.Is6():
		return regmap.PassOverflow
	case joined && slices.Contains(group.Sources, h.source) != group.Exclude: // 9
		return regmap.PassGroup
	case joined:
		return regmap.DropSource
	case f.Overflow[OverflowBit(key)]: // 10
		return regmap.PassOverflow
	default: // 11
		return regmap.DropNotJoined
	}
}

// Transmit returns a frame as it must leave for the MAC, and whether its
// destination came from the mapper.
func Transmit(frame []byte) (sent []byte, mapped bool) {
	h := parse(frame)
	if h.destination != (MAC{}) || !isMulticast(h.group) {
		return frame, false
	}
	mac := GroupMAC(h.group)
	return append(mac[:], frame[len(mac):]...), true
}

// TransmitFromMailbox is Transmit for a frame written to the transmit mailbox.
func TransmitFromMailbox(frame []byte) (sent []byte, mapped bool) {
	const shortestFrame = 60
	return Transmit(slices.Concat(frame, make([]byte, max(0, shortestFrame-len(frame)))))
}
