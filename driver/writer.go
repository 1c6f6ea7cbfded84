package driver

import (
	"fmt"

	"example.com/mcnic/regmap"
)

// entry is a slot of any table, in the words of its window. An empty one is zero.
type entry struct {
	address address
	info    uint32
	handle  uint32
}

var entryValid = regmap.EntryInfo{Valid: true}.Encode()

func (e entry) valid() bool { return e.info&entryValid != 0 }

func groupEntry(key groupKey, f filter, handle uint16) entry {
	info := regmap.EntryInfo{VLAN: uint32(key.vlan), IPv6: key.ipv6, Exclude: f.exclude, Tag: uint32(f.tag), Valid: true}
	return entry{key.group, info.Encode(), uint32(handle)}
}

func sourceEntry(o occupant) entry {
	if !o.used {
		return entry{}
	}
	return entry{o.source, entryValid, uint32(o.handle)}
}

func macEntry(mac [6]byte) entry {
	if mac == noMAC {
		return entry{}
	}
	return entry{address: macAddress(mac), info: entryValid}
}

// writer makes the owner's posted writes. After an error it writes nothing
// more, so the shadow can go on to the wanted state whatever the bus does.
type writer struct {
	bus  Bus
	ipv6 bool
	err  error
	// staged is what each STAGE register is known to hold, by offset.
	staged [(regmap.StageHandleOffset-regmap.StageAddress0Offset)/4 + 1]stagedWord
}

type stagedWord struct {
	value uint32
	known bool
}

func (w *writer) write(offset, value uint32) {
	if w.err != nil {
		return
	}
	if err := w.bus.Write32(offset, value); err != nil {
		w.err = fmt.Errorf("write register %#x: %w", offset, err)
	}
}

func (w *writer) stage(offset, value uint32) {
	word := &w.staged[(offset-regmap.StageAddress0Offset)/4]
	if want := (stagedWord{value, true}); *word != want {
		*word = want
		w.write(offset, value)
	}
}

func (w *writer) forgetStaged() { clear(w.staged[:]) }

// commit puts e in a slot, staging only the words that matter and have changed.
func (w *writer) commit(table Table, slot int32, e entry, clearCounters bool) {
	if e.valid() {
		for i, word := range e.address[:table.addressWords(w.ipv6)] {
			w.stage(regmap.StageAddress0Offset+4*uint32(i), word)
		}
		if table == GroupTable {
			w.stage(regmap.StageInfoOffset, e.info&^entryValid)
		}
		if table != MACTable {
			w.stage(regmap.StageHandleOffset, e.handle)
		}
	}
	w.write(regmap.TableWriteOffset, regmap.TableWrite{
		Slot: uint32(slot), Table: uint32(table), ClearCounters: clearCounters, Valid: e.valid(),
	}.Encode())
}
