package hostside

import (
	"bytes"

	"example.com/mcnic/hostside/internal/engine"
	"example.com/mcnic/hostside/internal/wire"
)

// receiver keeps the Link's side of an Interface out of its public methods.
type receiver struct{ ifc *Interface }

func (r receiver) Receive(packet []byte) {
	ifc := r.ifc
	if !wire.IsControl(packet) {
		ifc.host.data.receive(ifc, packet)
		return
	}
	ifc.mu.Lock()
	if ifc.stopped {
		ifc.mu.Unlock()
		return
	}
	now := ifc.host.now()
	ignored := ifc.engineOfPacket(packet).Receive(now, &ifc.received, packet)
	ifc.arm(now)
	ifc.mu.Unlock()
	ifc.notify(Message{Packet: packet, Ignored: ignored.String()})
}

func (r receiver) SetState(state LinkState) {
	r.ifc.setState(state.clone())
	r.ifc.notifyLinkChanged()
}

func (ifc *Interface) setState(state LinkState) {
	if state.MTU <= 0 {
		state.MTU = defaultMTU
	}
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	old := ifc.state.Swap(&state)

	// Packets that wait for the Link may now be too big for it ever to take, or
	// be out of date when it returns. Fresh reports replace them.
	stale := !state.Up || state.controlMTU() < old.controlMTU()
	if stale {
		ifc.schedule.discard, ifc.schedule.queries = true, nil
	}
	link := engine.Link{
		Up:    state.Up,
		MTU:   state.controlMTU(),
		Addrs: state.Addrs,
		Moved: stale || !bytes.Equal(old.HardwareAddr, state.HardwareAddr),
	}
	now := ifc.host.now()
	for _, e := range ifc.engines() {
		e.SetLink(now, link)
	}
	ifc.arm(now)
}

// engineOfPacket returns the engine of a control packet's IP version.
func (ifc *Interface) engineOfPacket(packet []byte) *engine.Engine {
	if packet[0]>>4 == 4 {
		return ifc.igmp
	}
	return ifc.mld
}
