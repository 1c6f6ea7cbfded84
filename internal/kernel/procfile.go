package kernel

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"sort"
)

const (
	// maxRecord exceeds the longest record of any table.
	maxRecord = 160
	// noChunk marks a line that may belong to either of two chunks.
	noChunk = -1
)

var pageSize = os.Getpagesize()

// A procFile is one of the kernel's lists in /proc/net.
//
// The kernel gives it a page at a time, and for each page walks to the next
// position by counting. So a chunk is a true stretch of the list, but if an
// earlier entry is removed between two chunks, an entry at the seam is skipped.
// Each reading therefore puts its seams elsewhere, and an entry is only known to
// be absent when the stretches of one reading span the seams of the one before.
type procFile struct {
	name  string
	read  func(b []byte, offset int64) (int, error) // a single pread; nil if the kernel has no such list
	parse func(lines [][]byte) ([]entry, error)
	pick  func(n int) int // a random number below n, which places the first seam

	text, spare []byte
	entries     []entry // of text; the last is the zero entry, which stands for the end
	// whole is true if no entry can be missing from both this reading and the last.
	whole bool
	// complete is true if text alone lacks no entry. Only then does the same text
	// again prove anything, since two readings can be torn at the same place.
	complete bool
}

// refresh reads the list again, and reports whether it may have news.
func (f *procFile) refresh() (changed bool, err error) {
	text, chunkAt, err := f.readText()
	same := err == nil && bytes.Equal(text, f.text)
	if same && f.complete {
		return false, nil
	}
	f.whole, f.complete = false, false
	var entries []entry
	if err == nil {
		entries, err = f.parseText(text, chunkAt)
	}
	if err != nil {
		return true, fmt.Errorf("/proc/net/%s: %w", f.name, err)
	}
	f.whole = oneChunk(entries) || spans(entries, f.entries)
	f.complete = oneChunk(entries) || same && f.whole
	f.text, f.spare, f.entries = text, f.text, entries
	return true, nil
}

// readText returns the text, and a function that tells an offset's chunk.
func (f *procFile) readText() (text []byte, chunkAt func(offset int) int, err error) {
	text = f.spare[:0]
	size := 2 * pageSize
	if len(f.text) >= pageSize-maxRecord {
		size = pageSize/8 + f.pick(pageSize*3/4)
	}
	var ends []int // of the chunks that stopped before the list did
	cut := -1      // where a read stopped within a record, whose rest the next one gives
	for stopped := false; f.read != nil; size = 2 * pageSize {
		text = slices.Grow(text, size)
		n, err := f.read(text[len(text):][:size], int64(len(text)))
		if err != nil {
			return nil, nil, err
		}
		if stopped || n > 0 && len(text) > 0 {
			ends = append(ends, len(text))
		}
		if n == 0 {
			break
		}
		text = text[:len(text)+n]
		if stopped = n == size || n >= pageSize-maxRecord; n == size {
			cut = len(text)
		}
	}
	f.spare = text
	return text, func(offset int) int {
		if cut >= 0 && offset >= cut && offset < cut+maxRecord {
			return noChunk
		}
		return sort.SearchInts(ends, offset+1)
	}, nil
}

func (f *procFile) parseText(text []byte, chunkAt func(int) int) ([]entry, error) {
	if len(text) > 0 && text[len(text)-1] != '\n' {
		return nil, io.ErrUnexpectedEOF
	}
	lines := slices.Collect(bytes.Lines(text))
	entries, err := f.parse(lines)
	if err != nil {
		return nil, err
	}
	entries = append(entries, entry{line: len(lines)})
	offset, line := 0, 0
	for i := range entries {
		for ; line < entries[i].line; line++ {
			offset += len(lines[line])
		}
		entries[i].chunk = chunkAt(offset)
	}
	return entries, nil
}

// spans reports whether the two sides of every seam in other lie, in that order,
// within one chunk of reading.
func spans(reading, other []entry) bool {
	var place map[entryKey]int
	for i := 1; i < len(other); i++ {
		if sameChunk(other[i-1], other[i]) {
			continue
		}
		if place == nil {
			place = make(map[entryKey]int, len(reading))
			for j, e := range reading {
				place[e.entryKey] = j
			}
		}
		before, found := place[other[i-1].entryKey]
		after, alsoFound := place[other[i].entryKey]
		if !found || !alsoFound || before > after || !sameChunk(reading[before], reading[after]) {
			return false
		}
	}
	return len(other) > 0
}

func oneChunk(entries []entry) bool { return sameChunk(entries[0], entries[len(entries)-1]) }

func sameChunk(a, b entry) bool { return a.chunk == b.chunk && a.chunk != noChunk }
