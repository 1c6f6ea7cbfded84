package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	etherTypeOffset = 12
	tagLen          = 4
	maxReport       = 1 << 16
)

// subscribe returns a socket that hears those rtnetlink groups.
func subscribe(groups ...int) (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("subscribe to netlink: %w", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// forEachEvent calls see for each message and each overflow, until events is closed.
func forEachEvent(events *os.File, see func()) {
	var message [1]byte
	for {
		if _, err := events.Read(message[:]); errors.Is(err, os.ErrClosed) {
			return
		}
		see()
	}
}

// openReportTap returns a packet socket that sees the IGMP and MLD that the kernel
// sends on an interface and on the VLAN devices above it.
func openReportTap(index int) (*os.File, error) {
	program, err := bpf.Assemble(reportFilter())
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: (*unix.SockFilter)(unsafe.Pointer(&program[0]))}
	if err := errors.Join(
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: index}),
	); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "report tap"), nil
}

// reportFilter takes outgoing IGMP, and IPv6 with hop-by-hop options, behind up to
// two tags. X holds the length of the tags so far.
func reportFilter() []bpf.Instruction {
	take, drop := bpf.RetConstant{Val: maxReport}, bpf.RetConstant{}
	program := []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.PACKET_OUTGOING, SkipTrue: 1}, drop,
		bpf.LoadConstant{Dst: bpf.RegX},
	}
	for tags := uint32(1); tags <= 2; tags++ {
		program = append(program,
			bpf.LoadIndirect{Off: etherTypeOffset, Size: 2},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_8021Q, SkipTrue: 1},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_8021AD, SkipFalse: 1},
			bpf.LoadConstant{Dst: bpf.RegX, Val: tags * tagLen})
	}
	for _, kind := range []struct{ etherType, offset, protocol uint32 }{
		{unix.ETH_P_IP, 9, unix.IPPROTO_IGMP},
		{unix.ETH_P_IPV6, 6, unix.IPPROTO_HOPOPTS},
	} {
		program = append(program,
			bpf.LoadIndirect{Off: etherTypeOffset, Size: 2},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: kind.etherType, SkipFalse: 3},
			bpf.LoadIndirect{Off: etherTypeOffset + 2 + kind.offset, Size: 1},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: kind.protocol, SkipFalse: 1}, take)
	}
	return append(program, drop)
}

// forEachReport calls see with the VLAN and IP packet of each frame on the tap,
// until that is closed. The packet is nil if the frame had two tags.
func forEachReport(tap *os.File, see func(vlan uint16, packet []byte)) {
	raw, err := tap.SyscallConn()
	frame, control := make([]byte, maxReport), make([]byte, unix.CmsgSpace(int(unsafe.Sizeof(unix.TpacketAuxdata{}))))
	for err == nil {
		var n int
		var failure error
		err = raw.Read(func(fd uintptr) bool {
			n, _, _, _, failure = unix.Recvmsg(int(fd), frame, control, 0)
			return !errors.Is(failure, unix.EAGAIN)
		})
		if err == nil && failure == nil {
			see(untag(frame[:n], (*unix.TpacketAuxdata)(unsafe.Pointer(&control[unix.CmsgLen(0)]))))
		}
	}
}

// untag returns a frame's VLAN and packet. A tag that the hardware is to insert is
// in aux rather than in the frame.
func untag(frame []byte, aux *unix.TpacketAuxdata) (vlan uint16, packet []byte) {
	const idMask = 0x0fff
	tagged := aux.Status&unix.TP_STATUS_VLAN_VALID != 0
	if tagged {
		vlan = aux.Vlan_tci & idMask
	}
	for rest := frame[min(etherTypeOffset, len(frame)):]; len(rest) >= tagLen; rest = rest[tagLen:] {
		if etherType := binary.BigEndian.Uint16(rest); etherType != unix.ETH_P_8021Q && etherType != unix.ETH_P_8021AD {
			return vlan, rest[2:]
		}
		if tagged {
			break
		}
		vlan, tagged = binary.BigEndian.Uint16(rest[2:])&idMask, true
	}
	return vlan, nil
}
