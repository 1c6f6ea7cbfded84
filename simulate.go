package mcnic

import (
	"context"
	"errors"
	"net/netip"

	"example.com/mcnic/internal/cardlink"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/sim/verilator"
)

// Simulate starts a simulated card with a second host at the other end of its
// cable, for a test. Every frame between the two goes through the RTL. It needs no
// privilege and no network device, but on first use it builds the simulator: see
// [verilator.Start]. ctx bounds only this call.
//
// The card is 192.0.2.1 and 2001:db8::1 on the untagged network, and the peer is
// 192.0.2.2 and 2001:db8::2 on every VLAN. When a write returns, the datagram has
// been queued at the other end or dropped. Closing the card stops the simulator.
func Simulate(ctx context.Context, core verilator.Config) (card, peer *NIC, err error) {
	sim, err := verilator.Start(ctx, core)
	if err != nil {
		return nil, nil, err
	}
	spec, err := device.Parse("sim:" + sim.Socket())
	var conn *verilator.Conn
	if err == nil {
		conn, err = sim.Dial()
	}
	if err != nil {
		return nil, nil, errors.Join(err, sim.Close())
	}
	cable := cardlink.NewCable(conn, addrsEndingIn("2"))
	card, err = own(daemon.Config{
		Device: spec, MAC: cardlink.CableMAC[:], Addrs: map[uint16][]netip.Prefix{0: addrsEndingIn("1")}, Data: cable.Card,
	}, func() error { return errors.Join(cable.Close(), sim.Close()) })
	if err != nil {
		return nil, nil, err
	}
	if peer, err = newNIC(nil, cable.Peer, func() error { return nil }); err != nil {
		return nil, nil, errors.Join(err, card.Close())
	}
	return card, peer, nil
}

func addrsEndingIn(host string) []netip.Prefix {
	return []netip.Prefix{
		netip.MustParsePrefix("192.0.2." + host + "/24"),
		netip.MustParsePrefix("2001:db8::" + host + "/64"),
		netip.MustParsePrefix("fe80::" + host + "/64"),
	}
}
