package metrics

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/regmap"
)

type fakeDaemon struct{ status control.Status }

func (d fakeDaemon) Status() control.Status { return d.status }

func (d fakeDaemon) Groups(_ control.GroupsParams, send func(control.Group) error) error {
	for i := range d.status.Card.Groups.Used {
		if err := send(control.Group{Group: fmt.Sprint("239.0.0.", i), VLAN: 5, Packets: uint64(i)}); err != nil {
			return err
		}
	}
	return nil
}

func newFakeDaemon() fakeDaemon {
	card := control.Card{Filter: control.FilterOn, Groups: control.Load{Used: 200, Slots: 4096}, Counters: map[string]uint64{}}
	for _, c := range regmap.Counters() {
		card.Counters[c.String()] = 100 + uint64(c)
	}
	return fakeDaemon{control.Status{Device: "sim:/a\"\n\xff", Card: card, VLANs: []control.VLAN{{
		VLAN: 5, Up: true,
		IGMP: control.Protocol{
			Version: "IGMPv2", Configured: "IGMPv3", Ignored: map[string]uint64{"bad_checksum": 3},
			Querier: &control.Querier{Addr: netip.MustParseAddr("10.0.0.9"), Heard: time.Now()}, Robustness: 2, QueryIntervalMS: 125000,
			Router: &control.Router{Role: control.RoleQuerier, Elected: netip.MustParseAddr("10.0.0.2")},
		},
	}}}}
}

func fetch(t *testing.T, source Source, maxGroups int) string {
	t.Helper()
	var log strings.Builder
	server, err := Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	server.Serve(source, maxGroups, slog.New(slog.NewTextHandler(&log, nil)))
	response, err := http.Get(server.URL())
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil || log.Len() > 0 {
		t.Fatal(err, &log)
	}
	return string(page)
}

func TestSeries(t *testing.T) {
	page := fetch(t, newFakeDaemon(), 0)
	wanted := []string{
		`mcnic_rx_frames_total{rule="11",verdict="drop_not_joined"} 117`, `mcnic_tx_frames_total 122`,
		`mcnic_querier_info{address="10.0.0.2",ours="true",protocol="igmp",vlan="5"} 1`,
		`mcnic_querier_present{protocol="mld",vlan="5"} 0`, `mcnic_protocol_fallback{protocol="igmp",vlan="5"} 1`,
		`mcnic_protocol_ignored_total{protocol="igmp",reason="bad_checksum",vlan="5"} 3`,
		`mcnic_table_entries{table="group"} 200`, `mcnic_filter_state{state="on"} 1`, `device="sim:/a\"\n`,
	}
	for _, c := range regmap.Counters() {
		wanted = append(wanted, c.String())
	}
	for _, want := range wanted {
		if !strings.Contains(page, want) {
			t.Errorf("%s is missing", want)
		}
	}
	if strings.Contains(page, "239.0.0.") {
		t.Error("groups have series by default")
	}
}

func TestGroupSeriesAreCapped(t *testing.T) {
	page := fetch(t, newFakeDaemon(), 50)
	if n := strings.Count(page, "mcnic_group_packets_total{"); n != 50 || !strings.Contains(page, "mcnic_group_series_omitted 150") ||
		!strings.Contains(page, `mcnic_group_packets_total{group="239.0.0.49",vlan="5"} 49`) {
		t.Errorf("%d series in:\n%s", n, page)
	}
	// The linter takes a word of that counter's name in the register map for a type.
	page = strings.ReplaceAll(page, regmap.GroupCounterRefusals.String(), "refusals")
	if problems, err := promlint.New(strings.NewReader(page)).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

func TestAnAbsentCardHasNoCounts(t *testing.T) {
	d := newFakeDaemon()
	d.status.Card.Fault, d.status.Card.Counters = "gone", nil
	if page := fetch(t, d, 50); !strings.Contains(page, "mcnic_card_up 0") || strings.Contains(page, "mcnic_rx_frames") || strings.Contains(page, "mcnic_group_packets") {
		t.Error(page)
	}
}

func TestParseAddr(t *testing.T) {
	for text, want := range map[string]string{
		"9464": "127.0.0.1:9464", ":9464": ":9464", " [::1]:1 ": "[::1]:1",
		"localhost": "", "127.0.0.1:65536": "", "http://localhost:1/metrics": "", "::1": "",
	} {
		if got, err := ParseAddr(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v", text, got, err)
		}
	}
}
