package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"example.com/mcnic/driver"
	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
)

// stepGroups is the most groups that are changed at once. It bounds the memory
// of a huge request, and how long it keeps others from the filter.
const stepGroups = 1 << 15

// A holder is a set of joins, and the owner that holds them in the host.
type holder struct {
	name  string
	set   joinset.Set
	owner *hostside.Owner
	count atomic.Int64 // set.Len(), for reading without changeMu
}

func (h *holder) commit(change *joinset.Change) {
	h.set.Commit(change)
	h.count.Store(int64(h.set.Len()))
}

// other returns the holder whose tags stand beside h's.
func (d *Daemon) other(h *holder) *holder {
	if h == &d.file {
		return &d.operator
	}
	return &d.file
}

// checkTags refuses a change that gives a group another tag than the other holder does.
func (d *Daemon) checkTags(h *holder, change *joinset.Change) error {
	other := d.other(h)
	if other.set.Len() == 0 {
		return nil
	}
	for state := range change.States() {
		if tag := other.set.Tag(state.VLAN, state.Group); state.Tag != 0 && tag != 0 && tag != state.Tag {
			return fmt.Errorf("%v cannot have tag %d, since the %s's join gives it tag %d and a frame carries only one; make them agree",
				driver.Key{Group: state.Group, VLAN: state.VLAN}, state.Tag, other.name, tag)
		}
	}
	return nil
}

// program carries a change out in the host and the card, all or nothing. It
// does not commit it. The caller holds changeMu.
func (d *Daemon) program(h *holder, change *joinset.Change) error {
	if err := d.programSteps(h, change); err != nil {
		return errors.Join(err, d.programSteps(h, change.Reversed()))
	}
	return nil
}

func (d *Daemon) programSteps(h *holder, change *joinset.Change) error {
	// A frame may be wanted for its MAC before and for its group after, or the
	// other way round. So MACs come first and go last.
	if err := d.card.ChangeMACs(h.name, change.JoinedMACs, nil); err != nil {
		return err
	}
	s := step{daemon: d, holder: h, tags: map[driver.Key]uint8{}, untags: map[driver.Key]uint8{}}
	s.memberships = make([]hostside.Membership, 0, min(change.Changed, stepGroups))
	for state := range change.States() {
		if err := s.add(state); err != nil {
			return err
		}
	}
	if err := s.flush(); err != nil {
		return err
	}
	return d.card.ChangeMACs(h.name, nil, change.LeftMACs)
}

// A step gathers the next part of a change.
type step struct {
	daemon      *Daemon
	holder      *holder
	vlan        uint16
	ifc         *hostside.Interface
	memberships []hostside.Membership
	// A tag comes before its group's first frame, and goes after the last.
	tags, untags map[driver.Key]uint8
}

func (s *step) add(state joinset.State) (err error) {
	if state.Group == joins.NeverAGroup {
		return nil
	}
	if s.ifc == nil || s.vlan != state.VLAN {
		if s.ifc, err = s.daemon.Interface(state.VLAN); err != nil {
			return err
		}
		s.vlan = state.VLAN
	}
	filter := hostside.Filter{Sources: state.Sources}
	if state.Exclude {
		filter.Mode = hostside.Exclude
	}
	s.memberships = append(s.memberships, hostside.Membership{Interface: s.ifc, Group: state.Group, Filter: filter})

	key := driver.Key{Group: state.Group, VLAN: state.VLAN}
	switch tag := cmp.Or(state.Tag, s.daemon.other(s.holder).set.Tag(key.VLAN, key.Group)); {
	case tag == s.daemon.card.Tag(key):
	case tag == 0:
		s.untags[key] = 0
	default:
		s.tags[key] = tag
	}
	if len(s.memberships) == stepGroups {
		return s.flush()
	}
	return nil
}

func (s *step) flush() error {
	s.daemon.card.SetTags(s.tags)
	err := s.holder.owner.Set(s.memberships...)
	if err == nil {
		s.daemon.card.SetTags(s.untags)
	}
	s.memberships = s.memberships[:0]
	clear(s.tags)
	clear(s.untags)
	return err
}
