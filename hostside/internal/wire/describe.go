package wire

import (
	"fmt"
	"net/netip"
	"strings"
)

// maxListed is how many records, and sources of each, a description names.
const maxListed = 8

// Describe returns one line about a packet, which may be malformed.
func Describe(packet []byte) string {
	var m Message
	switch reason := m.Parse(packet); {
	case reason == OK:
		return fmt.Sprintf("%v > %v %v", m.Src, m.Dst, &m)
	case m.Src.IsValid():
		return fmt.Sprintf("%v > %v unreadable, %d bytes", m.Src, m.Dst, len(packet))
	}
	return fmt.Sprintf("unreadable, %d bytes", len(packet))
}

// String describes the message without its IP header.
func (m *Message) String() string {
	switch {
	case m.Kind == Query:
		return m.describeQuery()
	case m.Kind == Leave && m.Version.IsMLD():
		return fmt.Sprintf("%v done %v", m.Version, m.Group)
	case m.Kind == Leave:
		return fmt.Sprintf("%v leave %v", m.Version, m.Group)
	case m.Version.HasSources():
		return fmt.Sprintf("%v report %s", m.Version, list(m.Records, ", "))
	}
	return fmt.Sprintf("%v report %v", m.Version, m.Group)
}

func (m *Message) describeQuery() string {
	about := "general query"
	if !m.IsGeneralQuery() {
		about = "query " + describeGroup(m.Group, m.Sources)
	}
	text := fmt.Sprintf("%v %s, respond in %v", m.Version, about, m.MaxResponse)
	if m.Version.HasSources() {
		text += fmt.Sprintf(", robustness %d, interval %v", m.Robustness, m.Interval)
	}
	if m.Suppress {
		text += ", suppress"
	}
	return text
}

func (r Record) String() string { return r.Type.String() + " " + describeGroup(r.Group, r.Sources) }

// String returns the type's short name in RFC 3376 §4.2.15.
func (t RecordType) String() string {
	if t < IsInclude || t > Block {
		return fmt.Sprintf("TYPE_%d", uint8(t))
	}
	return [...]string{"IS_IN", "IS_EX", "TO_IN", "TO_EX", "ALLOW", "BLOCK"}[t-IsInclude]
}

func describeGroup(group netip.Addr, sources []netip.Addr) string {
	if len(sources) == 0 {
		return group.String()
	}
	return fmt.Sprintf("%v {%s}", group, list(sources, " "))
}

func list[T fmt.Stringer](items []T, separator string) string {
	var texts []string
	for _, item := range items[:min(len(items), maxListed)] {
		texts = append(texts, item.String())
	}
	if len(items) > maxListed {
		texts = append(texts, fmt.Sprintf("and %d more", len(items)-maxListed))
	}
	return strings.Join(texts, separator)
}
