package hostside

import (
	"fmt"
	"net/netip"

	"example.com/mcnic/hostside/internal/filter"
	"example.com/mcnic/hostside/internal/wire"
)

// A MembershipError says which membership was refused, and why.
type MembershipError struct {
	Index int // among the arguments of Owner.Set
	Group netip.Addr
	Err   error
}

func (e *MembershipError) Error() string {
	return fmt.Sprintf("group %v: %v", e.Group.WithZone(""), e.Err)
}

// Unwrap returns the cause.
func (e *MembershipError) Unwrap() error { return e.Err }

func (o *Owner) checkOpen() error {
	switch {
	case o.host.closed:
		return fmt.Errorf("host %w", ErrClosed)
	case o.closed:
		return fmt.Errorf("owner %q %w", o.id.Name, ErrClosed)
	}
	return nil
}

// check validates m and returns its filter. The caller holds changeMu.
func (o *Owner) check(m Membership) (*filter.Filter, error) {
	ifc, group := m.Interface, canonical(m.Group)
	switch {
	case ifc == nil || ifc.host != o.host:
		return nil, fmt.Errorf("%w: name an interface of this host", ErrInvalid)
	case ifc.closing:
		return nil, fmt.Errorf("interface %q %w", ifc.Name(), ErrClosed)
	case !group.IsMulticast():
		return nil, fmt.Errorf("%w: not a multicast address; groups are in 224.0.0.0/4 and ff00::/8", ErrInvalid)
	case m.Filter.Mode > Exclude:
		return nil, fmt.Errorf("%w: filter mode %d; use Include or Exclude", ErrInvalid, m.Filter.Mode)
	}
	f, err := checkSources(group, m.Filter)
	if err != nil || f == nil || o.id.External {
		return f, err
	}
	switch level := ifc.level(group); {
	case group == wire.BaseGroup:
		return nil, fmt.Errorf("%w: this address is never a group (RFC 1112 §4); groups start at 224.0.0.1", ErrInvalid)
	case level == Level0 || level == Level1:
		return nil, fmt.Errorf("%w: %q is at level %v; joining needs level 2", ErrLevel, ifc.Name(), level)
	case level == Level2L && !isLinkScoped(group):
		return nil, fmt.Errorf("%w: %q is at level 2L; a group beyond the link needs level 2", ErrLevel, ifc.Name())
	case f.Excludes() && o.host.isSSM(group):
		return nil, fmt.Errorf("%w; join it as SOURCE@%v", ErrSourceRequired, group)
	}
	return f, nil
}

func checkSources(group netip.Addr, f Filter) (*filter.Filter, error) {
	sources := make([]netip.Addr, len(f.Sources))
	for i, source := range f.Sources {
		source = canonical(source)
		switch {
		case !source.IsValid() || source.IsMulticast() || source.IsUnspecified() || source == wire.Broadcast:
			return nil, fmt.Errorf("%w: source %v; use the sender's unicast address", ErrInvalid, source)
		case source.Is4() != group.Is4():
			return nil, fmt.Errorf("%w: source %v; use one of the group's IP version", ErrInvalid, source)
		}
		sources[i] = source
	}
	return filter.New(f.Mode == Exclude, sources), nil
}

// isLinkScoped reports whether no router forwards group.
func isLinkScoped(group netip.Addr) bool {
	return group.IsLinkLocalMulticast() || group.IsInterfaceLocalMulticast()
}
