package hostside

import "example.com/mcnic/hostside/internal/wire"

// ExternalSent tells the host of an IGMP or MLD packet that the stack behind an
// external owner has sent. If it withdraws anything of a group that the host
// holds, the host reports that group again, and so has the last word even when the
// other stack repeats itself. Watchers see it as sent. Any other packet is ignored.
func (ifc *Interface) ExternalSent(packet []byte) {
	if ifc.takeExternal(packet) {
		ifc.notify(Message{Packet: packet, Sent: true})
	}
}

func (ifc *Interface) takeExternal(packet []byte) bool {
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	if ifc.stopped || !wire.IsControl(packet) || ifc.received.Parse(packet) != wire.OK {
		return false
	}
	now := ifc.host.now()
	ifc.engineOfPacket(packet).ExternalSent(now, &ifc.received)
	ifc.arm(now)
	return true
}

// refreshExternal calls Config.RefreshExternal. The caller holds no lock.
func (o *Owner) refreshExternal() {
	if !o.id.External {
		o.host.refresh()
	}
}

// mayWithdraw reports whether setting m could tell a router to stop something.
// Even a first join can, by a report that excludes a source.
func (o *Owner) mayWithdraw(m Membership) bool {
	if m.Filter.Mode == Exclude {
		return len(m.Filter.Sources) > 0
	}
	return m.Interface != nil && o.filter(m.Interface, canonical(m.Group)) != nil
}

func (o *Owner) holdsAny(ifc *Interface) bool {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	return len(ifc.igmp.GroupsOf(o.id))+len(ifc.mld.GroupsOf(o.id)) > 0
}
