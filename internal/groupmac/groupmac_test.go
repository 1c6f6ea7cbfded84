package groupmac

import (
	"net"
	"net/netip"
	"slices"
	"testing"
)

func TestMapping(t *testing.T) {
	for text, want := range map[string]string{
		"224.0.0.1":         "01:00:5e:00:00:01",
		"239.255.255.250":   "01:00:5e:7f:ff:fa",
		"232.129.2.3":       "01:00:5e:01:02:03",
		"ff3e:1::8182:8384": "33:33:81:82:83:84",
	} {
		group := netip.MustParseAddr(text)
		mac := Of(group)
		if got := net.HardwareAddr(mac[:]).String(); got != want {
			t.Errorf("%s maps to %s, want %s", group, got, want)
		}
		if slices.Contains(IPv4Groups(mac), group) != group.Is4() || IsIPv6(mac) != group.Is6() {
			t.Errorf("%s does not map back to %s", want, group)
		}
	}
}
