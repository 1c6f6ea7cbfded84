package diagnose

import (
	"fmt"
	"slices"
	"strings"

	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/regmap"
)

// asides are worth knowing as warnings, but stop no feed now.
var asides = []string{CardUnusable, DaemonUnknown, Repaired, Fallback, WatchdogOpen}

// findings returns at least one, the likeliest first: what stops the feed for
// certain, then what the counters show, and then what only may.
func (q *inquiry) findings() []Finding {
	daemon := daemonFinding(q.site, q.status, q.now)
	if daemon.Cause == DaemonDead {
		daemon.Level = Fault
	}
	var causes, notes []Finding
	add := func(findings ...Finding) {
		for _, f := range findings {
			if f.Level == Warning && slices.Contains(asides, f.Cause) {
				notes = append(notes, f)
			} else if f.Cause != "" {
				causes = append(causes, f)
			}
		}
	}
	ifNoCause := func(otherwise Finding) {
		if len(causes) == 0 {
			add(otherwise)
		}
	}
	add(cardFinding(q.site), daemon)
	add(q.checkJoin()...)
	if len(q.problems) > 0 {
		add(corruptionFinding(q.problems, q.site.Status != nil))
	}
	switch network := q.checkNetwork(); {
	case len(causes) > 0 || q.Arrived == nil:
		add(network...)
	case *q.Arrived > 0:
		add(q.arriving())
		add(network...)
	default:
		add(slices.Concat(only(network, Fault), q.checkDrops(), only(network, Warning))...)
		ifNoCause(q.notArriving())
	}
	add(q.checkPlacement()...)
	ifNoCause(q.notCounted())
	if status := q.site.Status; status != nil {
		add(repairsFinding(status.Card))
		if status.Card.Filter == control.FilterWatchdog {
			add(warning(WatchdogOpen, "the daemon has stalled, and the watchdog has opened the filter").remedy("see its log"))
		}
	}
	return append(causes, notes...)
}

func only(findings []Finding, level string) []Finding {
	return slices.DeleteFunc(slices.Clone(findings), func(f Finding) bool { return f.Level != level })
}

func (q *inquiry) joinCommand() string {
	command := "mcnic join "
	if q.Source.IsValid() {
		command += q.Source.String() + "@"
	} else if joins.IsSSM(q.Group) {
		command += "SOURCE@"
	}
	if command += q.Group.String(); q.VLAN != 0 {
		command += fmt.Sprint(" --vlan ", q.VLAN)
	}
	return command
}

func (q *inquiry) checkJoin() []Finding {
	w := q.wanted
	switch known := q.site.Status != nil || q.status != nil; {
	case !known || cam.AlwaysPasses(q.Group):
		return nil
	case w == nil && q.site.Status == nil && (q.saturated || q.mayOverflow()):
		return nil // it may be joined
	case w == nil && len(q.others) > 0:
		var vlans []string
		for _, g := range q.others[:min(len(q.others), 4)] {
			vlans = append(vlans, vlanName(g.VLAN))
		}
		return []Finding{fault(WrongVLAN, "wrong VLAN: %v is joined on %s, and not on %s", q.Group, strings.Join(vlans, " and "), vlanName(q.VLAN)).
			remedy("if the feed is on %s, run '%s'; else ask again with --vlan %d", vlanName(q.VLAN), q.joinCommand(), q.others[0].VLAN)}
	case w == nil:
		return []Finding{fault(NotJoined, "%v is not joined", q.Key()).remedy("run '%s'", q.joinCommand())}
	case !takes(w.Mode, w.Sources, q.Source):
		return []Finding{fault(WrongSource, "wrong source: the join of %v takes %s, so not %v", q.Key(), cam.DescribeFilter(w.Mode, w.Sources), q.Source).
			remedy("run '%s'", q.joinCommand())}
	}
	return nil
}

func (q *inquiry) checkNetwork() []Finding {
	n := q.network
	if n == nil {
		return nil
	} else if len(n.groups) == 0 {
		return []Finding{n.link()}
	}
	return []Finding{n.link(), n.version(), n.querier(), n.address()}
}

// checkDrops looks for a silent group's frames among the drops. Those are
// counted for all groups together, so this is only a suspicion.
func (q *inquiry) checkDrops() (findings []Finding) {
	const capture = "'tcpdump -e -i IF dst %v' opens the filter and shows the feed's %s; %s"
	if n := q.growth[regmap.DropSource.String()]; n > 0 && q.wanted != nil && len(q.wanted.Sources) > 0 {
		findings = append(findings, warning(WrongSource, "perhaps the wrong source: the group passed nothing, while %d frames of joined groups were dropped for their source", n).
			remedy(capture, q.Group, "source", "join that one"))
	}
	if n := q.growth[regmap.DropMACMismatch.String()]; n > 0 {
		findings = append(findings, warning(WrongMAC, "perhaps the wrong MAC: the group passed nothing, while %d frames were dropped whose MAC was not their group's", n).
			remedy(capture, q.Group, "MAC", "mend the sender, or join that MAC"))
	}
	if n := q.growth[regmap.DropNotJoined.String()]; n > 0 {
		findings = append(findings, warning(WrongVLAN, "perhaps the wrong VLAN: the group passed nothing on %s, while %d frames were dropped as not joined", vlanName(q.VLAN), n).
			remedy(capture, q.Group, "VLAN", "join it there"))
	}
	return findings
}

func (q *inquiry) checkPlacement() []Finding {
	switch {
	case q.Joined == nil || q.Joined.Placement == control.Exact:
		return nil
	case q.Joined.Placement == control.AnySource:
		return []Finding{warning(TableFull, "the source table is full, so the group is degraded to any-source: the feed passes, and other sources too").remedy(moreRoom)}
	case q.unfiltered():
		return []Finding{warning(NoIPv6, "the core has no IPv6 tables: the feed passes, as all IPv6 multicast does, with no tag and no counters").remedy("build the core with IPV6=1")}
	}
	return []Finding{warning(TableFull, "the group table is full, so the group is in overflow: the feed passes, but with no tag and no counters").remedy(moreRoom)}
}

const pastTheFilter = "see that the program's own socket has joined on this interface, and check its port, the firewall and rp_filter"

func (q *inquiry) arriving() Finding {
	f := Finding{Level: OK, Cause: Arriving, Detail: fmt.Sprintf("none in the filter: the group passed %d frames to the NIC in %v", *q.Arrived, q.sample)}
	if w := q.wanted; q.Source.IsValid() && w != nil && (w.Mode == control.Exclude || len(w.Sources) > 1 || w.Placement != control.Exact) {
		f.Detail += ", counting all its sources together"
	}
	return f.remedy("if a program misses them, %s", pastTheFilter)
}

func (q *inquiry) notCounted() Finding {
	return Finding{Level: OK, Cause: NotCounted, Detail: "none in the filter: the feed passes if it arrives, but there is no count of the group's own to show that it does"}.
		remedy("look for it with 'tcpdump -p'; if it is there, %s", pastTheFilter)
}

func (q *inquiry) notArriving() Finding {
	return warning(NotArriving, "the filter would pass the feed, but no frame of it reached the card in %v", q.sample).
		remedy("check that the sender sends with a TTL that reaches here, and that the switch lists this port for the group; for a slow feed use a longer --sample")
}
