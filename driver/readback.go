package driver

import (
	"errors"
	"slices"

	"example.com/mcnic/regmap"
)

// Table names one of the core's tables.
type Table uint8

// The tables.
const (
	GroupTable  Table = regmap.TableGroup
	SourceTable Table = regmap.TableSource
	MACTable    Table = regmap.TableMAC

	tableCount = 3
)

// String returns "group", "source" or "mac".
func (t Table) String() string { return enumName(t, "group", "source", "mac") }

// addressWords returns how many words of an address the table stores.
func (t Table) addressWords(ipv6 bool) int {
	if t == MACTable {
		return 2
	}
	return addressWords(ipv6)
}

const entryWords = regmap.GroupTableStride / 4

// slots returns the length of a table's window, in entries.
func (p Parameters) slots(table Table) int {
	return [...]int{GroupTable: p.GroupSlots + stashSlots, SourceTable: p.SourceSlots + stashSlots, MACTable: p.MACSlots}[table]
}

func (p Parameters) entryOffset(table Table, slot int) uint32 {
	start := [...]uint32{
		GroupTable:  regmap.GroupTableBank * p.BankSize,
		SourceTable: regmap.SourceTableBank * p.BankSize,
		MACTable:    regmap.MACTableOffset,
	}[table]
	return start + 4*entryWords*uint32(slot)
}

// decodeEntry keeps only the bits that mean something in the table.
func (p Parameters) decodeEntry(table Table, words []uint32) entry {
	info := regmap.DecodeEntryInfo(words[regmap.EntryInfoOffset/4])
	if !info.Valid {
		return entry{}
	}
	e := entry{info: entryValid}
	copy(e.address[:table.addressWords(p.IPv6)], words)
	if table != MACTable {
		e.handle = regmap.DecodeEntryHandle(words[regmap.EntryHandleOffset/4]).Handle
	}
	if table == GroupTable {
		e.info = info.Encode()
	}
	return e
}

// readEntries reads slots from first.
func (c *Card) readEntries(table Table, first, count int) ([]entry, error) {
	words := make([]uint32, count*entryWords)
	if err := c.readEntryWords(c.parameters.entryOffset(table, first), words); err != nil {
		return nil, err
	}
	entries := make([]entry, count)
	for i := range entries {
		entries[i] = c.parameters.decodeEntry(table, words[i*entryWords:])
	}
	return entries, nil
}

// readEntryWords skips the body of an empty slot where each read is paid for singly.
func (c *Card) readEntryWords(offset uint32, words []uint32) error {
	if err := readBurst(c.bus, offset, words); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	for slot := range slices.Chunk(words, entryWords) {
		info, err := c.read(offset + regmap.EntryInfoOffset)
		if err == nil && info&entryValid != 0 {
			err = c.readWords(offset, slot[:regmap.EntryHandleOffset/4+1])
		}
		if err != nil {
			return err
		}
		offset += 4 * entryWords
	}
	return nil
}

// snapshot is everything that the tables hold.
type snapshot struct {
	entries  [tableCount][]entry
	overflow [overflowWords]uint32
	epoch    uint32
	changing bool
}

// readSnapshot tries a few times to read the tables between two writes. If the
// owner never pauses that long, it settles for entries that are each whole.
func (c *Card) readSnapshot() (*snapshot, error) {
	const tries = 3
	var earlier *snapshot
	for try := 1; ; try++ {
		s, err := c.readOnce()
		if err != nil || !s.changing {
			return s, err
		}
		if try == tries {
			return s, c.rereadChanged(s, earlier)
		}
		earlier = s
	}
}

func (c *Card) readOnce() (s *snapshot, err error) {
	s = new(snapshot)
	if s.epoch, err = c.readAny(regmap.TableEpochOffset); err != nil {
		return nil, err
	}
	for table := range Table(tableCount) {
		if s.entries[table], err = c.readEntries(table, 0, c.parameters.slots(table)); err != nil {
			return nil, err
		}
	}
	if err := c.readWords(regmap.OverflowOffset, s.overflow[:]); err != nil {
		return nil, err
	}
	epoch, err := c.readAny(regmap.TableEpochOffset)
	if err != nil {
		return nil, err
	}
	s.changing = epoch != s.epoch
	return s, c.checkIdentity()
}

// rereadChanged reads each slot that differs from earlier until it reads the
// same twice running. One that never does is left out, not shown torn.
func (c *Card) rereadChanged(s, earlier *snapshot) error {
	for table, entries := range s.entries {
		for slot := range entries {
			previous := earlier.entries[table][slot]
			for try := 0; entries[slot] != previous; try++ {
				if try == attempts {
					entries[slot] = entry{}
					break
				}
				again, err := c.readEntries(Table(table), slot, 1)
				if err != nil {
					return err
				}
				previous, entries[slot] = entries[slot], again[0]
			}
		}
	}
	return c.checkIdentity()
}
