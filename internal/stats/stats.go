// Package stats gathers every counter of a card and its daemon, by name.
package stats

import (
	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/regmap"
)

// A Counter is a count of the daemon's, with what it counts.
type Counter struct {
	Name, Help string
	Value      uint64
}

// OfDaemon returns the counters that the daemon keeps about its card.
func OfDaemon(card control.Card) []Counter {
	return []Counter{
		{"recoveries", "Times that the card was programmed again after it had reset or vanished.", card.Recoveries},
		{"repairs", "Differences that the background check found in the card and put right.", card.Repairs},
	}
}

// OfProtocol returns the counters of IGMP or MLD on one VLAN, but for those by reason.
func OfProtocol(p control.Protocol) []Counter {
	counters := []Counter{
		{"queries_received", "Well-formed queries received.", p.Received.Queries},
		{"reports_received", "Well-formed reports received.", p.Received.Reports},
		{"leaves_received", "Well-formed Leave and Done messages received.", p.Received.Leaves},
		{"queries_sent", "Queries sent.", p.Sent.Queries},
		{"reports_sent", "Reports sent.", p.Sent.Reports},
		{"leaves_sent", "Leave and Done messages sent.", p.Sent.Leaves},
		{"no_router_alert", "Queries accepted without Router Alert.", p.NoRouterAlert},
		{"suppressed", "Reports not sent because another host's was heard.", p.Suppressed},
		{"deferred", "Queries whose answer was put off because they came too fast.", p.Deferred},
		{"source_overflows", "Queries answered for the whole group because of too many sources.", p.SourceOverflows},
		{"link_busy", "Times that the transmit mailbox did not take a whole batch.", p.LinkBusy},
	}
	if r := p.Router; r != nil {
		counters = append(counters,
			Counter{"querier_general_queries", "General queries of our querier.", r.GeneralQueries},
			Counter{"querier_specific_queries", "Specific queries of our querier.", r.SpecificQueries},
			Counter{"querier_refused_groups", "Groups that did not fit in our querier's table.", r.RefusedGroups},
			Counter{"querier_refused_sources", "Sources that did not fit in our querier's table.", r.RefusedSources},
			Counter{"querier_version_mismatches", "Queries of another version than our querier's.", r.VersionMismatches})
	}
	return counters
}

// Protocols returns a VLAN's IGMP and MLD with their names.
func Protocols(v control.VLAN) []NamedProtocol {
	return []NamedProtocol{{"igmp", v.IGMP}, {"mld", v.MLD}}
}

// A NamedProtocol is "igmp" or "mld".
type NamedProtocol struct {
	Name string
	control.Protocol
}

// Stats are all the counters at one time.
type Stats struct {
	Device string `json:"device"`
	// Counters are the core's. They are absent while Fault says why.
	Counters map[string]uint64 `json:"counters,omitempty"`
	Fault    string            `json:"fault,omitempty"`
	// Daemon and Protocols are absent without a daemon.
	Daemon    map[string]uint64 `json:"daemon,omitempty"`
	Protocols []ProtocolStats   `json:"protocols,omitempty"`
}

// ProtocolStats are the counters of IGMP or MLD on one VLAN.
type ProtocolStats struct {
	VLAN     uint16            `json:"vlan"`
	Protocol string            `json:"protocol"`
	Counters map[string]uint64 `json:"counters"`
}

// Read takes the counters from the site's daemon, or else from its card.
func Read(s *site.Site) (Stats, error) {
	if s.Status == nil {
		if s.CardErr != nil {
			return Stats{}, s.CardErr
		}
		_, counters, err := ReadCard(s.Card)
		return Stats{Device: s.Name, Counters: counters}, err
	}
	card := s.Status.Card
	stats := Stats{Device: s.Status.Device, Counters: card.Counters, Fault: card.Fault, Daemon: byName(OfDaemon(card))}
	for _, v := range s.Status.VLANs {
		for _, p := range Protocols(v) {
			counters := byName(OfProtocol(p.Protocol))
			for reason, count := range p.Ignored {
				counters["ignored_"+reason] = count
			}
			if p.Router != nil {
				for reason, count := range p.Router.Ignored {
					counters["querier_ignored_"+reason] = count
				}
			}
			stats.Protocols = append(stats.Protocols, ProtocolStats{v.VLAN, p.Name, counters})
		}
	}
	return stats, nil
}

func byName(counters []Counter) map[string]uint64 {
	named := map[string]uint64{}
	for _, c := range counters {
		named[c.Name] = c.Value
	}
	return named
}

// ReadCard reads the core's status, and its counters by name.
func ReadCard(card *driver.Card) (driver.Status, map[string]uint64, error) {
	status, err := card.Status()
	if err != nil {
		return status, nil, err
	}
	values, err := card.Counters()
	if err != nil {
		return status, nil, err
	}
	named := map[string]uint64{}
	for _, c := range regmap.Counters() {
		named[c.String()] = values[c]
	}
	return status, named, nil
}

// Growth is how much a counter has grown, or its value if it was cleared meanwhile.
func Growth(before, after uint64) uint64 {
	if after < before {
		return after
	}
	return after - before
}
