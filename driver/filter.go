package driver

import (
	"encoding/binary"
	"iter"
	"slices"
)

// filter is a group's state (RFC 3376 §3.2) and its tag.
type filter struct {
	sources sourceList
	exclude bool
	tag     uint8
}

// anySource returns the filter that passes every source with f's tag.
func (f filter) anySource() filter { return filter{exclude: true, tag: f.tag} }

// sourceList is a set of addresses packed in ascending order: 4 bytes each
// for an IPv4 group, 16 for an IPv6 one. Being a string, it can be compared and shared.
type sourceList string

func addressWords(ipv6 bool) int {
	if ipv6 {
		return len(address{})
	}
	return 1
}

// packSources reorders sources.
func packSources(sources []address, ipv6 bool) sourceList {
	slices.SortFunc(sources, address.compare)
	words := addressWords(ipv6)
	packed := make([]byte, 0, 4*words*len(sources))
	for _, source := range slices.Compact(sources) {
		for _, word := range source[:words] {
			packed = binary.BigEndian.AppendUint32(packed, word)
		}
	}
	return sourceList(packed)
}

func (l sourceList) count(ipv6 bool) int { return len(l) / (4 * addressWords(ipv6)) }

// without yields the sources of l that other lacks.
func (l sourceList) without(other sourceList, ipv6 bool) iter.Seq[address] {
	return func(yield func(address) bool) {
		words := addressWords(ipv6)
		size := 4 * words
		for rest, other := l, other; rest != ""; rest = rest[size:] {
			for other != "" && other[:size] < rest[:size] {
				other = other[size:]
			}
			if other != "" && other[:size] == rest[:size] {
				continue
			}
			var source address
			for i := range words {
				source[i] = binary.BigEndian.Uint32([]byte(rest[4*i : 4*i+4]))
			}
			if !yield(source) {
				return
			}
		}
	}
}
