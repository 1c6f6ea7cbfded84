package demo

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/netns"
)

// The interfaces of the private network.
const (
	switchName = "switch"
	cableName  = "cable0"
	nicName    = "nic0"
)

// Prepare makes the switch, in a namespace that netns.Rerun has made. An error
// says what stands in the way of Switched.
func Prepare() error {
	if err := netns.Prepare(); err != nil {
		return err
	}
	tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf("the card's cable is a TAP device (%w); run as root, or as a user who may open that file", err)
	}
	tun.Close()
	// IPv6 start-up traffic would be counted among the feeds. The kernel may have none.
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
	for _, tool := range []string{"ip", "bridge"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("the switch needs the %q command; install it with 'apt-get install iproute2'", tool)
		}
	}
	// The last setting makes it forget in 0.2 s rather than 2 s.
	_, err = iproute2(context.Background(), "ip link add "+switchName+
		" up type bridge mcast_snooping 1 mcast_querier 1 mcast_igmp_version 3 mcast_last_member_interval 10")
	return err
}

// iproute2 runs a command line of our own.
func iproute2(ctx context.Context, line string) (string, error) {
	words := strings.Fields(line)
	output, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", line, errors.Join(err, ctx.Err()), bytes.TrimSpace(output))
	}
	return string(output), nil
}

// plugIn connects the card. Its port gets every feed, as the port of a switch
// that forwards by MAC would, so that the card is left to tell them apart.
func plugIn(ctx context.Context) error {
	for _, line := range []string{
		"ip link set " + cableName + " master " + switchName,
		"ip link set " + cableName + " type bridge_slave mcast_router 2",
		"ip address add 10.0.0.2/24 dev " + nicName,
	} {
		if _, err := iproute2(ctx, line); err != nil {
			return err
		}
	}
	return nil
}

// switchEntry returns the line of the switch's table that mentions all the words, or "".
func switchEntry(ctx context.Context, words ...string) (string, error) {
	table, err := iproute2(ctx, "bridge mdb show")
	for line := range strings.Lines(table) {
		if strings.Contains(line, " "+strings.Join(words, " ")+" ") {
			return strings.TrimSpace(line), nil
		}
	}
	return "", err
}

// A tap is a packet socket for the IPv4 frames of one interface.
type tap int

func openTap(name string) (tap, error) {
	ifc, err := net.InterfaceByName(name)
	if err != nil {
		return 0, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open a packet socket: %w", err)
	}
	ipv4 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
	if err := unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: ipv4, Ifindex: ifc.Index}); err != nil {
		return 0, errors.Join(fmt.Errorf("listen on %s: %w", name, err), unix.Close(fd))
	}
	return tap(fd), nil
}

func (t tap) close() { unix.Close(int(t)) }

func (t tap) send(frame []byte) error {
	_, err := unix.Write(int(t), frame)
	return err
}

// drain returns the frames that have arrived.
func (t tap) drain() (frames [][]byte) {
	for {
		buffer := make([]byte, 128)
		length, _, err := unix.Recvfrom(int(t), buffer, unix.MSG_DONTWAIT)
		if err != nil {
			return frames
		}
		frames = append(frames, buffer[:length])
	}
}
