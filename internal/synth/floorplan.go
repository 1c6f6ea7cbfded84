package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
)

// The floorplan gives the block RAMs of the default tables their sites on the
// ECP5-85F. Left to itself, nextpnr strings them along one row in no order, and
// cannot route the result. All else is placed freely.
//
// Yosys cuts a memory into slices, one to a RAM. The same slice of a table's four
// ways shares its write data, key and read-back, so those four make a square.

// The rows of block RAM, from the top. Each has 52 columns.
const (
	counterRow    = 22
	mailboxRow    = 46
	upperTableRow = 70
	lowerTableRow = 82
)

// A table's slices from left to right. The last ones hold the values, on which
// the comparisons converge, so they go in the middle.
var (
	groupSlices  = []int{0, 1, 2, 3, 8, 7, 4, 5, 6}
	sourceSlices = []int{0, 1, 2, 3, 7, 4, 5, 6}
)

// counterSlices is how many RAMs wide the group counters are. They are two deep.
const counterSlices = 13

type site struct{ column, row int }

// bel is nextpnr's name for the site. Four RAMs take nine tiles, and the clock's spine two more.
func (s site) bel() string {
	block, within := s.column/4, s.column%4
	x := 4 + 9*block + 2*within
	if block >= 7 {
		x += 2
	}
	return fmt.Sprintf("X%d/Y%d/EBR%d", x, s.row, within)
}

var ramName = regexp.MustCompile(`^core\.(?:lookup\.(\w+)\.candidate\[(\d)\]\.way\.ram\.memory|(.+))\.0\.(\d+)$`)

// siteOf takes Yosys's name for a RAM. It gives the zero site for one that is placed freely.
func siteOf(name string) (site, error) {
	match := ramName.FindStringSubmatch(name)
	if match == nil {
		return site{}, fmt.Errorf("the floorplan does not know RAM %s", name)
	}
	way, _ := strconv.Atoi(match[2]) // only a table has one
	slice, _ := strconv.Atoi(match[4])
	inTable := func(firstColumn int, order []int) (site, error) {
		place := slices.Index(order, slice)
		if place < 0 {
			return site{}, fmt.Errorf("the floorplan has no room for RAM %s", name)
		}
		return site{firstColumn + 2*place + way%2, []int{upperTableRow, lowerTableRow}[way/2]}, nil
	}
	switch match[1] + match[3] {
	case "groups":
		return inTable(8, groupSlices)
	case "overflow_bitmap.ram.memory":
		return site{26, []int{upperTableRow, lowerTableRow}[slice%2]}, nil
	case "sources":
		return inTable(27, sourceSlices)
	case "with_group_counters.group_counters.rows":
		column := 13 + 2*(slice%counterSlices) + slice/counterSlices
		if column >= 27 {
			column++
		}
		return site{column, counterRow}, nil
	case "with_group_counters.group_counters.stale":
		return site{27, counterRow}, nil
	case "rx_mailbox.ring":
		return site{28 + slice, mailboxRow}, nil
	case "tx_mailbox.buffer":
		return site{}, nil
	}
	return site{}, fmt.Errorf("the floorplan does not know RAM %s", name)
}

// floorplan returns Yosys's JSON netlist with the sites in it.
func floorplan(netlist []byte) ([]byte, error) {
	var design map[string]any
	decoder := json.NewDecoder(bytes.NewReader(netlist))
	decoder.UseNumber()
	if err := decoder.Decode(&design); err != nil {
		return nil, err
	}
	taken := map[site]string{}
	cells := object(design, "modules", routeTop, "cells")
	for name := range cells {
		if object(cells, name)["type"] != "DP16KD" {
			continue
		}
		at, err := siteOf(name)
		switch {
		case err != nil:
			return nil, err
		case at == site{}:
			continue
		case taken[at] != "":
			return nil, fmt.Errorf("the floorplan puts both %s and %s at %s", taken[at], name, at.bel())
		}
		taken[at] = name
		object(cells, name, "attributes")["BEL"] = at.bel()
	}
	if len(taken) == 0 {
		return nil, fmt.Errorf("%s has no block RAM to place", routeTop)
	}
	return json.Marshal(design)
}

// object follows keys down from a JSON object. It gives nil where one is missing.
func object(from map[string]any, keys ...string) map[string]any {
	for _, key := range keys {
		from, _ = from[key].(map[string]any)
	}
	return from
}

func floorplanFile(path string) error {
	netlist, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if netlist, err = floorplan(netlist); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, netlist, 0o644)
}
