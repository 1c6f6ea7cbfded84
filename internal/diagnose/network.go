package diagnose

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
)

// A network is IGMP or MLD on one VLAN, with what is joined there.
type network struct {
	vlan control.VLAN
	control.Protocol
	ipv6   bool
	netdev string
	now    time.Time
	// groups are those that depend on a querier: switches flood the link-local ones.
	groups []control.Group
}

func newNetwork(status *control.Status, vlan control.VLAN, ipv6 bool, now time.Time) *network {
	n := &network{vlan: vlan, Protocol: vlan.IGMP, ipv6: ipv6, netdev: status.Netdev, now: now}
	if ipv6 {
		n.Protocol = vlan.MLD
	}
	return n
}

func (n *network) add(g control.Group) {
	if group := cam.KeyOf(g).Group; !group.IsLinkLocalMulticast() && !group.IsInterfaceLocalMulticast() {
		n.groups = append(n.groups, g)
	}
}

func vlanName(id uint16) string {
	if id == 0 {
		return "VLAN 0 (untagged)"
	}
	return fmt.Sprint("VLAN ", id)
}

func (n *network) String() string {
	if n.ipv6 {
		return "MLD on " + vlanName(n.vlan.VLAN)
	}
	return "IGMP on " + vlanName(n.vlan.VLAN)
}

func (n *network) link() Finding {
	if n.vlan.Up {
		return fine("%s is up", vlanName(n.vlan.VLAN))
	}
	f := fault(LinkDown, "%s is down, so no report is sent", vlanName(n.vlan.VLAN))
	if n.netdev == "" {
		return f.remedy("check that the card answers")
	}
	return f.remedy("check the cable, and that %s and its VLAN device are up", n.netdev)
}

func (n *network) address() Finding {
	switch {
	case n.Level != "2":
		return warning(NoReports, "%v sends no reports at level %s, so only a switch that floods delivers a group", n, n.Level).remedy("run the daemon with --level 2")
	case n.Source.IsValid() && !n.Source.IsUnspecified():
		return fine("%v reports from %v", n, n.Source)
	case n.ipv6: // RFC 3810 §5.2.13
		return fault(NoAddress, "%v has no link-local address, and routers discard reports from ::", n).
			remedy("give the interface one, or run the daemon with --addr fe80::HOST/64,vlan=%d", n.vlan.VLAN)
	}
	return warning(NoAddress, "%v has no address, and some switches ignore reports from 0.0.0.0", n).
		remedy("give the interface one, or run the daemon with --addr ADDRESS/LEN,vlan=%d", n.vlan.VLAN)
}

func (n *network) querier() Finding {
	const remedy = "turn a querier on in a router or switch of that VLAN, or use 'mcnic run --querier'"
	effect := "a snooping switch floods the groups, or stops them after a few minutes"
	if n.ipv6 && n.Ignored["bad_source"] > 0 {
		effect += " (a querier with no link-local address is ignored, and logged)"
	}
	elected, ours := n.Elected()
	switch {
	case ours && elected.IsUnspecified():
		return warning(NoAddress, "%v: this daemon is the querier, from %v, which switches may ignore", n, elected).remedy("give the VLAN an address")
	case ours:
		return fine("%v: %v, this daemon", n, elected)
	case n.QuerierPresent(n.now):
		return fine("%v: %v, %s, heard %s", n, elected, n.Querier.Version, Ago(n.now, n.Querier.Heard))
	case n.Querier != nil:
		return fault(NoQuerier, "%v has no querier: %v was last heard %s; %s", n, elected, Ago(n.now, n.Querier.Heard), effect).remedy(remedy)
	}
	// With no query to answer, a group's last report dates its join.
	var listened time.Duration
	for _, g := range n.groups {
		if !g.LastReport.IsZero() {
			listened = max(listened, n.now.Sub(g.LastReport).Round(time.Second))
		}
	}
	if interval := time.Duration(n.QueryIntervalMS) * time.Millisecond; listened <= interval+interval/10 {
		return warning(NoQuerier, "%v has heard no querier in %v, though one may take %v; without one, %s", n, listened, interval, effect).remedy(remedy)
	}
	return fault(NoQuerier, "%v has heard no querier in %v; %s", n, listened, effect).remedy(remedy)
}

func (n *network) version() Finding {
	hasSources := n.Version == "IGMPv3" || n.Version == "MLDv2"
	if hasSources {
		return fine("%v speaks %s", n, n.Version)
	}
	newest := "IGMPv3"
	if n.ipv6 {
		newest = "MLDv2"
	}
	state, remedy := fmt.Sprintf("%v is set to %s", n, n.Version), "run the daemon without --igmp-version and --mld-version"
	if n.Version != n.Configured {
		state = fmt.Sprintf("%v is in fallback to %s because of an older querier", n, n.Version)
		if n.Querier != nil && n.Querier.Version == n.Version {
			state += fmt.Sprint(", ", n.Querier.Addr)
		}
		remedy = fmt.Sprintf("set every querier of that VLAN to %s; --no-fallback helps only where a newer router listens too", newest)
	}
	// RFC 4607 §5.2: routers ignore an any-source request for a source-specific group.
	if i := slices.IndexFunc(n.groups, func(g control.Group) bool { return joins.IsSSM(cam.KeyOf(g).Group) }); i >= 0 {
		return fault(SSMFallback, "%s; its reports name no source, so routers ignore SSM joins such as that of %s", state, n.groups[i].Group).remedy("%s", remedy)
	}
	if n.Version != n.Configured {
		return warning(Fallback, "%s; the network sends every source, and the card drops the unwanted ones", state).remedy("%s", remedy)
	}
	return fine("%s", state)
}

// routine are the reasons for ignoring a message that a healthy network gives.
var routine = []string{"not_member", "for_routers", "own_report", "disabled"}

// messages returns nothing while no faulty message has come. Every IPv6 host
// reports from :: as it starts (RFC 3590 §4), so in MLD that reason is routine too.
func (n *network) messages() []Finding {
	var counts []string
	for _, reason := range slices.Sorted(maps.Keys(n.Ignored)) {
		if n.Ignored[reason] > 0 && !slices.Contains(routine, reason) && (!n.ipv6 || reason != "bad_source") {
			counts = append(counts, fmt.Sprint(n.Ignored[reason], " ", reason))
		}
	}
	if counts == nil {
		return nil
	}
	return []Finding{warning(BadMessages, "%v has ignored faulty messages: %s", n, strings.Join(counts, ", ")).
		remedy("'mcnic run --log-messages' shows who sends them")}
}

// takes reports whether a filter wants a source. No source stands for any that it wants.
func takes(mode string, sources []netip.Addr, source netip.Addr) bool {
	return !source.IsValid() || slices.Contains(sources, source) == (mode == control.Include)
}
