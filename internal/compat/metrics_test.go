package compat

import (
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/metrics"
	"example.com/mcnic/regmap"
)

// busyDaemon has something to say in every series.
type busyDaemon struct{}

func (busyDaemon) Status() control.Status {
	counters := map[string]uint64{}
	for _, c := range regmap.Counters() {
		counters[c.String()] = 1
	}
	protocol := control.Protocol{
		Querier: &control.Querier{Addr: netip.MustParseAddr("10.0.0.1"), Heard: time.Now()},
		Router:  &control.Router{},
		Ignored: map[string]uint64{"reason": 1},
	}
	return control.Status{Card: control.Card{Counters: counters}, VLANs: []control.VLAN{{IGMP: protocol, MLD: protocol}}}
}

func (busyDaemon) Groups(_ control.GroupsParams, see func(control.Group) error) error {
	return see(control.Group{Group: "239.1.1.1"})
}

func TestMetrics(t *testing.T) {
	server := must(metrics.Listen("127.0.0.1:0"))(t)
	defer server.Close()
	server.Serve(busyDaemon{}, 1, slog.New(slog.DiscardHandler))
	response := must(http.Get(server.URL()))(t)
	defer response.Body.Close()
	page := string(must(io.ReadAll(response.Body))(t))

	var facts Facts
	for _, family := range regexp.MustCompile(`(?m)^# TYPE (mcnic_\w+) (\w+)`).FindAllStringSubmatch(page, -1) {
		facts.Addf("%s: %s", family[1], family[2])
	}
	labelValue := regexp.MustCompile(`="[^"]*"`)
	for _, series := range regexp.MustCompile(`(?m)^(mcnic_\w+)(\{.*\})`).FindAllStringSubmatch(page, -1) {
		facts.Addf("%s: labels %s", series[1], labelValue.ReplaceAllString(series[2], ""))
	}
	Check(t, "metrics", facts)
}
