package metrics

import (
	"errors"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/stats"
	"example.com/mcnic/regmap"
)

// A Source is a running daemon.
type Source interface {
	Status() control.Status
	Groups(control.GroupsParams, func(control.Group) error) error
}

// collector reads its source at each scrape, and keeps nothing.
type collector struct {
	source    Source
	maxGroups int
}

// Describe sends nothing: which series there are depends on the scrape.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, status := &scrape{out, map[string]*prometheus.Desc{}}, c.source.Status()
	s.card(status)
	for _, v := range status.VLANs {
		vlan := strconv.Itoa(int(v.VLAN))
		s.gauge("link_up", "Whether the VLAN's link is up.", one(v.Up), "vlan", vlan)
		for _, p := range stats.Protocols(v) {
			s.protocol(p.Protocol, "vlan", vlan, "protocol", p.Name)
		}
	}
	// An absent card counts 0, which a rate would take for a reset.
	if c.maxGroups > 0 && status.Card.Fault == "" {
		s.groups(c.source, c.maxGroups, status.Card.Groups.Used)
	}
}

// A scrape sends series. Their labels are given as names and values in turn.
type scrape struct {
	out          chan<- prometheus.Metric
	descriptions map[string]*prometheus.Desc
}

func (s *scrape) send(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	var names, values []string
	for i := 0; i+1 < len(labels); i += 2 {
		// A path need not be UTF-8, and a label must be.
		names, values = append(names, labels[i]), append(values, string([]rune(labels[i+1])))
	}
	if s.descriptions[name] == nil {
		s.descriptions[name] = prometheus.NewDesc("mcnic_"+name, help, names, nil)
	}
	metric, err := prometheus.NewConstMetric(s.descriptions[name], kind, value, values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(s.descriptions[name], err)
	}
	s.out <- metric
}

func (s *scrape) gauge(name, help string, value float64, labels ...string) {
	s.send(prometheus.GaugeValue, name, help, value, labels)
}

func (s *scrape) counter(name, help string, value uint64, labels ...string) {
	s.send(prometheus.CounterValue, name+"_total", help, float64(value), labels)
}

func one(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (s *scrape) card(status control.Status) {
	card := status.Card
	s.gauge("card_info", "The card that the daemon owns.", 1, "device", status.Device, "netdev", status.Netdev, "version", card.Version)
	s.gauge("card_up", "Whether the card answers.", one(card.Fault == ""))
	for _, state := range []string{
		control.FilterOn, control.FilterOff, control.FilterPromiscuous, control.FilterAllMulticast, control.FilterWatchdog, control.FilterUnknown,
	} {
		s.gauge("filter_state", "1 for the state that the filter is in.", one(card.Filter == state), "state", state)
	}
	for table, load := range map[string]control.Load{"group": card.Groups, "source": card.Sources, "mac": card.MACs} {
		s.gauge("table_entries", "Slots in use.", float64(load.Used), "table", table)
		s.gauge("table_slots", "Slots in the table, the stash aside.", float64(load.Slots), "table", table)
	}
	for kind, count := range map[string]int{"any_source": card.Degraded.AnySource, "overflow": card.Degraded.Overflow, "mac": card.Degraded.MACs} {
		s.gauge("degraded_entries", "Joins that pass more than was asked for, for lack of room.", float64(count), "kind", kind)
	}
	for _, c := range stats.OfDaemon(card) {
		s.counter(c.Name, c.Help, c.Value)
	}
	for _, c := range regmap.Counters() {
		if value, known := card.Counters[c.String()]; known && c.Rule() != 0 {
			s.counter("rx_frames", "Received frames, by the verdict that they got.", value, "verdict", c.String(), "rule", strconv.Itoa(c.Rule()))
		} else if known {
			s.counter(c.String(), c.Help(), value)
		}
	}
}

func (s *scrape) protocol(p control.Protocol, labels ...string) {
	with := func(more ...string) []string { return append(more, labels...) }
	s.gauge("groups", "Joined groups.", float64(p.Groups), labels...)
	s.gauge("protocol_info", "The version in force.", 1, with("version", p.Version)...)
	s.gauge("protocol_fallback", "Whether an older querier holds the version down.", one(p.Version != p.Configured), labels...)
	querier, ours := p.Elected()
	s.gauge("querier_present", "Whether a querier has been heard recently enough.", one(p.QuerierPresent(time.Now())), labels...)
	if querier.IsValid() {
		s.gauge("querier_info", "The elected querier, and whether it is this daemon.", 1, with("address", querier.String(), "ours", strconv.FormatBool(ours))...)
	}
	if p.Querier != nil {
		s.gauge("querier_last_heard_timestamp_seconds", "Time of the last General Query.", float64(p.Querier.Heard.UnixMilli())/1000, labels...)
	}
	for _, c := range stats.OfProtocol(p) {
		s.counter("protocol_"+c.Name, c.Help, c.Value, labels...)
	}
	for reason, count := range p.Ignored {
		if count > 0 {
			s.counter("protocol_ignored", "Received messages that had no effect.", count, with("reason", reason)...)
		}
	}
}

// groups takes the first by VLAN and address, so that the set is steady.
func (s *scrape) groups(source Source, limit, counted int) {
	errEnough, sent := errors.New("enough groups"), 0
	// A listing that traffic interrupts leaves groups out, as the limit does.
	_ = source.Groups(control.GroupsParams{Counted: true}, func(g control.Group) error {
		labels := []string{"group", g.Group, "vlan", strconv.Itoa(int(g.VLAN))}
		s.counter("group_packets", "Frames that the group passed.", g.Packets, labels...)
		s.counter("group_bytes", "Bytes that the group passed.", g.Bytes, labels...)
		if sent++; sent == limit {
			return errEnough
		}
		return nil
	})
	s.gauge("group_series_omitted", "Groups that have counters and no series.", float64(max(0, counted-sent)))
}
