package daemon

import (
	"fmt"
	"strings"

	"example.com/mcnic/internal/joinset"
)

// notesOn returns what the operator should know of a change that has been made.
func (d *Daemon) notesOn(change *joinset.Change, joined bool) (notes []string) {
	for _, missed := range change.Missed {
		notes = append(notes, describeMiss(missed)+d.otherwiseHeld(missed))
	}
	if joined && change.Changed > 0 && d.card.Full() {
		notes = append(notes, "a table is full: nothing is lost, but unwanted frames pass; see 'mcnic groups --degraded'")
	}
	return notes
}

func describeMiss(m joinset.Miss) string {
	switch m.Count {
	case m.Leave.Count():
		return fmt.Sprintf("%v was not joined", m.Leave)
	case 1:
		return fmt.Sprintf("%v of %v was not joined", m.First, m.Leave)
	}
	return fmt.Sprintf("%v and %d more of %v were not joined", m.First, m.Count-1, m.Leave)
}

// otherwiseHeld says what a leave that found nothing may have meant.
func (d *Daemon) otherwiseHeld(missed joinset.Miss) string {
	if missed.Leave.IsMAC() {
		return ""
	}
	group, vlans := missed.First, d.listVLANs()
	var near []string
	for _, v := range vlans {
		for _, j := range d.operator.set.Of(v.id, group) {
			if len(near) < 3 {
				near = append(near, fmt.Sprintf("%q", j))
			}
		}
	}
	if len(near) > 0 {
		return fmt.Sprintf("; a leave repeats its join, and %v is joined as %s", group, strings.Join(near, " and "))
	}
	for _, v := range vlans {
		if status, held := v.ifc.Group(group); held && v.id == missed.Leave.VLAN {
			return fmt.Sprintf(" by 'mcnic join'; %v is held by: %s", group, strings.Join(status.Owners, ", "))
		}
	}
	return ""
}
