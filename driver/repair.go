package driver

import (
	"fmt"
	"net"

	"example.com/mcnic/regmap"
)

// Reprogram writes everything that is wanted into the core, with the filter
// off until the end. It is the way back from a reset or a bus error, and may
// be tried again and again while the card is away.
func (o *Owner) Reprogram() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.reprogram()
}

func (o *Owner) reprogram() error {
	if err := o.claim(); err != nil {
		return o.fail(err)
	}
	o.failure.Store(nil)
	t := o.tables
	for slot, source := range t.sources.slots {
		o.w.commit(SourceTable, int32(slot), sourceEntry(source), false)
	}
	for slot, group := range t.groups.slots {
		t.writeGroup(int32(slot), t.groupOf(group))
	}
	for slot, mac := range o.macs.slots {
		o.w.commit(MACTable, int32(slot), macEntry(mac), false)
	}
	for i := range t.bitmap.words {
		t.bitmap.writeWord(i)
	}
	o.updateControl()
	return o.confirm()
}

// checkPosition is where Check goes on. The overflow bitmap follows the tables.
type checkPosition struct {
	table Table
	next  int
}

// Check compares the control registers and the next few entries with the
// shadow; a word of the overflow bitmap counts as an entry. Successive calls
// go round everything, and one call goes round at most once.
//
// It describes each difference that it finds. It then does as Reprogram does,
// since there may be more. It also gives freed room to degraded groups that
// were still waiting for their turn.
func (o *Owner) Check(entries int) (differences []string, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.confirm(); err != nil {
		return nil, err
	}
	o.w.forgetStaged() // in case somebody else has written there
	if differences, err = o.compare(entries); err != nil {
		return nil, o.fail(err)
	}
	if len(differences) == 0 {
		o.tables.promote()
	}
	// A card that died or was reset meanwhile is that, and not a list of differences.
	if err := o.confirm(); err != nil {
		return nil, err
	}
	if len(differences) > 0 {
		err = o.reprogram()
	}
	return differences, err
}

func (o *Owner) compare(entries int) (differences []string, err error) {
	var settings [(regmap.WatchdogTimeoutOffset-regmap.ControlOffset)/4 + 1]uint32
	if err := o.readWords(regmap.ControlOffset, settings[:]); err != nil {
		return nil, err
	}
	for _, s := range o.settings() {
		if word := settings[(s.offset-regmap.ControlOffset)/4]; word != s.value {
			differences = append(differences, fmt.Sprintf("%s is %#x, not %#x", s.name, word, s.value))
		}
	}
	lengths := [tableCount + 1]int{tableCount: overflowWords}
	total := overflowWords
	for table := range Table(tableCount) {
		lengths[table] = o.parameters.slots(table)
		total += lengths[table]
	}
	for at, left := &o.nextCheck, min(entries, total); left > 0; {
		count := min(left, lengths[at.table]-at.next)
		found, err := o.compareRun(at.table, at.next, count)
		if err != nil {
			return nil, err
		}
		differences, left = append(differences, found...), left-count
		if at.next += count; at.next == lengths[at.table] {
			*at = checkPosition{table: (at.table + 1) % Table(len(lengths))}
		}
	}
	return differences, nil
}

func (o *Owner) compareRun(table Table, first, count int) (differences []string, err error) {
	if table == tableCount {
		return o.compareOverflow(first, count)
	}
	entries, err := o.readEntries(table, first, count)
	for i, found := range entries {
		if want := o.shadowEntry(table, first+i); found != want {
			differences = append(differences,
				fmt.Sprintf("%v table, slot %d holds %s, not %s", table, first+i, found.describe(table), want.describe(table)))
		}
	}
	return differences, err
}

func (o *Owner) compareOverflow(first, count int) (differences []string, err error) {
	words := make([]uint32, count)
	if err := o.readWords(overflowWordOffset(first), words); err != nil {
		return nil, err
	}
	for i, found := range words {
		if want := o.tables.bitmap.words[first+i]; found != want {
			differences = append(differences, fmt.Sprintf("overflow bitmap, word %d is %#x, not %#x", first+i, found, want))
		}
	}
	return differences, nil
}

func (o *Owner) shadowEntry(table Table, slot int) entry {
	switch table {
	case GroupTable:
		return o.tables.groupOf(o.tables.groups.slots[slot]).entry()
	case SourceTable:
		return sourceEntry(o.tables.sources.slots[slot])
	default:
		return macEntry(o.macs.slots[slot])
	}
}

func (e entry) describe(table Table) string {
	switch {
	case !e.valid():
		return "nothing"
	case table == MACTable:
		mac := e.address.mac()
		return net.HardwareAddr(mac[:]).String()
	case table == SourceTable:
		return fmt.Sprintf("%v (handle %d)", e.address.ip(!e.address.fitsIPv4()), e.handle)
	}
	key, f := e.group()
	mode := "include"
	if f.exclude {
		mode = "exclude"
	}
	return fmt.Sprintf("%v (%s, tag %d, handle %d)", key.unpacked(), mode, f.tag, e.handle)
}
