package daemon

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/querier"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/joins"
)

const (
	// DefaultWatchdog is the usual Config.Watchdog.
	DefaultWatchdog = 5 * time.Second
	// MinWatchdog is the shortest that a general-purpose kernel's scheduling allows.
	MinWatchdog = 20 * time.Millisecond
)

// Config holds a Daemon's settings. Device, and Netdev or MAC, are required.
type Config struct {
	Device device.Spec
	// Who is what a second owner of the device is told.
	Who string

	// Netdev is the NIC's kernel interface, which gives the MAC and addresses.
	Netdev string
	// MAC, if set, replaces that of Netdev.
	MAC net.HardwareAddr
	// Addrs are addresses by VLAN. They come before those of Netdev.
	Addrs map[uint16][]netip.Prefix
	// IPv4 and IPv6 hold the settings of IGMP and MLD on every VLAN.
	IPv4, IPv6 hostside.ProtocolConfig
	// Queriers run on every VLAN in use: at most one for IGMP, and then one for MLD.
	Queriers []querier.Config

	// Strict, DropOwnSource, Watchdog and Data are those of cardlink.Config.
	Strict        bool
	DropOwnSource bool
	Watchdog      time.Duration
	Data          func(vlan uint16) hostside.Link

	// FileJoins are held from the start and not stored. JoinsFile is their origin.
	FileJoins []joins.Join
	JoinsFile string
	// StateDir, unless empty, is where the operator's joins are stored.
	StateDir string
	// DefaultStateDir replaces an empty StateDir with a folder named after the core.
	DefaultStateDir bool
	// Control, unless empty, is the control socket. Its owner may connect, and
	// the members of SocketGroup.
	Control, SocketGroup string
	// LeaveOnExit makes Close tell the network that every group is left.
	LeaveOnExit bool

	// OnMessage, if set, sees each VLAN's IGMP and MLD under the rules of
	// hostside.Interface.Watch. OnFrame is that of cardlink.Config.
	OnMessage func(vlan uint16, m hostside.Message)
	OnFrame   func(frame []byte)

	// Logger defaults to silence.
	Logger *slog.Logger
}

// deviceStateDir returns a folder that belongs to one core. A simulated
// card's lies beside its socket, where whoever made the card may write.
func deviceStateDir(spec device.Spec, port int) string {
	name := spec.String()
	if socket, simulated := strings.CutPrefix(name, "sim:"); simulated {
		return socket + ".state"
	}
	card, _, _ := strings.Cut(name, ",")
	return fmt.Sprintf("/var/lib/mcnic/%s-%d", card, port)
}

// ParseMAC reads the address that frames are sent from.
func ParseMAC(text string) (net.HardwareAddr, error) {
	mac, err := net.ParseMAC(strings.TrimSpace(text))
	if err != nil || len(mac) != 6 || mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
		return nil, fmt.Errorf("%q is not a unicast Ethernet address; give the NIC's own, such as 02:00:00:00:00:01", text)
	}
	return mac, nil
}

// ParseAddr reads one of our addresses, ADDRESS[/LEN][,vlan=N]. The VLAN may
// also be written as in a join.
func ParseAddr(text string) (vlan uint16, prefix netip.Prefix, err error) {
	words := strings.Fields(strings.NewReplacer(",", " ", "=", " ").Replace(strings.ToLower(text)))
	if len(words) != 1 && (len(words) != 3 || words[1] != "vlan") {
		return 0, prefix, fmt.Errorf("%q is not one address; write 10.0.0.2/24 or 10.0.100.2/24,vlan=100, and repeat the flag for more", text)
	}
	if addr, err := netip.ParseAddr(words[0]); err == nil {
		prefix = netip.PrefixFrom(addr, addr.BitLen())
	} else {
		prefix, _ = netip.ParsePrefix(words[0])
	}
	if addr := prefix.Addr(); !prefix.IsValid() || addr.Is4In6() || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
		return 0, prefix, fmt.Errorf("%q is not a unicast address; give the NIC's own, such as 10.0.0.2/24 or fe80::2/64", words[0])
	}
	if len(words) == 3 {
		if vlan, err = joins.ParseVLAN(words[2]); err != nil {
			return 0, prefix, err
		}
	}
	return vlan, prefix, nil
}
