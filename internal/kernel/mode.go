package kernel

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// skipStatistics is RTEXT_FILTER_SKIP_STATS.
const skipStatistics = 1 << 3

var sysClassNet = "/sys/class/net"

// Mode is what the kernel wants beside groups and addresses. AllMulticast is also
// set while its memberships cannot be seen: when the lists cannot be read, or the
// interface has gone, perhaps to another namespace.
type Mode struct{ Promiscuous, AllMulticast bool }

// readMode asks for an interface's Mode, which takes in that of the devices above it.
// It has to be polled: only 'ip link' makes the kernel announce all-multicast.
func readMode(socket *nl.NetlinkSocket, index int) (Mode, error) {
	request, info := nl.NewNetlinkRequest(unix.RTM_GETLINK, 0), nl.NewIfInfomsg(unix.AF_UNSPEC)
	request.Sockets, info.Index = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}, int32(index)
	request.AddData(info)
	request.AddData(nl.NewRtAttr(unix.IFLA_EXT_MASK, nl.Uint32Attr(skipStatistics)))
	messages, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	switch {
	case errors.Is(err, unix.ENODEV):
		return Mode{AllMulticast: true}, nil
	case err != nil || len(messages) != 1:
		return Mode{AllMulticast: true}, err
	}
	return modeOf(messages[0])
}

// modeOf goes by the counts, as the flags show only what 'ip link' set, and not what
// a program such as tcpdump asks for.
func modeOf(message []byte) (Mode, error) {
	attrs, err := nl.ParseRouteAttr(message[unix.SizeofIfInfomsg:])
	mode := Mode{AllMulticast: nl.DeserializeIfInfomsg(message).Flags&unix.IFF_ALLMULTI != 0}
	var name, address string
	for _, attr := range attrs {
		switch attr.Attr.Type {
		case unix.IFLA_IFNAME:
			name = unix.ByteSliceToString(attr.Value)
		case unix.IFLA_ADDRESS:
			address = net.HardwareAddr(attr.Value).String()
		case unix.IFLA_PROMISCUITY:
			mode.Promiscuous = [4]byte(attr.Value) != [4]byte{}
		}
	}
	for _, attr := range attrs {
		if attr.Attr.Type == unix.IFLA_ALLMULTI {
			mode.AllMulticast = [4]byte(attr.Value) != [4]byte{}
			return mode, err
		}
	}
	// Older kernels show the real flag only in /sys, which may be another namespace's.
	read := func(file string) string {
		text, _ := os.ReadFile(filepath.Join(sysClassNet, name, file))
		return strings.TrimSpace(string(text))
	}
	flags, _ := strconv.ParseUint(read("flags"), 0, 32)
	mode.AllMulticast = mode.AllMulticast || flags&unix.IFF_ALLMULTI != 0 && read("address") == address
	return mode, err
}
