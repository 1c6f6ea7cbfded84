package daemon

import (
	"fmt"
	"net/netip"
	"os"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/regmap"
)

func (d *Daemon) serveStatus() error {
	control.GetStatus.Handle(d.server, func(*control.Session, control.None) (control.Status, error) { return d.Status(), nil })
	control.Groups.Handle(d.server, func(_ *control.Session, p control.GroupsParams, send func(control.Group) error) error {
		return d.Groups(p, send)
	})
	return nil
}

// Status describes the daemon. It does not wait for the operator's requests.
func (d *Daemon) Status() control.Status {
	status := control.Status{
		PID: os.Getpid(), Started: d.started,
		Device: d.cfg.Device.Absolute().String(), Netdev: d.cfg.Netdev, StateDir: d.cfg.StateDir, JoinsFile: d.cfg.JoinsFile,
		Joins: control.Joins{Operator: int(d.operator.count.Load()), File: int(d.file.count.Load()), Programs: d.programs.count()},
		Card:  d.cardStatus(),
	}
	for _, v := range d.listVLANs() {
		s := v.ifc.Status()
		if v.id == 0 {
			status.MAC = s.Link.HardwareAddr.String()
		}
		status.VLANs = append(status.VLANs, control.VLAN{
			VLAN: v.id, Up: s.Link.Up, MTU: s.Link.MTU, Addrs: append([]netip.Prefix{}, s.Link.Addrs...),
			IGMP: protocolStatus(s.IPv4), MLD: protocolStatus(s.IPv6),
		})
		d.queriers.describe(&status.VLANs[len(status.VLANs)-1])
	}
	return status
}

func (d *Daemon) cardStatus() control.Card {
	owner := d.card.Driver()
	p, usage := owner.Parameters(), owner.Usage()
	card := control.Card{
		Filter: control.FilterUnknown, Strict: d.cfg.Strict, DropOwnSource: d.cfg.DropOwnSource, WatchdogMS: d.cfg.Watchdog.Milliseconds(),
		Version: fmt.Sprintf("%d.%d", p.Version.Major, p.Version.Minor), DataWidth: p.DataWidth, IPv6: p.IPv6, GroupCounters: p.GroupCounters,
		Groups:     control.Load{Used: usage.Groups, Slots: p.GroupSlots},
		Sources:    control.Load{Used: usage.Sources, Slots: p.SourceSlots},
		MACs:       control.Load{Used: usage.MACs, Slots: p.MACSlots},
		Degraded:   control.Degraded{AnySource: usage.AnySourceGroups, Overflow: usage.OverflowGroups, MACs: usage.OverflowMACs},
		Recoveries: d.card.Recoveries(), Repairs: d.card.Repairs(),
	}
	if err := d.readCard(&card); err != nil {
		card.Fault = err.Error()
	}
	return card
}

func (d *Daemon) readCard(card *control.Card) error {
	if fault := d.card.Fault(); fault != nil {
		return fault
	}
	status, err := d.card.Driver().Status()
	if err != nil {
		return err
	}
	values, err := d.card.Driver().Counters()
	if err != nil {
		return err
	}
	card.Filter, card.Counters = control.FilterOf(status.Control, status.WatchdogOpen), map[string]uint64{}
	for _, counter := range regmap.Counters() {
		card.Counters[counter.String()] = values[counter]
	}
	return nil
}

func protocolStatus(s hostside.ProtocolStatus) control.Protocol {
	c := s.Counters
	p := control.Protocol{
		Level: s.Level.String(), Version: s.Version.String(), Configured: s.Configured.String(), FallbackUntil: s.FallbackUntil,
		Source: s.Source, Robustness: s.Robustness, QueryIntervalMS: s.QueryInterval.Milliseconds(), Groups: s.Groups,
		Sent: control.Messages(c.Sent), Received: control.Messages(c.Received), Ignored: c.Ignored,
		NoRouterAlert: c.NoRouterAlert, Suppressed: c.Suppressed, Deferred: c.Deferred, SourceOverflows: c.SourceOverflows, LinkBusy: c.LinkBusy,
	}
	if q := s.Querier; !q.Heard.IsZero() {
		p.Querier = &control.Querier{Addr: q.Addr, Version: q.Version.String(), Heard: q.Heard}
	}
	return p
}
