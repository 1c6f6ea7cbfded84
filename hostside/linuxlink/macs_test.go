package linuxlink

import (
	"net"
	"net/netip"
	"testing"

	"example.com/mcnic/internal/groupmac"
)

// The tools have their own copy of the mapping, as hostside imports nothing outside itself.
func TestGroupsMapToTheMACsThatTheToolsName(t *testing.T) {
	for text, want := range map[string]string{
		"224.0.0.1":            "01:00:5e:00:00:01",
		"239.255.254.253":      "01:00:5e:7f:fe:fd",
		"ff3e::ffff:8182:8384": "33:33:81:82:83:84",
	} {
		group := netip.MustParseAddr(text)
		if got := macOf(group); net.HardwareAddr(got[:]).String() != want || got != groupmac.Of(group) {
			t.Errorf("%v maps to %x here and to %x in the tools, want %s", group, got, groupmac.Of(group), want)
		}
	}
}
