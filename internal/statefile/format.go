package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
)

const (
	magic   = "mcnic-joins"
	version = 1

	// The header has a fixed size and lies in one sector, so a disk replaces it whole.
	headerFormat = magic + " %d length=%016d crc32=%08x\n"
	headerSize   = len(magic + " 1 length=0123456789012345 crc32=01234567\n")

	joinVerb  = "join "
	leaveVerb = "leave "
)

var (
	// errDamaged is wrapped by the error for a file that is not as it was written.
	errDamaged = errors.New("is damaged")
	// errNewer is wrapped by the error for a file in a later format.
	errNewer = errors.New("was written by a newer mcnic")
)

// A header vouches for the first length bytes after it.
type header struct {
	length int64
	crc    uint32
}

func (h header) encode() []byte { return fmt.Appendf(nil, headerFormat, version, h.length, h.crc) }

func (h header) extended(lines []byte) header {
	return header{h.length + int64(len(lines)), crc32.Update(h.crc, crc32.IEEETable, lines)}
}

func (h header) end() int64 { return int64(headerSize) + h.length }

func encodeLines(leave, join []joins.Join) []byte {
	lines := make([]byte, 0, (len(leave)+len(join))*len(leaveVerb+"239.255.255.255\n"))
	for _, j := range leave {
		lines = append(j.AppendTo(append(lines, leaveVerb...)), '\n')
	}
	for _, j := range join {
		lines = append(j.AppendTo(append(lines, joinVerb...)), '\n')
	}
	return lines
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errDamaged, fmt.Sprintf(format, args...))
}

func decodeHeader(content []byte) (h header, err error) {
	line := string(content[:min(len(content), headerSize)])
	words := strings.Fields(line)
	if len(words) < 2 || words[0] != magic {
		return h, damaged("it does not start with %q", magic)
	}
	if found, err := strconv.Atoi(words[1]); err == nil && found > version {
		return h, fmt.Errorf("%w: its format is version %d, and this one reads version %d", errNewer, found, version)
	}
	if _, err := fmt.Sscanf(line, magic+" 1 length=%d crc32=%x\n", &h.length, &h.crc); err != nil || h.length < 0 || string(h.encode()) != line {
		return h, damaged("line 1 is not a header")
	}
	return h, nil
}

// decode returns the header and what the committed lines add up to.
func decode(content []byte) (header, *joinset.Set, error) {
	h, err := decodeHeader(content)
	if err != nil {
		return h, nil, err
	}
	if h.end() > int64(len(content)) {
		return h, nil, damaged("it is cut off after %d of %d bytes", len(content), h.end())
	}
	lines, tail := content[headerSize:h.end()], content[h.end():]
	if (header{}).extended(lines) != h {
		return h, nil, damaged("its checksum is wrong")
	}
	if !isUnfinishedWrite(tail) {
		return h, nil, damaged("something has been added after byte %d", h.end())
	}
	set, err := replay(lines)
	return h, set, err
}

// isUnfinishedWrite reports whether tail could be lines of ours. A crash cuts
// them off, and a power loss may leave any of their sectors zero.
func isUnfinishedWrite(tail []byte) bool {
	for line := range bytes.Lines(tail) {
		start, _, _ := bytes.Cut(line, []byte{0})
		agrees := func(verb string) bool { return strings.HasPrefix(verb, string(start[:min(len(start), len(verb))])) }
		if !agrees(joinVerb) && !agrees(leaveVerb) {
			return false
		}
	}
	return true
}

func replay(lines []byte) (*joinset.Set, error) {
	set := &joinset.Set{}
	var leave, join []joins.Join
	flush := func() error {
		change, err := set.Plan(leave, join)
		if err != nil {
			return damaged("%v", err)
		}
		set.Commit(change)
		leave, join = leave[:0], join[:0]
		return nil
	}
	const batch = 1 << 16 // bounds the memory
	number := 1
	for line := range bytes.Lines(lines) {
		number++
		text, isJoin := strings.CutPrefix(string(line), joinVerb)
		text, isLeave := strings.CutPrefix(text, leaveVerb)
		if isJoin == isLeave {
			return nil, damaged("line %d is neither a join nor a leave", number)
		}
		j, err := joins.Parse(text)
		if err != nil {
			return nil, damaged("line %d: %v", number, err)
		}
		if isLeave && len(join) > 0 || len(leave)+len(join) >= batch {
			if err := flush(); err != nil {
				return nil, err
			}
		}
		if isJoin {
			join = append(join, j)
		} else {
			leave = append(leave, j)
		}
	}
	return set, flush()
}
