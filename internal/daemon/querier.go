package daemon

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/querier"
	"example.com/mcnic/internal/control"
)

// queriers holds one querier for each of Config.Queriers on each VLAN in use.
type queriers struct {
	mu     sync.Mutex
	byVLAN map[uint16][]*querier.Querier
}

// startQueriers comes after the joins, so that the first query is answered in full.
func (d *Daemon) startQueriers() error {
	control.Listeners.Handle(d.server, func(_ *control.Session, p control.ListenersParams, send func(control.Listener) error) error {
		return d.Listeners(p, send)
	})
	d.vlans.mu.Lock()
	defer d.vlans.mu.Unlock()
	d.vlans.onNew = append(d.vlans.onNew, func(id uint16, ifc *hostside.Interface) {
		if err := d.startQueriersOn(id, ifc); err != nil {
			d.log.Error("a VLAN has no querier", "vlan", id, "cause", err)
		}
	})
	for _, id := range slices.Sorted(maps.Keys(d.vlans.byID)) {
		if err := d.startQueriersOn(id, d.vlans.byID[id].ifc); err != nil {
			return err
		}
	}
	return nil
}

func (d *Daemon) startQueriersOn(vlan uint16, ifc *hostside.Interface) error {
	for _, cfg := range d.cfg.Queriers {
		cfg.Logger = d.log
		q, err := querier.Start(ifc, cfg)
		if err != nil {
			return err
		}
		d.queriers.add(vlan, q)
	}
	return nil
}

func (qs *queriers) add(vlan uint16, q *querier.Querier) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if qs.byVLAN == nil {
		qs.byVLAN = map[uint16][]*querier.Querier{}
	}
	qs.byVLAN[vlan] = append(qs.byVLAN[vlan], q)
}

func (qs *queriers) on(vlan uint16) []*querier.Querier {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	return qs.byVLAN[vlan]
}

// close comes after the host's, or else leaving the routers' groups would break
// the silence of a stop.
func (qs *queriers) close() error {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	var errs []error
	for _, q := range slices.Concat(slices.Collect(maps.Values(qs.byVLAN))...) {
		errs = append(errs, q.Close())
	}
	return errors.Join(errs...)
}

// describe adds the state of a VLAN's queriers to its status.
func (qs *queriers) describe(v *control.VLAN) {
	for _, q := range qs.on(v.VLAN) {
		s, protocol := q.Status(), &v.IGMP
		if s.Version >= hostside.MLDv1 {
			protocol = &v.MLD
		}
		c := s.Counters
		protocol.Router = &control.Router{
			Role: s.Election.Role.String(), Elected: s.Election.Addr, TakeOver: s.TakeOver, Version: s.Version.String(),
			Robustness: s.Robustness, QueryIntervalMS: s.QueryInterval.Milliseconds(), MembershipIntervalMS: s.MembershipInterval.Milliseconds(),
			Groups: control.Load{Used: s.Groups, Slots: s.MaxGroups}, Sources: control.Load{Used: s.Sources, Slots: s.MaxSources},
			GeneralQueries: c.GeneralQueries, SpecificQueries: c.SpecificQueries,
			RefusedGroups: c.RefusedGroups, RefusedSources: c.RefusedSources, VersionMismatches: c.VersionMismatches, Ignored: c.Ignored,
		}
	}
}

// Listeners sends the network's groups that p selects. It holds no lock while it sends.
func (d *Daemon) Listeners(p control.ListenersParams, send func(control.Listener) error) error {
	if len(d.cfg.Queriers) == 0 {
		return control.Errorf(control.CodeUnavailable,
			"only a querier learns the network's groups, and the daemon runs none; start it with --querier, or see its own groups with 'mcnic groups'")
	}
	for _, v := range d.listVLANs() {
		if p.VLAN != nil && *p.VLAN != v.id {
			continue
		}
		for _, q := range d.queriers.on(v.id) {
			for g := range q.Groups() {
				if !within(p.Within, g.Addr) {
					continue
				}
				if err := send(listener(v.id, g)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// within reports whether group is in one of the ranges, or there are none.
func within(ranges []netip.Prefix, group netip.Addr) bool {
	return len(ranges) == 0 || slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(group) })
}

func listener(vlan uint16, g querier.Group) control.Listener {
	requested := make([]control.RequestedSource, len(g.Requested))
	for i, s := range g.Requested {
		requested[i] = control.RequestedSource{Source: s.Addr, Expires: s.Expires}
	}
	return control.Listener{
		Group: g.Addr, VLAN: vlan, Mode: g.Filter.Mode.String(), Sources: append([]netip.Addr{}, g.Filter.Sources...), Requested: requested,
		Version: g.Version.String(), LastReporter: g.LastReporter, LastReport: g.LastReport, Expires: g.Expires,
	}
}
