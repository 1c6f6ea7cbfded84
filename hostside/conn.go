package hostside

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"example.com/mcnic/hostside/internal/datagram"
)

// A PacketConn is a multicast UDP socket, for IPv4 and IPv6 at once. Its methods
// are named after those of golang.org/x/net/ipv4. Where one takes an [Interface],
// nil means the connection's default: see [PacketConn.SetMulticastInterface].
//
// A datagram reaches the connection only if it joined the group on the interface
// that the datagram came by, and admits the source. It carries no unicast.
//
// Deadlines are in real time, whatever the host's [Clock].
type PacketConn struct {
	host  *Host
	owner *Owner
	port  uint16
	queue receiveQueue

	mu      sync.Mutex
	options sendOptions

	sendMu  sync.Mutex
	encoder datagram.Encoder
}

var _ net.PacketConn = (*PacketConn)(nil)

// A Header describes a received datagram.
type Header struct {
	Source    netip.AddrPort
	Group     netip.Addr
	Interface *Interface
	// TTL is the IPv4 time to live or IPv6 hop limit that it arrived with.
	TTL int
	// Length is the size of the whole payload, even if it did not fit the buffer.
	Length int
}

// ListenUDP opens a connection that receives at port and sends from it. Port 0
// picks an unused one. Any number of connections may share a port.
func (h *Host) ListenUDP(port int) (*PacketConn, error) {
	if port < 0 || port > 0xffff {
		return nil, fmt.Errorf("listen: %w: port %d; use 0 to 65535", ErrInvalid, port)
	}
	c := &PacketConn{host: h, port: uint16(port), options: sendOptions{ttl: 1, loopback: true}}
	c.queue.init()
	if err := h.data.bind(c); err != nil {
		return nil, fmt.Errorf("listen: %w", err)
	}
	return c, nil
}

// ReadFrom waits for a datagram and copies into b as much as fits. The sender is
// a [*net.UDPAddr], which is allocated; [PacketConn.ReadDatagram] allocates nothing.
func (c *PacketConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, header, err := c.ReadDatagram(b)
	if err != nil {
		return 0, nil, err
	}
	return n, net.UDPAddrFromAddrPort(header.Source), nil
}

// ReadDatagram is ReadFrom, and also tells the group and the interface.
func (c *PacketConn) ReadDatagram(b []byte) (int, Header, error) {
	n, header, err := c.queue.take(b)
	return n, header, c.opError("read", nil, err)
}

// SetReadBuffer sets how many bytes may wait to be read, from 1 to 1 GiB; the
// default is 4 MiB. Each datagram counts 128 bytes more than its payload, and
// one always fits. What does not fit is dropped, and counted in [DataCounters].
func (c *PacketConn) SetReadBuffer(bytes int) error {
	if bytes < 1 || bytes > maxReadBuffer {
		return c.opError("set", nil, fmt.Errorf("%w: a read buffer of %d bytes; use 1 to %d", ErrInvalid, bytes, maxReadBuffer))
	}
	return c.opError("set", nil, c.queue.setLimit(bytes))
}

// LocalAddr returns a [*net.UDPAddr] with the connection's port and no IP address.
func (c *PacketConn) LocalAddr() net.Addr { return &net.UDPAddr{Port: int(c.port)} }

// SetDeadline sets both the read and the write deadline.
func (c *PacketConn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// SetReadDeadline makes reads fail with [os.ErrDeadlineExceeded] from t on, even
// those that are waiting. The zero Time means never.
func (c *PacketConn) SetReadDeadline(t time.Time) error {
	return c.opError("set", nil, c.queue.setDeadline(t))
}

// SetWriteDeadline makes writes that start from t on fail with
// [os.ErrDeadlineExceeded]. The zero Time means never.
func (c *PacketConn) SetWriteDeadline(t time.Time) error {
	return c.setOption(func(o *sendOptions) { o.deadline = t })
}

// Close ends the connection's memberships and wakes its readers. From then on its
// methods fail with an error that is both [net.ErrClosed] and [ErrClosed].
func (c *PacketConn) Close() error {
	if !c.queue.close() {
		return c.opError("close", nil, errConnClosed)
	}
	c.host.data.unbind(c)
	return c.opError("close", nil, c.owner.Close())
}

var errConnClosed = fmt.Errorf("%w (%w)", net.ErrClosed, ErrClosed)

// opError wraps err, if there is one, as package net would.
func (c *PacketConn) opError(op string, to net.Addr, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: "udp", Source: c.LocalAddr(), Addr: to, Err: err}
}
