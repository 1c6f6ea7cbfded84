// Package demo shows mcnic's main job, and checks every claim that it makes:
// against a snooping switch where it can, and otherwise through replay.
package demo

import (
	"fmt"
	"net"
	"net/netip"

	"example.com/mcnic/internal/groupmac"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/regmap"
)

const (
	framesPerFeed = 100
	feedPort      = 5004
	feedHeaders   = 14 + 20 + 8 // Ethernet, IPv4 and UDP; a bridge may strip the padding
)

// A Step is one claim, and what was seen of it.
type Step struct {
	Claim    string `json:"claim"`
	OK       bool   `json:"ok"`
	Evidence string `json:"evidence,omitempty"`
	Feeds    []Feed `json:"feeds,omitempty"`
}

// A Feed is what became of the frames of one source and group.
type Feed struct {
	Name     string `json:"feed"`
	Sent     int    `json:"sent"`
	Received int    `json:"received"`
	// Verdict is the counter that should count the frames, and Counted its rise.
	Verdict string `json:"verdict"`
	Counted uint64 `json:"counted"`
	Why     string `json:"why"`
}

// A trial is a feed to send, and the verdict that it should get.
type trial struct {
	source, group netip.Addr
	verdict       regmap.Counter
	why           string
}

var (
	wantedSource, otherSource = netip.MustParseAddr("10.0.0.5"), netip.MustParseAddr("10.0.0.9")
	wantedGroup, aliasedGroup = netip.MustParseAddr("232.1.1.1"), netip.MustParseAddr("239.1.1.1")

	wanted = joins.Join{Prefix: netip.PrefixFrom(wantedGroup, wantedGroup.BitLen()), Source: wantedSource}

	whileJoined = []trial{
		{wantedSource, wantedGroup, regmap.PassGroup, "joined"},
		{otherSource, wantedGroup, regmap.DropSource, "wrong source"},
		{wantedSource, aliasedGroup, regmap.DropNotJoined, "other group"},
	}
	afterLeaving = []trial{{wantedSource, wantedGroup, regmap.DropNotJoined, "left"}}
)

// A sender sends a trial's frames. It returns how many came out of the core, and
// the rise in the trial's counter.
type sender func(trial) (received int, counted uint64, err error)

// show tells the audience of a step.
type show func(Step)

// check shows a step, and fails if it is wrong.
func (s show) check(step Step) error {
	if s(step); !step.OK {
		return fmt.Errorf("this did not happen: %s", step.Claim)
	}
	return nil
}

func (s show) checkFiltering(send sender) error {
	mac := groupmac.Of(wantedGroup)
	return s.checkFeeds(fmt.Sprintf("Flood three feeds to MAC %v: the card passes only ours.", net.HardwareAddr(mac[:])), whileJoined, send)
}

func (s show) checkFeeds(claim string, trials []trial, send sender) error {
	step := Step{Claim: claim, OK: true}
	for _, t := range trials {
		received, counted, err := send(t)
		if err != nil {
			return err
		}
		expected := framesPerFeed
		if t.verdict.Drops() {
			expected = 0
		}
		step.OK = step.OK && received == expected && counted == framesPerFeed
		step.Feeds = append(step.Feeds, Feed{fmt.Sprintf("%v@%v", t.source, t.group), framesPerFeed, received, t.verdict.String(), counted, t.why})
	}
	return s.check(step)
}
