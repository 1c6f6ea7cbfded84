package control

import (
	"net/netip"
	"time"
)

// GetStatus describes the daemon, its card and its VLANs.
var GetStatus = Call[None, Status]{"status"}

// Status is a snapshot of the daemon.
type Status struct {
	PID       int       `json:"pid"`
	Started   time.Time `json:"started"`
	Device    string    `json:"device"`
	Netdev    string    `json:"netdev,omitempty"`
	MAC       string    `json:"mac"`
	StateDir  string    `json:"state_dir"`
	JoinsFile string    `json:"joins_file,omitempty"`
	Joins     Joins     `json:"joins"`
	Card      Card      `json:"card"`
	VLANs     []VLAN    `json:"vlans"`
}

// Joins counts what is joined, a group once for each join that names it.
type Joins struct {
	Operator int `json:"operator"`
	File     int `json:"file"`
	// Programs is the number of connections that have used Listen.
	Programs int `json:"programs"`
}

// The values of Card.Filter.
const (
	FilterOn           = "on"
	FilterOff          = "off"           // the table is not complete yet
	FilterPromiscuous  = "promiscuous"   // the kernel asked for every frame
	FilterAllMulticast = "all-multicast" // the kernel asked, or a MAC did not fit
	FilterWatchdog     = "watchdog"      // the watchdog has opened it
	FilterUnknown      = "unknown"       // the card does not answer
)

// Card is the state of the filter core.
type Card struct {
	// Fault says why the card does not answer. It is absent while it does.
	Fault         string `json:"fault,omitempty"`
	Filter        string `json:"filter"`
	Strict        bool   `json:"strict"`
	DropOwnSource bool   `json:"drop_own_source"`
	WatchdogMS    int64  `json:"watchdog_ms"`

	Version   string `json:"version"`
	DataWidth int    `json:"data_width"`
	// Without IPv6 all IPv6 multicast passes, and without GroupCounters every group counts 0.
	IPv6          bool `json:"ipv6"`
	GroupCounters bool `json:"group_counters"`

	Groups   Load     `json:"groups"`
	Sources  Load     `json:"sources"`
	MACs     Load     `json:"macs"`
	Degraded Degraded `json:"degraded"`

	// Recoveries counts the times that the card was programmed again after it
	// had reset or vanished, and Repairs the differences that a check put right.
	Recoveries uint64 `json:"recoveries"`
	Repairs    uint64 `json:"repairs"`
	// Counters are the core's event counters by name. They are absent during a Fault.
	Counters map[string]uint64 `json:"counters,omitempty"`
}

// Load is how full a table is.
type Load struct {
	Used  int `json:"used"`
	Slots int `json:"slots"`
}

// Degraded counts what passes more than was asked for, for lack of room.
type Degraded struct {
	AnySource int `json:"any_source"`
	Overflow  int `json:"overflow"`
	MACs      int `json:"macs"`
}

// VLAN is the host's presence on one VLAN; 0 is untagged.
type VLAN struct {
	VLAN  uint16         `json:"vlan"`
	Up    bool           `json:"up"`
	MTU   int            `json:"mtu"`
	Addrs []netip.Prefix `json:"addrs"`
	IGMP  Protocol       `json:"igmp"`
	MLD   Protocol       `json:"mld"`
}

// Protocol is the state of IGMP or MLD on one VLAN.
type Protocol struct {
	Level string `json:"level"`
	// Version is in force. It is older than Configured until FallbackUntil.
	Version       string    `json:"version"`
	Configured    string    `json:"configured"`
	FallbackUntil time.Time `json:"fallback_until,omitzero"`
	// Source is the address that reports come from.
	Source netip.Addr `json:"source"`
	// Querier is absent until one is heard.
	Querier         *Querier `json:"querier,omitempty"`
	Robustness      int      `json:"robustness"`
	QueryIntervalMS int64    `json:"query_interval_ms"`
	Groups          int      `json:"groups"`
	// Router is absent unless the daemon runs a querier. See also Elected.
	Router *Router `json:"router,omitempty"`

	Sent     Messages `json:"sent"`
	Received Messages `json:"received"`
	// Ignored counts received messages that had no effect, by reason.
	Ignored         map[string]uint64 `json:"ignored"`
	NoRouterAlert   uint64            `json:"no_router_alert"`
	Suppressed      uint64            `json:"suppressed"`
	Deferred        uint64            `json:"deferred"`
	SourceOverflows uint64            `json:"source_overflows"`
	LinkBusy        uint64            `json:"link_busy"`
}

// Querier is the sender of the last General Query.
type Querier struct {
	Addr    netip.Addr `json:"addr"`
	Version string     `json:"version"`
	Heard   time.Time  `json:"heard"`
}

// Messages counts messages by kind. MLD's Done is a leave.
type Messages struct {
	Queries uint64 `json:"queries"`
	Reports uint64 `json:"reports"`
	Leaves  uint64 `json:"leaves"`
}
