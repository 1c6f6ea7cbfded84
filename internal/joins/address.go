package joins

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// setTarget reads a join's first word: a MAC, or [SCHEME://][[SOURCE]@]GROUP[:PORT][/LEN].
func (j *Join) setTarget(word string) (remark, error) {
	if strings.Count(word, ".") < 3 { // a failure of ParseMAC costs more than all the rest
		if mac, err := net.ParseMAC(word); err == nil && len(mac) == len(j.MAC) {
			j.MAC = [6]byte(mac)
			return 0, checkMAC(mac)
		}
	}
	word, err := stripScheme(word)
	if err != nil {
		return 0, err
	}
	var sourcePort bool
	if source, rest, ok := strings.Cut(word, "@"); ok {
		word = rest
		if source != "" {
			if j.Source, sourcePort, err = parseSource(source); err != nil {
				return 0, err
			}
		}
	}
	word, length, hasLength := strings.Cut(word, "/")
	group, groupPort, err := parseHost(word)
	if err != nil {
		return 0, fmt.Errorf("%w; a join is [SOURCE@]GROUP[/LEN] or a multicast MAC", err)
	}
	if !group.IsMulticast() {
		return 0, fmt.Errorf("%s is not a multicast group; groups lie in 224.0.0.0/4 and ff00::/8, and a source goes first: SOURCE@GROUP", group)
	}
	j.Prefix = netip.PrefixFrom(group, group.BitLen())
	if hasLength {
		if j.Prefix, err = parseRange(group, length); err != nil {
			return 0, err
		}
	}
	if sourcePort || groupPort {
		return portIgnored, nil
	}
	return 0, nil
}

func checkMAC(mac net.HardwareAddr) error {
	if mac[0]&1 == 0 {
		return fmt.Errorf("%s is a unicast MAC, which passes without a join; a multicast MAC has an odd first byte", mac)
	}
	if [6]byte(mac) == [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff} {
		return fmt.Errorf("%s is the broadcast MAC, which passes without a join; leave it out", mac)
	}
	return nil
}

// stripScheme reduces a URL, as VLC and ffmpeg write them, to its addresses.
func stripScheme(word string) (string, error) {
	scheme, rest, ok := strings.Cut(word, "://")
	switch {
	case !ok:
		return word, nil
	case scheme != "udp" && scheme != "rtp":
		return "", fmt.Errorf("%s is not a multicast URL; write udp://@GROUP:PORT, or just the group", quote(word))
	case strings.Contains(rest, "?"):
		// They may name sources, so ignoring them could change the join.
		return "", errors.New("a URL's parameters are not read; remove the part from '?', and write a source as SOURCE@GROUP")
	}
	return strings.TrimSuffix(rest, "/"), nil
}

// parseRange reads the length of a prefix that starts at group.
func parseRange(group netip.Addr, length string) (netip.Prefix, error) {
	shortest := group.BitLen() - maxGroupBits
	digits, port, hasPort := strings.Cut(length, ":")
	if hasPort {
		return netip.Prefix{}, fmt.Errorf("a range of groups takes no port; remove %s", quote(":"+port))
	}
	bits, err := strconv.ParseUint(digits, 10, 8)
	if err != nil || int(bits) > group.BitLen() {
		return netip.Prefix{}, fmt.Errorf("prefix length %s is not a number from %d to %d", quote(length), shortest, group.BitLen())
	}
	prefix := netip.PrefixFrom(group, int(bits))
	if prefix.Bits() < shortest {
		return netip.Prefix{}, fmt.Errorf("%s is 2^%d groups, and %w; use /%d or longer", prefix, hostBits(prefix), ErrTooMany, shortest)
	}
	if prefix != prefix.Masked() {
		return netip.Prefix{}, fmt.Errorf("%s does not start its range; write %s for the range, or %s for the one group", prefix, prefix.Masked(), group)
	}
	return prefix, nil
}

func parseSource(word string) (source netip.Addr, hasPort bool, err error) {
	source, hasPort, err = parseHost(word)
	if err != nil {
		return source, false, fmt.Errorf("source %w", err)
	}
	if source.IsMulticast() || source.IsUnspecified() || source == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return source, false, fmt.Errorf("%s cannot be a source; give a sender's unicast address, or none for any source", source)
	}
	return source, hasPort, nil
}

// parseHost reads ADDR, [ADDR], ADDR:PORT or [ADDR]:PORT.
func parseHost(word string) (addr netip.Addr, hasPort bool, err error) {
	bare := word
	if strings.HasPrefix(word, "[") && strings.HasSuffix(word, "]") {
		bare = word[1 : len(word)-1]
	}
	addr, err = netip.ParseAddr(bare)
	if err != nil {
		withPort, portErr := netip.ParseAddrPort(word)
		if portErr != nil {
			return addr, false, fmt.Errorf("%s is not an IP address%s", quote(word), addressHint(word))
		}
		addr, hasPort = withPort.Addr(), true
	}
	if addr.Zone() != "" {
		return addr, false, fmt.Errorf("%s names an interface (remove the part from '%%')", quote(word))
	}
	return addr.Unmap(), hasPort, nil
}

// addressHint explains the near misses that are hard to see.
func addressHint(word string) string {
	host, _, hasPort := strings.Cut(word, ":")
	if _, err := netip.ParseAddr(host); err == nil && hasPort {
		return " (a port is a number up to 65535)"
	}
	for part := range strings.SplitSeq(host, ".") {
		if strings.Count(host, ".") == 3 && len(part) > 1 && part[0] == '0' {
			return " (remove the leading zeros, which some programs read as octal)"
		}
	}
	return ""
}
