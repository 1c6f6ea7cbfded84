package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/diagnose"
	"example.com/mcnic/regmap"
)

func init() { register(newStatusCommand) }

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the daemon, its card and its VLANs",
		Long: `Show whether the filter is on, how full its tables are, and for each VLAN the
querier and the versions in force. --json adds every counter.`,
		Example: `  mcnic status
  mcnic status --json`,
		Args: cobra.NoArgs,
	}
	socket, asJSON := addControlFlag(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := ask(cmd, *socket, control.GetStatus, control.None{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), status)
		}
		return printStatus(cmd.OutOrStdout(), status, time.Now())
	}
	return cmd
}

func printStatus(w io.Writer, s control.Status, now time.Time) error {
	card := s.Card
	t := newTable()
	t.row("daemon", fmt.Sprintf("process %d, started %s, state in %s", s.PID, diagnose.Ago(now, s.Started), s.StateDir))
	t.row("card", describeCard(s.Device, card))
	t.row("link", fmt.Sprintf("%s, %s", cmp.Or(s.Netdev, "no kernel interface"), s.MAC))
	t.row("filter", describeFilter(card))
	t.row("joins", fmt.Sprintf("%d by the operator, %d from files, %d programs", s.Joins.Operator, s.Joins.File, s.Joins.Programs))
	t.row("tables", fmt.Sprintf("%d/%d groups, %d/%d sources, %d/%d MACs",
		card.Groups.Used, card.Groups.Slots, card.Sources.Used, card.Sources.Slots, card.MACs.Used, card.MACs.Slots))
	if d := card.Degraded; d != (control.Degraded{}) {
		t.row("degraded", painted{yellow, fmt.Sprintf("%d groups in overflow, %d any-source, %d MACs; unwanted frames pass", d.Overflow, d.AnySource, d.MACs)})
	}
	if card.Recoveries+card.Repairs > 0 {
		t.row("mended", painted{yellow, fmt.Sprintf("%d resets or absences, %d differences; see the log", card.Recoveries, card.Repairs)})
	}
	if card.Fault == "" {
		passed, dropped := sumVerdicts(card.Counters)
		t.row("frames", fmt.Sprintf("%d passed, %d dropped", passed, dropped))
	}
	if err := t.print(w); err != nil {
		return err
	}
	fmt.Fprintln(w)
	return vlanTable(s.VLANs, now).print(w)
}

func describeCard(name string, card control.Card) string {
	text := fmt.Sprintf("%s, %d bits, registers %s", name, card.DataWidth, card.Version)
	if !card.IPv6 {
		text += ", passes all IPv6 multicast"
	}
	if !card.GroupCounters {
		text += ", no group counters"
	}
	return text
}

func describeFilter(card control.Card) painted {
	if card.Fault != "" {
		return painted{red, "unknown: " + card.Fault}
	}
	text := card.Filter
	if card.Filter == control.FilterWatchdog {
		text = "opened by the watchdog"
	}
	if card.Strict {
		text += ", strict"
	}
	if card.DropOwnSource {
		text += ", dropping our own frames"
	}
	if card.WatchdogMS == 0 {
		text += ", no watchdog"
	} else {
		text += fmt.Sprint(", watchdog ", time.Duration(card.WatchdogMS)*time.Millisecond)
	}
	if card.Filter == control.FilterOn {
		return painted{green, text}
	}
	return painted{yellow, text}
}

func sumVerdicts(counters map[string]uint64) (passed, dropped uint64) {
	for _, counter := range regmap.Counters() {
		if counter.Drops() {
			dropped += counters[counter.String()]
		} else if counter.Rule() != 0 {
			passed += counters[counter.String()]
		}
	}
	return passed, dropped
}

func vlanTable(vlans []control.VLAN, now time.Time) *table {
	t := newTable("VLAN", "LINK", "VERSION", "FROM", "GROUPS", "QUERIES", "REPORTS", "QUERIER")
	for _, v := range vlans {
		link := painted{red, "down"}
		if v.Up {
			link = painted{text: "up"}
		}
		for _, p := range []control.Protocol{v.IGMP, v.MLD} {
			version := painted{text: p.Version}
			if p.Version != p.Configured {
				version = painted{yellow, p.Version + " (fallback)"}
			}
			t.row(v.VLAN, link, version, p.Source, p.Groups, p.Received.Queries+p.Sent.Queries, p.Sent.Reports, describeQuerier(p, now))
		}
	}
	return t
}

// describeQuerier names the elected querier, and says what our own is doing.
func describeQuerier(p control.Protocol, now time.Time) string {
	addr, ours := p.Elected()
	text := addr.String()
	switch {
	case !addr.IsValid():
		text = "none heard"
	case ours:
		text += " (this daemon)"
	case p.Querier != nil && p.Querier.Addr == addr:
		text += ", " + diagnose.Ago(now, p.Querier.Heard)
	}
	switch r := p.Router; {
	case r == nil:
	case r.Role == control.RoleNonQuerier:
		text += "; ours stands by"
	case r.Role == control.RoleWaiting:
		text += "; ours waits for a link and an address"
	}
	if r := p.Router; r != nil && r.RefusedGroups+r.RefusedSources > 0 {
		text += fmt.Sprintf("; table was full: %d groups and %d sources refused", r.RefusedGroups, r.RefusedSources)
	}
	return text
}
