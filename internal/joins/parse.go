package joins

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// remark is a set of things that were accepted in a join but have no effect.
type remark uint8

const (
	portIgnored remark = 1 << iota
	vlanIgnored
)

// Parse reads one join with its options.
func Parse(text string) (Join, error) {
	join, _, err := parseWords(splitWords(text), Join{})
	return join, err
}

// splitWords returns the words of a line in lower case, without its comment.
// Spaces beside '@' and '/' do not part words.
func splitWords(line string) []string {
	if isBare(line) {
		return []string{line}
	}
	line, _, _ = strings.Cut(line, "#")
	fields := strings.Fields(strings.Map(func(r rune) rune {
		// Byte-order marks and zero-width characters come with pasted text,
		// and Ctrl-Z ends some DOS files.
		if r == '\x1a' || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, line))
	words := fields[:0]
	for start, end := 0, 1; start < len(fields); end++ {
		if end == len(fields) || !continuesAddress(fields[end-1], fields[end]) {
			words = append(words, strings.Join(fields[start:end], ""))
			start = end
		}
	}
	return words
}

// isBare reports whether line is one word in lower-case ASCII, as most in a long list are.
func isBare(line string) bool {
	for _, c := range []byte(line) {
		if (c < '.' || c > '@') && (c < 'a' || c > 'z') {
			return false
		}
	}
	return line != ""
}

func continuesAddress(before, after string) bool {
	return strings.HasSuffix(before, "@") || after[0] == '@' || after[0] == '/' ||
		strings.HasSuffix(before, "/") && !strings.Contains(before, "://")
}

// parseWords reads a join whose options start as those of defaults.
func parseWords(words []string, defaults Join) (Join, remark, error) {
	if len(words) == 0 {
		return Join{}, 0, errors.New("empty join; write [SOURCE@]GROUP[/LEN] or a multicast MAC")
	}
	join := defaults
	join.Exclude = slices.Clone(defaults.Exclude)
	remarks, err := join.setTarget(words[0])
	if err != nil {
		return Join{}, 0, err
	}
	if err := join.setOptions(words[1:]); err != nil {
		return Join{}, 0, err
	}
	slices.SortFunc(join.Exclude, netip.Addr.Compare)
	join.Exclude = slices.Compact(join.Exclude)
	if join.IsMAC() && join.VLAN != 0 {
		join.VLAN = 0
		remarks |= vlanIgnored
	}
	if err := join.check(); err != nil {
		return Join{}, 0, err
	}
	return join, remarks, nil
}

func isOption(word string) bool { return word == "vlan" || word == "tag" || word == "exclude" }

func (j *Join) setOptions(words []string) error {
	given := map[string]bool{}
	for option := range slices.Chunk(words, 2) {
		name := option[0]
		switch {
		case !isOption(name):
			return fmt.Errorf("%s is not an option; a join takes vlan N, tag N and exclude SOURCE, and each join has its own line or argument", quote(name))
		case len(option) == 1:
			return fmt.Errorf("%s needs a value after it", name)
		case given[name] && name != "exclude":
			return fmt.Errorf("%s is given twice; write one join for each", name)
		}
		given[name] = true
		if err := j.setOption(name, option[1]); err != nil {
			return err
		}
	}
	return nil
}

// ParseVLAN reads a VLAN ID.
func ParseVLAN(text string) (uint16, error) {
	vlan, err := strconv.ParseUint(text, 10, 16)
	if err != nil || vlan > MaxVLAN {
		return 0, fmt.Errorf("VLAN %s is not a number from 0 (untagged) to %d", quote(text), MaxVLAN)
	}
	return uint16(vlan), nil
}

func (j *Join) setOption(name, value string) error {
	switch name {
	case "vlan":
		vlan, err := ParseVLAN(value)
		if err != nil {
			return err
		}
		j.VLAN = vlan
	case "tag":
		tag, err := strconv.ParseUint(value, 10, 8)
		if err != nil {
			return fmt.Errorf("tag %s is not a number from 0 to 255", quote(value))
		}
		j.Tag = uint8(tag)
	case "exclude":
		source, hasPort, err := parseSource(value)
		if err != nil {
			return err
		}
		if hasPort {
			return fmt.Errorf("one port of a source cannot be excluded; write exclude %s", source)
		}
		j.Exclude = append(j.Exclude, source)
	default:
		return fmt.Errorf("%s is not an option of a join", quote(name))
	}
	return nil
}

// check refuses parts that are each valid but do not go together.
func (j Join) check() error {
	if j.IsMAC() {
		if j.Tag != 0 || len(j.Exclude) > 0 {
			return fmt.Errorf("the MAC %s cannot take tag or exclude; join the IP group instead", j)
		}
		return nil
	}
	group, sources := j.Prefix.Addr(), j.Exclude
	if j.Source.IsValid() {
		if len(j.Exclude) > 0 {
			return fmt.Errorf("%s@%s takes one source only, so there is none to exclude; drop the source or the exclude", j.Source, group)
		}
		sources = []netip.Addr{j.Source}
	}
	for _, source := range sources {
		if source.Is4() != group.Is4() {
			return fmt.Errorf("source %s and group %s mix IP versions; make both IPv4 or both IPv6", source, group)
		}
	}
	if IsSSM(group) && !j.Source.IsValid() {
		groups := Join{Prefix: j.Prefix}
		return fmt.Errorf("%s is in a source-specific (SSM) range, where a join must name its source: write SOURCE@%s", groups, groups)
	}
	return nil
}

// quote shows a user's word in a message, escaped and of bounded length.
func quote(word string) string {
	const longest = 64
	if len(word) > longest {
		return strconv.Quote(word[:longest]) + "..."
	}
	return strconv.Quote(word)
}
