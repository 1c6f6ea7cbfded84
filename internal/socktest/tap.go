package socktest

import (
	"encoding/binary"
	"net"
	"os"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/testenv"
)

// A Tap is a packet socket on one interface. It reads what comes in, without the
// outer VLAN tag, and writes whole frames out.
type Tap struct {
	*os.File
	t     testing.TB
	fd    int
	index int
}

// OpenTap returns a Tap that closes with the test.
func OpenTap(t testing.TB, netdev string) *Tap {
	t.Helper()
	ifi, err := net.InterfaceByName(netdev)
	Must(t, err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	Must(t, err)
	tap := &Tap{os.NewFile(uintptr(fd), netdev), t, fd, ifi.Index}
	t.Cleanup(func() { tap.Close() })
	Must(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	Must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: ifi.Index}))
	return tap
}

// Ask makes the interface take more until the Tap is closed. kind is a PACKET_MR
// constant, and mac is for PACKET_MR_MULTICAST.
func (tap *Tap) Ask(kind uint16, mac ...byte) *Tap {
	tap.t.Helper()
	request := unix.PacketMreq{Ifindex: int32(tap.index), Type: kind}
	request.Alen = uint16(copy(request.Address[:], mac))
	Must(tap.t, unix.SetsockoptPacketMreq(tap.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request))
	return tap
}

// Send writes frames in order.
func (tap *Tap) Send(frames ...[]byte) {
	tap.t.Helper()
	for _, frame := range frames {
		_, err := tap.Write(frame)
		Must(tap.t, err)
	}
}

// Until reads frames until see returns true.
func (tap *Tap) Until(what string, see func(gopacket.Packet) bool) {
	tap.t.Helper()
	Must(tap.t, tap.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for buffer := make([]byte, 1<<16); ; {
		n, err := tap.Read(buffer)
		if err != nil {
			tap.t.Fatalf("waiting for %s: %v", what, err)
		}
		if see(gopacket.NewPacket(buffer[:n], layers.LayerTypeEthernet, gopacket.Default)) {
			return
		}
	}
}
