package linuxlink

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	socketBuffer = 8 << 20
	// sendTimeout bounds the wait for an interface that has stopped sending.
	sendTimeout = 5 * time.Second
)

// A packetSocket is an AF_PACKET socket whose frames start with an offload header.
type packetSocket struct {
	file *os.File
	raw  syscall.RawConn
}

// openPacketSocket returns a socket that receives nothing until it is bound.
func openPacketSocket(vlan int) (*packetSocket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w; run as root, or with CAP_NET_RAW", err)
	}
	s := &packetSocket{file: os.NewFile(uintptr(fd), "packet socket")}
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = configure(fd, vlan)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up a packet socket: %w", err), s.file.Close())
	}
	return s, nil
}

func configure(fd, vlan int) error {
	program, err := bpf.Assemble(receiveFilter(vlan))
	if err != nil {
		return err
	}
	// Without privilege the size is capped by net.core.rmem_max.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	}
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
	return errors.Join(err,
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter))
}

// receiveFilter takes the VLAN's incoming IP multicast, and the IGMP and MLD that
// is sent to our own address. The kernel has already moved the outer tag out of
// the frame; a tag of 0 carries only a priority.
func receiveFilter(vlan int) []bpf.Instruction {
	const (
		etherType, ipv4Protocol, ipv4Destination = 12, ethernetHeaderLen + 9, ethernetHeaderLen + 16
		ipv6NextHeader, ipv6Destination          = ethernetHeaderLen + 6, ethernetHeaderLen + 24
	)
	take, drop := bpf.RetConstant{Val: ethernetHeaderLen + maxPacket}, bpf.RetConstant{}
	unless := func(test bpf.JumpTest, value uint32) bpf.Instruction { // skips the next instruction
		return bpf.JumpIf{Cond: test, Val: value, SkipTrue: 1}
	}
	return []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		unless(bpf.JumpLessOrEqual, unix.PACKET_MULTICAST), drop,
		bpf.LoadExtension{Num: bpf.ExtVLANTagPresent},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtVLANTag},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0x0fff},
		unless(bpf.JumpEqual, uint32(vlan)), drop,

		bpf.LoadAbsolute{Off: etherType, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IP, SkipFalse: 8},
		bpf.LoadAbsolute{Off: ipv4Protocol, Size: 1},
		unless(bpf.JumpNotEqual, unix.IPPROTO_IGMP), take,
		bpf.LoadAbsolute{Off: ipv4Destination, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf0},
		unless(bpf.JumpNotEqual, 0xe0), take,
		drop,

		unless(bpf.JumpEqual, unix.ETH_P_IPV6), drop,
		bpf.LoadAbsolute{Off: ipv6NextHeader, Size: 1},
		unless(bpf.JumpNotEqual, unix.IPPROTO_HOPOPTS), take,
		bpf.LoadAbsolute{Off: ipv6Destination, Size: 1},
		unless(bpf.JumpNotEqual, 0xff), take,
		drop,
	}
}

// control runs do on the socket's descriptor.
func (s *packetSocket) control(do func(fd int) error) error {
	var err error
	if s.raw.Control(func(fd uintptr) { err = do(int(fd)) }) != nil {
		return os.ErrClosed
	}
	return err
}

// bind attaches the socket to an interface, and reports whether it was not already.
// It asks for every protocol, because only then are tags left to be seen.
func (s *packetSocket) bind(index int) (moved bool, err error) {
	err = s.control(func(fd int) error {
		bound, err := unix.Getsockname(fd)
		if link, ok := bound.(*unix.SockaddrLinklayer); err != nil || ok && link.Ifindex == index {
			return err
		}
		moved = true
		all := binary.NativeEndian.Uint16(be.AppendUint16(nil, unix.ETH_P_ALL))
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index})
	})
	return moved, err
}

// sendNow fails with EAGAIN rather than wait for room.
func (s *packetSocket) sendNow(frame []byte) error {
	return s.control(func(fd int) error {
		_, err := unix.Write(fd, frame)
		return err
	})
}

// send waits for room. One goroutine calls it at a time.
func (s *packetSocket) send(frame []byte) error {
	err := s.sendNow(frame)
	if !errors.Is(err, unix.EAGAIN) {
		return err
	}
	if s.file.SetWriteDeadline(time.Now().Add(sendTimeout)) != nil {
		return os.ErrClosed
	}
	_, err = s.file.Write(frame)
	return err
}
