// Package wire reads and writes IGMP (v1, v2, v3) and MLD (v1, v2) messages as
// whole IP packets. One Message type serves all five, for hosts and queriers.
package wire

import (
	"net/netip"
	"time"
)

// Version is a version of IGMP or MLD. Within a protocol, newer is greater.
type Version uint8

// The versions. The zero Version is none.
const (
	IGMPv1 Version = iota + 1
	IGMPv2
	IGMPv3
	MLDv1
	MLDv2
)

func (v Version) String() string {
	if v > MLDv2 {
		return "unknown"
	}
	return [...]string{"none", "IGMPv1", "IGMPv2", "IGMPv3", "MLDv1", "MLDv2"}[v]
}

// IsMLD reports whether v belongs to IPv6.
func (v Version) IsMLD() bool { return v >= MLDv1 }

// HasSources reports whether v has source lists and group records.
func (v Version) HasSources() bool { return v == IGMPv3 || v == MLDv2 }

// Kind is what a message is for.
type Kind uint8

// The kinds of message.
const (
	Query Kind = iota
	Report
	Leave // Done, in MLD
	Kinds // how many there are
)

// RecordType is the type of a group record (RFC 3376 §4.2.12).
type RecordType uint8

// The record types.
const (
	IsInclude RecordType = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// A Record is a group record. Parse does not judge its type or its group.
type Record struct {
	Type    RecordType
	Group   netip.Addr
	Sources []netip.Addr
}

// A Message is an IGMP or MLD message with what matters of its IP header.
type Message struct {
	Version Version
	Kind    Kind

	Src netip.Addr
	// Dst is where the message went. Append fills in the usual one if it is unset.
	Dst netip.Addr
	// TTL and RouterAlert are as parsed. Append always writes 1 and the option.
	TTL         uint8
	RouterAlert bool

	// Group is unset in a General Query and in a report with records.
	Group netip.Addr

	// MaxResponse is a query's response time: 10 s for IGMPv1 (RFC 2236 §4).
	MaxResponse time.Duration
	// Suppress (S), Robustness (QRV), Interval (QQI) and Sources belong to
	// IGMPv3 and MLDv2 queries.
	Suppress   bool
	Robustness int
	Interval   time.Duration
	Sources    []netip.Addr

	// Records belong to IGMPv3 and MLDv2 reports.
	Records []Record

	addrs []netip.Addr // backs every source list, and is reused by Parse
}

// IsGeneralQuery reports whether m asks about every group.
func (m *Message) IsGeneralQuery() bool { return m.Kind == Query && !m.Group.IsValid() }

// Reason is why a message is ignored.
type Reason uint8

// The reasons. Parse gives those up to BadGroup, and CheckHeader the next three.
const (
	OK Reason = iota
	Truncated
	BadIPHeader
	Fragment
	BadChecksum
	BadLength
	UnknownType
	BadGroup
	BadSource
	BadTTL
	NoRouterAlert
	BadDestination
	NotMember
	ForRouters
	OwnReport
	Disabled
	Reasons // how many there are
)

var reasonNames = [Reasons]string{
	Truncated:      "truncated",
	BadIPHeader:    "bad_ip_header",
	Fragment:       "fragment",
	BadChecksum:    "bad_checksum",
	BadLength:      "bad_length",
	UnknownType:    "unknown_type",
	BadGroup:       "bad_group",
	BadSource:      "bad_source",
	BadTTL:         "bad_ttl",
	NoRouterAlert:  "no_router_alert",
	BadDestination: "bad_destination",
	NotMember:      "not_member",
	ForRouters:     "for_routers",
	OwnReport:      "own_report",
	Disabled:       "disabled",
}

// String returns the reason's counter name, which is empty for OK.
func (r Reason) String() string { return reasonNames[r] }

// Message types: RFC 3376 §4 and RFC 3810 §5.
const (
	typeIGMPQuery    = 0x11
	typeIGMPv1Report = 0x12
	typeIGMPv2Report = 0x16
	typeIGMPLeave    = 0x17
	typeIGMPv3Report = 0x22
	typeMLDQuery     = 130
	typeMLDv1Report  = 131
	typeMLDDone      = 132
	typeMLDv2Report  = 143
)

// identify returns the kind of a message type, and for a query the oldest
// version that it could be.
func identify(messageType byte, mld bool) (kind Kind, v Version, ok bool) {
	switch messageType {
	case typeIGMPQuery:
		kind, v = Query, IGMPv1
	case typeIGMPv1Report:
		kind, v = Report, IGMPv1
	case typeIGMPv2Report:
		kind, v = Report, IGMPv2
	case typeIGMPLeave:
		kind, v = Leave, IGMPv2
	case typeIGMPv3Report:
		kind, v = Report, IGMPv3
	case typeMLDQuery:
		kind, v = Query, MLDv1
	case typeMLDv1Report:
		kind, v = Report, MLDv1
	case typeMLDDone:
		kind, v = Leave, MLDv1
	case typeMLDv2Report:
		kind, v = Report, MLDv2
	}
	return kind, v, v != 0 && v.IsMLD() == mld
}

// messageTypes is the inverse of identify.
var messageTypes = [...][Kinds]byte{
	IGMPv1: {typeIGMPQuery, typeIGMPv1Report, typeIGMPLeave},
	IGMPv2: {typeIGMPQuery, typeIGMPv2Report, typeIGMPLeave},
	IGMPv3: {typeIGMPQuery, typeIGMPv3Report, typeIGMPLeave},
	MLDv1:  {typeMLDQuery, typeMLDv1Report, typeMLDDone},
	MLDv2:  {typeMLDQuery, typeMLDv2Report, typeMLDDone},
}
