package main

import (
	"fmt"
	"strings"
	"testing"
)

func netlistOf(rams ...string) []byte {
	cells := []string{`"lut": {"type": "LUT4", "attributes": {}, "connections": {"Z": [16777217]}}`}
	for _, name := range rams {
		cells = append(cells, fmt.Sprintf(`%q: {"type": "DP16KD", "attributes": {}}`, name))
	}
	return fmt.Appendf(nil, `{"modules": {%q: {"cells": {%s}}}}`, routeTop, strings.Join(cells, ","))
}

func tableRAM(table string, way, slice int) string {
	return fmt.Sprintf("core.lookup.%s.candidate[%d].way.ram.memory.0.%d", table, way, slice)
}

func TestASlicesFourWaysMakeASquare(t *testing.T) {
	for way, want := range []string{"X64/Y70/EBR3", "X69/Y70/EBR0", "X64/Y82/EBR3", "X69/Y82/EBR0"} {
		if at, err := siteOf(tableRAM("sources", way, 0)); at.bel() != want || err != nil {
			t.Errorf("way %d is at %s, %v; want %s", way, at.bel(), err, want)
		}
	}
}

func TestEveryRAMOfTheDefaultCoreHasASiteOfItsOwn(t *testing.T) {
	var rams []string
	for way := range 4 {
		for slice := range 9 + 8 {
			rams = append(rams, tableRAM([]string{"groups", "sources"}[slice/9], way, slice%9))
		}
	}
	for memory, count := range map[string]int{
		"with_group_counters.group_counters.rows": 26, "with_group_counters.group_counters.stale": 1,
		"overflow_bitmap.ram.memory": 2, "rx_mailbox.ring": 8, "tx_mailbox.buffer": 2,
	} {
		for slice := range count {
			rams = append(rams, fmt.Sprintf("core.%s.0.%d", memory, slice))
		}
	}
	planned, err := floorplan(netlistOf(rams...))
	if got := strings.Count(string(planned), `"BEL"`); got != 105 || err != nil {
		t.Errorf("%d of %d RAMs have a site, %v; want all but the transmit mailbox's two", got, len(rams), err)
	}
	if !strings.Contains(string(planned), "[16777217]") {
		t.Error("a net's number has changed")
	}
}

func TestACoreThatHasOutgrownTheFloorplanIsRefused(t *testing.T) {
	for want, rams := range map[string][]string{
		"does not know RAM core.new.0.0": {"core.new.0.0"},
		"no room for":                    {tableRAM("groups", 0, 9)},
		"puts both":                      {"core.overflow_bitmap.ram.memory.0.0", "core.overflow_bitmap.ram.memory.0.2"},
		"no block RAM":                   {},
	} {
		if _, err := floorplan(netlistOf(rams...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gave %v; want %q", rams, err, want)
		}
	}
}
