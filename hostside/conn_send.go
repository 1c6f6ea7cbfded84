package hostside

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"example.com/mcnic/hostside/internal/datagram"
	"example.com/mcnic/hostside/internal/wire"
)

// sendOptions are the choices of RFC 1112bis §6.1.
type sendOptions struct {
	ifc      *Interface // nil for the host's default
	ttl, tos uint8
	loopback bool
	deadline time.Time
}

func (c *PacketConn) currentOptions() sendOptions {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.options
}

func (c *PacketConn) setOption(set func(*sendOptions)) error {
	if c.queue.isClosed() {
		return c.opError("set", nil, errConnClosed)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	set(&c.options)
	return nil
}

func (c *PacketConn) setByteOption(name string, value int, set func(*sendOptions)) error {
	if value < 0 || value > 0xff {
		return c.opError("set", nil, fmt.Errorf("%w: %s %d; use 0 to 255", ErrInvalid, name, value))
	}
	return c.setOption(set)
}

// SetMulticastTTL sets the IPv4 time to live and the IPv6 hop limit. The default
// of 1 keeps datagrams on the link, and 0 keeps them in this Host.
func (c *PacketConn) SetMulticastTTL(ttl int) error {
	return c.setByteOption("TTL", ttl, func(o *sendOptions) { o.ttl = uint8(ttl) })
}

// MulticastTTL returns what SetMulticastTTL set.
func (c *PacketConn) MulticastTTL() int { return int(c.currentOptions().ttl) }

// SetTOS sets the IPv4 type of service and the IPv6 traffic class. The default is 0.
func (c *PacketConn) SetTOS(tos int) error {
	return c.setByteOption("type of service", tos, func(o *sendOptions) { o.tos = uint8(tos) })
}

// TOS returns what SetTOS set.
func (c *PacketConn) TOS() int { return int(c.currentOptions().tos) }

// SetMulticastInterface sets the interface that datagrams leave by, and that joins
// use when they name none. Nil, the default, means the host's oldest interface.
func (c *PacketConn) SetMulticastInterface(ifc *Interface) error {
	if ifc != nil && ifc.host != c.host {
		return c.opError("set", nil, fmt.Errorf("%w: %q is another host's; name an interface of this one", ErrInvalid, ifc.Name()))
	}
	return c.setOption(func(o *sendOptions) { o.ifc = ifc })
}

// MulticastInterface returns what SetMulticastInterface set.
func (c *PacketConn) MulticastInterface() *Interface { return c.currentOptions().ifc }

// SetMulticastLoopback sets whether the connections of this Host get a copy of
// what this one sends to a group that they joined. By default they do.
func (c *PacketConn) SetMulticastLoopback(on bool) error {
	return c.setOption(func(o *sendOptions) { o.loopback = on })
}

// MulticastLoopback returns what SetMulticastLoopback set.
func (c *PacketConn) MulticastLoopback() bool { return c.currentOptions().loopback }

// WriteTo sends b to a group, given as a [*net.UDPAddr]: see [PacketConn.WriteDatagram].
func (c *PacketConn) WriteTo(b []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	if !ok || udp == nil || udp.Port < 0 || udp.Port > 0xffff {
		return 0, c.opError("write", nil, fmt.Errorf("%w: address %v; use a *net.UDPAddr with a group and a port", ErrInvalid, addr))
	}
	return c.WriteDatagram(b, udp.AddrPort())
}

// WriteDatagram sends b to a group, which need not be joined, and allocates
// nothing. A payload of up to 65,507 bytes in IPv4 and 65,527 in IPv6 is
// fragmented to the MTU. An IPv6 zone, if there is one, names the interface.
func (c *PacketConn) WriteDatagram(b []byte, to netip.AddrPort) (int, error) {
	if err := c.send(b, to); err != nil {
		return 0, c.opError("write", net.UDPAddrFromAddrPort(to), err)
	}
	return len(b), nil
}

func (c *PacketConn) send(payload []byte, to netip.AddrPort) error {
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	options := c.currentOptions()
	switch {
	case c.queue.isClosed():
		return errConnClosed
	case expired(options.deadline):
		return os.ErrDeadlineExceeded
	}
	ifc, err := c.host.route(options.ifc, to.Addr().Zone())
	if err != nil {
		return err
	}
	group, state := canonical(to.Addr()), ifc.state.Load()
	d := datagram.Datagram{
		Source:       netip.AddrPortFrom(sourceFor(group, state.Addrs), c.port),
		Group:        netip.AddrPortFrom(group, to.Port()),
		TTL:          options.ttl,
		TrafficClass: options.tos,
		Payload:      payload,
	}
	if err := ifc.checkSend(&d); err != nil {
		return err
	}
	data := c.host.data.of(ifc)
	if d.TTL > 0 && leavesHost(group) {
		if !state.Up {
			return fmt.Errorf("%q: %w", ifc.Name(), ErrLinkDown)
		}
		if err := ifc.link.SendData(c.encoder.Encode(&d, data.lastID.Add(1), state.MTU)); err != nil {
			return err
		}
		data.sent.Add(1)
	}
	if options.loopback {
		c.host.data.deliver(ifc, data, &d)
	}
	return nil
}

// route returns the one interface that a datagram leaves by.
func (h *Host) route(chosen *Interface, zone string) (*Interface, error) {
	if zone == "" {
		return h.orDefault(chosen)
	}
	if ifc := h.Interface(zone); ifc != nil {
		return ifc, nil
	}
	return nil, fmt.Errorf("%w: zone %q; use the name of one of this host's interfaces", ErrInvalid, zone)
}

// sourceFor picks the first individual address of group's version (RFC 1112bis
// §6.2), and in IPv6 prefers one whose scope suits the group's (RFC 6724 §5).
func sourceFor(group netip.Addr, addrs []netip.Prefix) netip.Addr {
	var fallback netip.Addr
	for _, prefix := range addrs {
		switch addr := prefix.Addr(); {
		case addr.BitLen() != group.BitLen() || addr.IsUnspecified() || !datagram.IsSource(addr):
		case addr.Is4() || addr.IsLinkLocalUnicast() == isLinkScoped(group):
			return addr
		case !fallback.IsValid():
			fallback = addr
		}
	}
	return fallback
}

func (ifc *Interface) checkSend(d *datagram.Datagram) error {
	group := d.Group.Addr()
	switch level := ifc.level(group); {
	case ifc.isStopped():
		return fmt.Errorf("interface %q %w", ifc.Name(), ErrClosed)
	case !group.IsMulticast():
		return fmt.Errorf("%w: not a multicast address; groups are in 224.0.0.0/4 and ff00::/8", ErrInvalid)
	case isReserved(group):
		return fmt.Errorf("%w: the address is reserved and never a destination; choose another group", ErrInvalid)
	case d.Group.Port() == 0:
		return fmt.Errorf("%w: port 0; use 1 to 65535", ErrInvalid)
	case len(d.Payload) > datagram.MaxPayload(group):
		return fmt.Errorf("%w: %d bytes; a datagram holds at most %d", ErrLimit, len(d.Payload), datagram.MaxPayload(group))
	case level == Level0:
		return fmt.Errorf("%w: %q is at level 0; sending needs level 1", ErrLevel, ifc.Name())
	case level == Level2L && !isLinkScoped(group):
		return fmt.Errorf("%w: %q is at level 2L; a group beyond the link needs level 1 or 2", ErrLevel, ifc.Name())
	case !d.Source.Addr().IsValid():
		return fmt.Errorf("%q has no address of the group's IP version to send from; give it one", ifc.Name())
	}
	return nil
}

// isReserved reports whether group is 224.0.0.0 (RFC 1112bis §4), 232.0.0.0 or
// ff3x::4000:0 (RFC 4607 §4.3), or of IPv6 scope 0 (RFC 4291 §2.7).
func isReserved(group netip.Addr) bool {
	if group.Is4() {
		return group == wire.BaseGroup || group.As4() == [4]byte{232}
	}
	scope := ipv6Scope(group)
	return scope == 0 || group.As16() == [16]byte{0xff, 0x30 | scope, 12: 0x40}
}
