package cam

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/groupmac"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/regmap"
)

// A Feed is the frames that a question is about.
type Feed struct {
	Group netip.Addr `json:"group"`
	VLAN  uint16     `json:"vlan"`
	// Source is absent when the question names none.
	Source netip.Addr `json:"source,omitzero"`
}

// ParseFeed reads a join of one group, whose VLAN is vlan unless it has its own.
// Unlike a join, it may name a source-specific group without a source.
func ParseFeed(args []string, vlan string) (Feed, error) {
	text := strings.Join(args, " ")
	join, err := parseJoin(text, vlan)
	if before, after, cut := strings.Cut(text, "@"); err != nil && (!cut || before == "" || strings.HasSuffix(before, "//")) {
		if !cut {
			after = before[strings.LastIndex(before, "//")+1:]
		}
		for _, standIn := range []string{"192.0.2.1@", "2001:db8::1@"} {
			if specific, failed := parseJoin(standIn+strings.TrimPrefix(after, "/"), vlan); failed == nil {
				join, err = specific, nil
				join.Source = netip.Addr{}
			}
		}
	}
	switch {
	case errors.Is(err, joins.ErrTooMany) || err == nil && join.Count() != 1:
		return Feed{}, fmt.Errorf("%q is a range; name one group", text)
	case err != nil:
		return Feed{}, err
	case join.IsMAC():
		return Feed{}, fmt.Errorf("%v is a MAC; name a group ('mcnic map %[1]v' lists those that have it)", join)
	}
	return Feed{join.Prefix.Addr(), join.VLAN, join.Source}, nil
}

func parseJoin(text, vlan string) (joins.Join, error) {
	var request joins.Request
	if err := request.SetDefault("vlan", vlan); err != nil {
		return joins.Join{}, fmt.Errorf("--vlan: %w", err)
	}
	if err := request.AddArgs([]string{text}); err != nil {
		return joins.Join{}, err
	}
	if list := request.Joins(); len(list) == 1 {
		return list[0], nil
	}
	return joins.Join{}, fmt.Errorf("%q is not one feed; write [SOURCE@]GROUP", text)
}

// Key returns the group and its VLAN.
func (f Feed) Key() driver.Key { return driver.Key{Group: f.Group, VLAN: f.VLAN} }

// String returns the feed in the join syntax.
func (f Feed) String() string {
	if f.Source.IsValid() {
		return fmt.Sprint(f.Source, "@", f.Key())
	}
	return f.Key().String()
}

// MAC returns the address that the feed's frames are sent to.
func (f Feed) MAC() string {
	mac := groupmac.Of(f.Group)
	return net.HardwareAddr(mac[:]).String()
}

// A Verdict is the outcome of a rule.
type Verdict struct {
	Passes  bool   `json:"passes"`
	Rule    int    `json:"rule"`
	Counter string `json:"counter"`
	help    string
}

func verdictOf(c regmap.Counter) Verdict { return Verdict{!c.Drops(), c.Rule(), c.String(), c.Help()} }

func (v Verdict) String() string {
	action := "dropped"
	if v.Passes {
		action = "passed"
	}
	return fmt.Sprintf("%s by rule %d, %s: %s", action, v.Rule, v.Counter, strings.ToLower(v.help[:1])+strings.TrimSuffix(v.help[1:], "."))
}

// An Answer is what the core's own lookup finds for a feed.
type Answer struct {
	Feed
	MAC   string `json:"mac"`
	Found bool   `json:"found"`
	// Mode, Listed, Tag and Handle describe the entry that was found.
	Mode     string `json:"mode,omitempty"`
	Listed   bool   `json:"source_listed"`
	Tag      uint8  `json:"tag"`
	Handle   int    `json:"handle"`
	Overflow bool   `json:"overflow"`
	// Tables is the verdict of rules 9 to 11 alone, and Verdict that of all the rules.
	Tables  Verdict `json:"tables"`
	Verdict Verdict `json:"verdict"`
}

// Lookup sends a feed's key through the pipeline that frames take. It reads the
// modes and the MAC table too, since they come first. bus is the card's.
func Lookup(card *driver.Card, bus driver.Bus, feed Feed) (Answer, error) {
	found, err := card.Lookup(feed.Key(), feed.Source)
	if err != nil {
		return Answer{}, err
	}
	status, err := card.Status()
	if err != nil {
		return Answer{}, err
	}
	inMACTable, err := holdsMAC(bus, card.Parameters().MACSlots, groupmac.Of(feed.Group))
	if err != nil {
		return Answer{}, err
	}
	a := Answer{Feed: feed, MAC: feed.MAC(), Found: found.Found, Listed: found.Listed, Tag: found.Tag, Handle: found.Handle, Overflow: found.Overflow}
	if found.Found {
		a.Mode = modeName(found.Exclude)
	}
	outcome := tableOutcome(found)
	a.Tables = verdictOf(outcome)
	switch {
	case !status.Control.Enable:
		outcome = regmap.PassFilterOff
	case status.Control.Promiscuous:
		outcome = regmap.PassPromiscuous
	case status.WatchdogOpen:
		outcome = regmap.PassWatchdog
	case status.Control.AllMulticast:
		outcome = regmap.PassAllMulticast
	case inMACTable:
		outcome = regmap.PassMACTable
	case AlwaysPasses(feed.Group):
		outcome = regmap.PassAllHosts
	}
	a.Verdict = verdictOf(outcome)
	return a, nil
}

// holdsMAC reads the MAC table alone, which is a thousandth of ReadTables.
func holdsMAC(bus driver.Bus, slots int, mac [6]byte) (bool, error) {
	for slot := range uint32(slots) {
		var words [3]uint32
		for i, word := range []uint32{regmap.EntryInfoOffset, regmap.EntryAddress1Offset, regmap.EntryAddress0Offset} {
			var err error
			if words[i], err = bus.Read32(regmap.MACTableOffset + slot*regmap.MACTableStride + word); err != nil {
				return false, err
			}
			if !regmap.DecodeEntryInfo(words[0]).Valid {
				break
			}
		}
		if uint16(words[1]) == binary.BigEndian.Uint16(mac[:]) && words[2] == binary.BigEndian.Uint32(mac[2:]) {
			return true, nil
		}
	}
	return false, nil
}

func tableOutcome(found driver.Lookup) regmap.Counter {
	switch {
	case found.Found && found.Passes():
		return regmap.PassGroup
	case found.Found:
		return regmap.DropSource
	case found.Overflow:
		return regmap.PassOverflow
	}
	return regmap.DropNotJoined
}

var ruleEight = []netip.Prefix{
	netip.MustParsePrefix("224.0.0.1/32"), netip.MustParsePrefix("ff02::1/128"), netip.MustParsePrefix("ff02::1:ff00:0/104"),
}

// AlwaysPasses reports whether a group needs no join, by rule 8.
func AlwaysPasses(group netip.Addr) bool {
	return slices.ContainsFunc(ruleEight, func(p netip.Prefix) bool { return p.Contains(group) })
}

// Saturated reports whether a lookup, or a reading of the group counters, gave
// way to a frame in every clock.
func Saturated(err error) bool {
	refusal, _ := errors.AsType[*control.Error](err)
	return errors.Is(err, driver.ErrBusy) || refusal != nil && refusal.Code == control.CodeUnavailable
}
