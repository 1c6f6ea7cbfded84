package hostside

import (
	"fmt"
	"net/netip"
)

// JoinGroup receives group from any source. A source-specific group is refused
// with [ErrSourceRequired]. When it returns, the Link's filter passes the group.
func (c *PacketConn) JoinGroup(ifc *Interface, group netip.Addr) error {
	return c.change("join", ifc, func(ifc *Interface) error { return c.owner.Join(ifc, group) })
}

// LeaveGroup stops receiving group, however it was joined.
func (c *PacketConn) LeaveGroup(ifc *Interface, group netip.Addr) error {
	return c.change("leave", ifc, func(ifc *Interface) error { return c.owner.Leave(ifc, group) })
}

// JoinSourceSpecificGroup receives group from source, or from one more source.
func (c *PacketConn) JoinSourceSpecificGroup(ifc *Interface, group, source netip.Addr) error {
	return c.change("join", ifc, func(ifc *Interface) error { return c.owner.JoinSource(ifc, group, source) })
}

// LeaveSourceSpecificGroup undoes one JoinSourceSpecificGroup.
func (c *PacketConn) LeaveSourceSpecificGroup(ifc *Interface, group, source netip.Addr) error {
	return c.change("leave", ifc, func(ifc *Interface) error { return c.owner.LeaveSource(ifc, group, source) })
}

// ExcludeSourceSpecificGroup blocks one source of a group that JoinGroup joined.
func (c *PacketConn) ExcludeSourceSpecificGroup(ifc *Interface, group, source netip.Addr) error {
	return c.change("block", ifc, func(ifc *Interface) error { return c.owner.Block(ifc, group, source) })
}

// IncludeSourceSpecificGroup undoes one ExcludeSourceSpecificGroup.
func (c *PacketConn) IncludeSourceSpecificGroup(ifc *Interface, group, source netip.Addr) error {
	return c.change("unblock", ifc, func(ifc *Interface) error { return c.owner.Unblock(ifc, group, source) })
}

// SetMemberships replaces the whole filter of each group, as [Owner.Set] does: all
// or nothing, and far faster than one join at a time (RFC 3678 §4.2).
func (c *PacketConn) SetMemberships(memberships ...Membership) error {
	return c.change("set", nil, func(fallback *Interface) error {
		resolved := make([]Membership, len(memberships))
		for i, m := range memberships {
			if m.Interface == nil {
				m.Interface = fallback
			}
			resolved[i] = m
		}
		return c.owner.Set(resolved...)
	})
}

// Memberships returns what the connection has joined, by interface and address.
func (c *PacketConn) Memberships() []Membership { return c.owner.Memberships() }

// change runs do on ifc, or on the default interface if that is nil.
func (c *PacketConn) change(op string, ifc *Interface, do func(*Interface) error) error {
	var err error
	switch {
	case c.queue.isClosed():
		err = errConnClosed
	case ifc == nil:
		ifc, err = c.host.orDefault(c.MulticastInterface())
	}
	if err == nil {
		err = do(ifc)
	}
	return c.opError(op, nil, err)
}

// orDefault returns ifc, or if that is nil the oldest open interface.
func (h *Host) orDefault(ifc *Interface) (*Interface, error) {
	if ifc != nil {
		return ifc, nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.interfaces) == 0 {
		return nil, fmt.Errorf("%w: the host has no interface; add one first", ErrInvalid)
	}
	return h.interfaces[0], nil
}
