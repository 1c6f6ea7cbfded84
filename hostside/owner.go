package hostside

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"example.com/mcnic/hostside/internal/engine"
	"example.com/mcnic/hostside/internal/filter"
)

// MaxBatch is the most memberships that one call of [Owner.Set] may name.
const MaxBatch = 1 << 20

// A Membership is an owner's filter for one group on one interface.
type Membership struct {
	Interface *Interface
	Group     netip.Addr
	Filter    Filter
}

// An Owner holds memberships: it is the "socket" of RFC 3376 §2. A group stays
// joined for as long as any owner holds it. There is no limit on an owner's
// groups or sources.
//
// When a method returns nil, the Link's filter has been changed and the report
// is on its way. When it returns an error, nothing has changed.
type Owner struct {
	host   *Host
	id     *engine.Owner
	closed bool // guarded by host.changeMu
}

// NewOwner returns an owner with no memberships. Its name appears in
// [GroupStatus], and need not be unique.
func (h *Host) NewOwner(name string) *Owner {
	return &Owner{host: h, id: &engine.Owner{Name: name}}
}

// NewExternalOwner returns an owner that stands for another IP stack at the same
// address, such as the kernel's, which reports its memberships itself.
//
// They count in the Link's filter, but the host does not report a group that
// only external owners hold, except in answer to a querier on the same interface.
// No message of the host's withdraws what they hold, and when they withdraw
// something, the host reports that group again if it holds it too. They may hold
// a source-specific group in any mode, at any Level.
//
// [Config.RefreshExternal] and [Interface.ExternalSent] keep the two stacks from
// undoing each other's newest joins.
func (h *Host) NewExternalOwner(name string) *Owner {
	return &Owner{host: h, id: &engine.Owner{Name: name, External: true}}
}

// Set replaces the owner's filter for each of the groups, all or nothing: it is
// IPMulticastListen of RFC 3376 §2. The zero Filter leaves a group, whether or
// not it was joined. If a group is named twice, the last filter counts. A bad
// entry is reported as a [*MembershipError].
func (o *Owner) Set(memberships ...Membership) error {
	if len(memberships) > MaxBatch {
		return fmt.Errorf("%w: %d memberships in one request; split it into batches of at most %d",
			ErrLimit, len(memberships), MaxBatch)
	}
	if slices.ContainsFunc(memberships, o.mayWithdraw) {
		o.refreshExternal()
	}
	o.host.changeMu.Lock()
	defer o.host.changeMu.Unlock()
	if err := o.checkOpen(); err != nil {
		return err
	}
	var b batch
	for i, m := range memberships {
		f, err := o.check(m)
		if err != nil {
			return &MembershipError{Index: i, Group: m.Group, Err: err}
		}
		b.add(m.Interface, canonical(m.Group), f, len(memberships)-i)
	}
	return b.apply(o.id)
}

// Join joins a group for any source.
func (o *Owner) Join(ifc *Interface, group netip.Addr) error {
	return o.edit(Membership{ifc, group, Filter{Mode: Exclude}}, func(old, _ *filter.Filter) (*filter.Filter, error) {
		if old != nil {
			return nil, ErrJoined
		}
		return filter.Any, nil
	})
}

// Leave leaves a group, whatever its filter.
func (o *Owner) Leave(ifc *Interface, group netip.Addr) error {
	o.refreshExternal()
	return o.edit(Membership{ifc, group, Filter{}}, func(old, _ *filter.Filter) (*filter.Filter, error) {
		if old == nil {
			return nil, ErrNotJoined
		}
		return nil, nil
	})
}

// JoinSource joins a group for one source, or for one more.
func (o *Owner) JoinSource(ifc *Interface, group, source netip.Addr) error {
	return o.editSource(ifc, group, source, Include, true)
}

// LeaveSource undoes one JoinSource. Leaving the last source leaves the group.
func (o *Owner) LeaveSource(ifc *Interface, group, source netip.Addr) error {
	return o.editSource(ifc, group, source, Include, false)
}

// Block excludes a source from a group that was joined for any source.
func (o *Owner) Block(ifc *Interface, group, source netip.Addr) error {
	return o.editSource(ifc, group, source, Exclude, true)
}

// Unblock undoes one Block.
func (o *Owner) Unblock(ifc *Interface, group, source netip.Addr) error {
	return o.editSource(ifc, group, source, Exclude, false)
}

// editSource lists or unlists one source, with the errors of RFC 3678 §4.1.3.
func (o *Owner) editSource(ifc *Interface, group, source netip.Addr, mode Mode, list bool) error {
	if list == (mode == Exclude) {
		o.refreshExternal()
	}
	m := Membership{ifc, group, Filter{Mode: mode, Sources: []netip.Addr{source}}}
	return o.edit(m, func(old, checked *filter.Filter) (*filter.Filter, error) {
		source := checked.Sources()[0]
		switch {
		case old == nil && (mode == Exclude || !list):
			return nil, ErrNotJoined
		case old.Excludes() != (mode == Exclude):
			return nil, fmt.Errorf("%w; leave the group first, or set its whole filter", ErrMode)
		case list && old.Lists(source):
			return nil, fmt.Errorf("source %v: %w", source, ErrJoined)
		case list:
			return old.With(source), nil
		case !old.Lists(source):
			return nil, fmt.Errorf("source %v: %w", source, ErrNotJoined)
		}
		return old.Without(source), nil
	})
}

// edit checks m, then replaces the owner's filter for m's group with what
// change makes of it and of m's.
func (o *Owner) edit(m Membership, change func(old, checked *filter.Filter) (*filter.Filter, error)) error {
	o.host.changeMu.Lock()
	defer o.host.changeMu.Unlock()
	if err := o.checkOpen(); err != nil {
		return err
	}
	group := canonical(m.Group)
	f, err := o.check(m)
	if err == nil {
		f, err = change(o.filter(m.Interface, group), f)
	}
	if err != nil {
		return &MembershipError{Group: m.Group, Err: err}
	}
	var b batch
	b.add(m.Interface, group, f, 1)
	return b.apply(o.id)
}

// Filter returns the owner's own filter for a group: zero if it is not joined.
func (o *Owner) Filter(ifc *Interface, group netip.Addr) Filter {
	if ifc == nil {
		return Filter{}
	}
	return copyFilter(o.filter(ifc, canonical(group)))
}

func (o *Owner) filter(ifc *Interface, group netip.Addr) *filter.Filter {
	ifc.mu.RLock()
	defer ifc.mu.RUnlock()
	if ifc.stopped {
		return nil
	}
	return ifc.engineFor(group).Lookup(group).FilterOf(o.id)
}

// admits reports whether the owner wants the group's datagrams from source.
func (o *Owner) admits(ifc *Interface, group, source netip.Addr) bool {
	return o.filter(ifc, group).Admits(source)
}

// Memberships returns what the owner holds, by interface and then by address.
func (o *Owner) Memberships() []Membership {
	var all []Membership
	for _, ifc := range o.host.Interfaces() {
		first := len(all)
		inChunks(ifc.mu.RLocker(), ifc.groupsOf(o.id), func(g **engine.Group) {
			if f := (*g).FilterOf(o.id); f != nil {
				all = append(all, Membership{ifc, (*g).Addr(), copyFilter(f)})
			}
		})
		slices.SortFunc(all[first:], func(a, b Membership) int { return a.Group.Compare(b.Group) })
	}
	return all
}

// Close ends the owner's memberships. They end even if a Link fails to change
// its filter, which is then the error. Closing again does nothing.
func (o *Owner) Close() error {
	if slices.ContainsFunc(o.host.Interfaces(), o.holdsAny) {
		o.refreshExternal()
	}
	o.host.changeMu.Lock()
	defer o.host.changeMu.Unlock()
	o.closed = true
	var errs []error
	for _, ifc := range o.host.Interfaces() {
		if !ifc.closing {
			errs = append(errs, ifc.release(o.id))
		}
	}
	return errors.Join(errs...)
}
