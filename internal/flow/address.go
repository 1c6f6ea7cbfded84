package flow

import (
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// withPort matches a join whose group, IPv4 or bracketed IPv6, is followed by a port.
var withPort = regexp.MustCompile(`^(.*?(?:\.\d+|\])):(\d{1,5})(/?\s.*|/?)$`)

// CutPort returns a join without its port, if it is written with one.
func CutPort(join string) (bare string, port uint16, found bool) {
	parts := withPort.FindStringSubmatch(join)
	if parts == nil {
		return join, 0, false
	}
	number, err := strconv.ParseUint(parts[2], 10, 16)
	if err != nil {
		return join, 0, false
	}
	return parts[1] + parts[3], uint16(number), true
}

// ParseGroup reads one group as a join may write it, and ignores its port.
func ParseGroup(text string) (netip.Addr, bool) {
	text, _, _ = CutPort(strings.ToLower(strings.TrimSpace(text)))
	if _, address, isURL := strings.Cut(text, "://"); isURL {
		text = strings.TrimSuffix(strings.TrimPrefix(address, "@"), "/")
	}
	group, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	return group.Unmap(), err == nil && group.Zone() == "" && group.IsMulticast()
}
