package kernel

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

// loadedFlag is MAF_LOADED in igmp6: the group's MAC is in the device's list.
const loadedFlag = 0x04

// errTorn reports a reading that a change spoiled. The next is likely to be good.
var errTorn = errors.New("the list changed while it was read")

type entryKey struct {
	device        int
	group, source netip.Addr
	mac           string
}

// An entry is a line of one of the lists.
type entry struct {
	entryKey
	users            int  // of a group or a MAC
	unmapped         bool // the group has no MAC
	include, exclude int  // how many sockets list the source in each mode

	line, chunk int
}

// A row is the fields of a line. A device's name may hold anything, so fields
// after it are counted from the end, from -1.
type row struct {
	fields [][]byte
	bad    bool
}

func (r *row) field(i int) []byte {
	if i < 0 {
		i += len(r.fields)
	}
	if i < 0 || i >= len(r.fields) {
		r.bad = true
		return nil
	}
	return r.fields[i]
}

func (r *row) number(i, base int) int {
	n, err := strconv.ParseUint(string(r.field(i)), base, 31)
	r.bad = r.bad || err != nil
	return int(n)
}

func (r *row) bytes(i int) []byte {
	b, err := hex.AppendDecode(nil, bytes.TrimPrefix(r.field(i), []byte("0x")))
	r.bad = r.bad || err != nil
	return b
}

func (r *row) addr(i int) netip.Addr {
	addr, ok := netip.AddrFromSlice(r.bytes(i))
	r.bad = r.bad || !ok
	return addr
}

// parseRows makes an entry of each line that parse returns true for.
func parseRows(lines [][]byte, parse func(*row, *entry) bool) ([]entry, error) {
	entries := make([]entry, 0, len(lines)+1)
	var r row
	for i, line := range lines {
		if bytes.HasPrefix(line, []byte("Idx")) {
			continue
		}
		r.fields = r.fields[:0]
		for field := range bytes.FieldsSeq(line) {
			r.fields = append(r.fields, field)
		}
		entries = append(entries, entry{line: i})
		if !parse(&r, &entries[len(entries)-1]) {
			entries = entries[:len(entries)-1]
		}
		if r.bad {
			return nil, fmt.Errorf("line %d is not understood: %q", i+1, line)
		}
	}
	return entries, nil
}

// parseIGMP reads /proc/net/igmp, where each device's groups follow a heading:
//
//	2	eth0      :     2      V3
//				010101EF     1 0:00000000		0
//
// The kernel leaves a heading out if a group is joined just then, and the groups
// then seem to be the previous device's.
func parseIGMP(lines [][]byte) ([]entry, error) {
	var device, room int
	var torn bool
	entries, err := parseRows(lines, func(r *row, e *entry) bool {
		if lines[e.line][0] != '\t' {
			device, room = r.number(0, 10), r.number(-2, 10)
			return false
		}
		room--
		torn = torn || room < 0
		// The address is printed as a number in the machine's byte order.
		var group [4]byte
		if number := r.bytes(0); len(number) == len(group) {
			binary.NativeEndian.PutUint32(group[:], binary.BigEndian.Uint32(number))
		} else {
			r.bad = true
		}
		e.device, e.group, e.users = device, netip.AddrFrom4(group), r.number(1, 10)
		return true
	})
	if err == nil && torn {
		err = errTorn
	}
	return entries, err
}

// parseIGMP6 reads lines of index, name, group, users, flags and timer.
func parseIGMP6(lines [][]byte) ([]entry, error) {
	return parseRows(lines, func(r *row, e *entry) bool {
		e.device, e.group, e.users = r.number(0, 10), r.addr(-4), r.number(-3, 10)
		e.unmapped = r.number(-2, 16)&loadedFlag == 0
		return true
	})
}

// parseSources reads mcfilter and mcfilter6: index, name, group, source, and the
// numbers of sockets that include and that exclude it.
func parseSources(lines [][]byte) ([]entry, error) {
	return parseRows(lines, func(r *row, e *entry) bool {
		e.device, e.group, e.source = r.number(0, 10), r.addr(-4), r.addr(-3)
		e.include, e.exclude = r.number(-2, 10), r.number(-1, 10)
		return true
	})
}

// parseMACs reads dev_mcast: index, name, users, whether one is 'ip maddr', and
// the address, which is missing on a device that has none.
func parseMACs(lines [][]byte) ([]entry, error) {
	return parseRows(lines, func(r *row, e *entry) bool {
		e.device = r.number(0, 10)
		if len(r.fields) == 4 {
			return false
		}
		e.users, e.mac = r.number(-3, 10), string(r.bytes(-1))
		return true
	})
}
