package driver

import "slices"

// noMAC marks an empty slot, and an own MAC that is not set.
var noMAC [6]byte

// macTable is the shadow of the MAC table. While any address waits for a
// slot, the owner keeps all-multicast on.
type macTable struct {
	w       *writer
	slots   [][6]byte
	waiting waitlist[[6]byte, struct{}]
}

func (t *macTable) add(mac [6]byte) {
	if !slices.Contains(t.slots, mac) && !t.waiting.has(mac) && !t.replace(noMAC, mac) {
		t.waiting.put(mac, struct{}{})
	}
}

func (t *macTable) remove(mac [6]byte) {
	if !t.waiting.remove(mac) && t.replace(mac, noMAC) {
		t.waiting.roomFreed()
	}
}

// promote gives empty slots to waiting addresses.
func (t *macTable) promote() {
	for slices.Contains(t.slots, noMAC) {
		next, ok := t.waiting.nextTurn()
		if !ok {
			return
		}
		t.replace(noMAC, next.key)
		t.waiting.remove(next.key)
	}
}

// replace reports whether a slot held old.
func (t *macTable) replace(old, mac [6]byte) bool {
	slot := slices.Index(t.slots, old)
	if slot >= 0 {
		t.slots[slot] = mac
		t.w.commit(MACTable, int32(slot), macEntry(mac), false)
	}
	return slot >= 0
}

func (t *macTable) used() (count int) {
	for _, mac := range t.slots {
		if mac != noMAC {
			count++
		}
	}
	return count
}
