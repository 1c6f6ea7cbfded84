package main

import (
	"strings"
	"testing"
)

func TestAreaCountsEveryUseOfALUT(t *testing.T) {
	got, tool, err := parseArea([]byte(`{"creator": "Yosys 0.23 (git)", "design": {"num_cells_by_type":
		{"LUT6": 10, "INV": 1, "RAM32M": 2, "SRL16E": 3, "MUXF7": 9, "FDRE": 5, "RAMB18E1": 3, "RAMB36E1": 1}}}`))
	if want := (area{LUTs: 22, FlipFlops: 5, RAMB36: 2.5}); got != want || tool != "Yosys 0.23 (git)" || err != nil {
		t.Errorf("got %+v from %q, %v; want %+v", got, tool, err, want)
	}
	_, _, err = parseArea([]byte(`{"design": {"num_cells_by_type": {"LUT6": 1, "DSP48E1": 1}}}`))
	if err == nil || !strings.Contains(err.Error(), "DSP48E1") {
		t.Errorf("a cell of unknown area gave %v", err)
	}
}

func TestAreaMayNotGrow(t *testing.T) {
	c := configuration{recorded: area{LUTs: 1000, RAMB36: 10}, target: area{LUTs: 2000, RAMB36: 20}}
	for _, test := range []struct {
		got   area
		tool  string
		fails bool
	}{
		{area{LUTs: 1020, RAMB36: 10}, recordedYosys, false},
		{area{LUTs: 1021, RAMB36: 10}, recordedYosys, true},
		{area{LUTs: 1000, RAMB36: 10.5}, recordedYosys, true},
		{area{LUTs: 2000, RAMB36: 20}, "Yosys 0.52 ", false},
		{area{LUTs: 2001, RAMB36: 20}, "Yosys 0.52 ", true},
	} {
		if err := c.checkArea(test.got, test.tool); (err != nil) != test.fails {
			t.Errorf("%+v under %s: %v", test.got, test.tool, err)
		}
	}
}

func TestTimingTakesThePathWithinTheClock(t *testing.T) {
	mhz, path, err := parseTiming([]byte(`{"fmax": {"clk": {"achieved": 200}}, "critical_paths": [
		{"from": "<async>", "to": "posedge clk", "path": [{"type": "routing", "net": "pin", "delay": 9}]},
		{"from": "posedge clk", "to": "posedge clk", "path": [
			{"type": "clk-to-q", "delay": 1}, {"type": "routing", "net": "core.a_reg", "delay": 2},
			{"type": "routing", "net": "$abc$1", "delay": 1.5}, {"type": "setup", "delay": 0.5}]}]}`))
	const want = "     3.00 ns  core.a_reg\n     5.00 ns  in all, 3.50 of them in routing\n"
	if mhz != 200 || path != want || err != nil {
		t.Errorf("got %g MHz, %v and\n%swant 200 and\n%s", mhz, err, path, want)
	}
}

func TestARunCutShortGivesItsEstimate(t *testing.T) {
	for log, want := range map[string]string{
		"Info: Max frequency for clock '$glbnet$clk': 124.18 MHz (FAIL at 156.25 MHz)\nInfo: Routing..": "the estimate after placement is 124.18 MHz",
		"Info: Packing..": "it was not placed either",
	} {
		if got := describePlacement([]byte(log)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
