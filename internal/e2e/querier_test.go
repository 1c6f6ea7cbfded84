package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/testenv"
)

// quickQuerier asks each second, and forgets a silent host after three.
var quickQuerier = []string{"--querier", "--querier-interval", "1s", "--querier-response-interval", "500ms"}

// ask sends one request to the daemon. It costs less than a process, for polling.
func (s *site) ask(request func(*control.Client) error) {
	s.t.Helper()
	client := s.dial()
	defer client.Close()
	s.must(request(client))
}

// protocols returns IGMP and MLD on the untagged VLAN.
func (s *site) protocols() (both [2]control.Protocol) {
	s.t.Helper()
	s.ask(func(client *control.Client) error {
		status, err := control.GetStatus.Do(s.t.Context(), client, control.None{})
		if err == nil {
			both = [2]control.Protocol{status.VLANs[0].IGMP, status.VLANs[0].MLD}
		}
		return err
	})
	return both
}

// listeners returns the querier's table without link-local groups, by a text such as
// "239.1.1.1 include [10.0.0.5] IGMPv3 10.0.0.2".
func (s *site) listeners() map[string]control.Listener {
	s.t.Helper()
	table := map[string]control.Listener{}
	s.ask(func(client *control.Client) error {
		return control.Listeners.Each(s.t.Context(), client, control.ListenersParams{}, func(l control.Listener) error {
			if !l.Group.IsLinkLocalMulticast() {
				table[fmt.Sprintf("%v %s %v %s %v", l.Group, l.Mode, l.Sources, l.Version, l.LastReporter)] = l
			}
			return nil
		})
	})
	return table
}

func (s *site) awaitListeners(want ...string) {
	s.t.Helper()
	var table map[string]control.Listener
	defer func() {
		if s.t.Failed() {
			s.t.Logf("the table: %v", table)
		}
	}()
	testenv.WaitFor(s.t, "the table to hold just: "+strings.Join(want, "; "), func() bool {
		table = s.listeners()
		return len(table) == len(want) && !slices.ContainsFunc(want, func(text string) bool { return !table[text].Group.IsValid() })
	})
}

func TestQuerierFlagsAreChecked(t *testing.T) {
	s := smallSite(t)
	for flags, want := range map[string]string{
		"--querier-interval 60s":                                    "--querier-interval has no effect without a querier; add --querier",
		"--querier --querier-interval 5s":                           "the response interval, 10s, is not shorter than the query interval, 5s",
		"--querier --querier-robustness 0":                          "--querier-robustness 0: use more than zero",
		"--querier --querier-startup-interval 0":                    "--querier-startup-interval 0s: use more than zero",
		"--querier --querier-only pim":                              "use igmp or mld",
		"--querier --level 1":                                       "needs --level 2",
		"--querier --igmp-version 1 --querier-ignore-igmpv1":        "would hear no answer",
		"--querier --mld-version 1 --querier-response-interval 70s": "MLDv1 response interval 1m10s; use 1ms to 1m5.535s",
	} {
		s.refused(2, s.runArgs(strings.Fields(flags)...), want)
	}
	s.start()
	s.refused(1, []string{"listeners"}, "start it with --querier")
}

func TestEachVLANHasItsOwnQuerierAndTable(t *testing.T) {
	s := smallSite(t)
	daemon := s.start("--querier", "--querier-only", "igmp", "--querier-max-groups", "4", "--metrics", "127.0.0.1:0", "--addr", "10.0.5.2/24,vlan=5")
	s.mcnic("join", "10.0.0.5@232.1.1.1", "239.1.1.1 exclude 10.0.0.9 vlan 5", "239.2.2.2 vlan 6", "ff15::1")
	s.awaitListeners(
		"232.1.1.1 include [10.0.0.5] IGMPv3 10.0.0.2", "239.1.1.1 exclude [10.0.0.9] IGMPv3 10.0.5.2", "239.2.2.2 exclude [] IGMPv3 0.0.0.0")
	s.contains(s.mcnic("listeners"), "GROUP VLAN MODE SOURCES VERSION LAST REPORTER REPORTED EXPIRES", "239.1.1.1 5 exclude all but 10.0.0.9 IGMPv3 10.0.5.2")
	var listed []map[string]any
	s.must(json.Unmarshal([]byte(s.mcnic("listeners", "232.0.0.0/7", "--vlan", "0", "--json")), &listed))
	if len(listed) != 1 {
		t.Errorf("listed %v, want one group", listed)
	}
	s.contains(fmt.Sprint(listed), "expires:2", "group:232.1.1.1", "last_reporter:10.0.0.2", "mode:include", "source:10.0.0.5", "sources:[10.0.0.5]", "vlan:0")
	s.contains(s.mcnic("listeners", "239.1.1.1", "--vlan", "6", "--json"), "[]")

	s.Receive(cardtest.Query(3, 5))
	daemon.awaitLog("querier=10.0.0.1")
	s.mcnic("join", "239.3.0.0/30")
	daemon.awaitLog("table is full")
	s.contains(s.mcnic("status"), "10.0.0.2 (this daemon); table was full", "ago; ours stands by", "0.0.0.0 (this daemon)", "none heard")
	s.contains(daemon.metricsPage(),
		`mcnic_querier_info{address="10.0.0.2",ours="true",protocol="igmp",vlan="0"} 1`,
		`mcnic_querier_info{address="10.0.0.1",ours="false",protocol="igmp",vlan="5"} 1`)
	diagnosis, _ := s.command("doctor").Output() // it fails or not by what else it finds
	s.contains(string(diagnosis), "querier IGMP on VLAN 0 (untagged): 10.0.0.2, this daemon", "querier IGMP on VLAN 5: 10.0.0.1")
	daemon.stop()
	s.SentNoLeave()
}

// metricsPage fetches the metrics from where the daemon's log says that they are.
func (p *process) metricsPage() string {
	_, rest, _ := strings.Cut(p.log(), "url=")
	url, _, _ := strings.Cut(rest, "\n")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: testenv.Patience}
	response, err := client.Get(url)
	p.site.must(err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	p.site.must(err)
	return string(page)
}
