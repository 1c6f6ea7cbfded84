package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	recordedYosys = "Yosys 0.23 "
	// Renaming a wire moves the logic mapper's result by this much.
	mapperNoise = 0.02
)

type area struct {
	LUTs      int
	FlipFlops int
	RAMB36    float64
}

// cellAreas gives the cost of each xc7 cell. LUT RAM, shift registers and
// inverters all take LUTs.
var cellAreas = map[string]area{
	"LUT1": {LUTs: 1}, "LUT2": {LUTs: 1}, "LUT3": {LUTs: 1}, "LUT4": {LUTs: 1}, "LUT5": {LUTs: 1}, "LUT6": {LUTs: 1},
	"INV": {LUTs: 1}, "SRL16E": {LUTs: 1}, "SRLC32E": {LUTs: 1},
	"RAM32M": {LUTs: 4}, "RAM64M": {LUTs: 4}, "RAM32X1D": {LUTs: 2}, "RAM64X1D": {LUTs: 2}, "RAM128X1D": {LUTs: 4},
	"RAM32X1S": {LUTs: 1}, "RAM64X1S": {LUTs: 1}, "RAM128X1S": {LUTs: 2}, "RAM256X1S": {LUTs: 4},
	"FDRE": {FlipFlops: 1}, "FDSE": {FlipFlops: 1},
	"RAMB36E1": {RAMB36: 1}, "RAMB18E1": {RAMB36: 0.5},
	"CARRY4": {}, "MUXF7": {}, "MUXF8": {},
}

func reportArea(c configuration) error {
	statistics := filepath.Join(buildDir, c.name+"-area.json")
	script := "synth_xilinx -family xc7 -flatten -noiopad -noclkbuf -top mcnic_core -run :check; " +
		flattenAll + "hierarchy -top mcnic_core; tee -q -o " + statistics + " stat -json"
	if err := yosys(c, "mcnic_core", script); err != nil {
		return err
	}
	content, err := os.ReadFile(statistics)
	if err != nil {
		return err
	}
	got, tool, err := parseArea(content)
	if err != nil {
		return fmt.Errorf("%s: %w", statistics, err)
	}
	fmt.Printf("  area on xc7: %d LUTs, %d flip-flops, %g RAMB36\n", got.LUTs, got.FlipFlops, got.RAMB36)
	return c.checkArea(got, tool)
}

// parseArea adds up the output of Yosys's "stat -json", and names the Yosys that wrote it.
func parseArea(statistics []byte) (total area, tool string, err error) {
	var parsed struct {
		Creator string `json:"creator"`
		Design  struct {
			Cells map[string]int `json:"num_cells_by_type"`
		} `json:"design"`
	}
	if err := json.Unmarshal(statistics, &parsed); err != nil {
		return area{}, "", err
	}
	for cell, count := range parsed.Design.Cells {
		each, known := cellAreas[cell]
		if !known && cell != "$scopeinfo" {
			return area{}, "", fmt.Errorf("the area of cell %s is not known", cell)
		}
		total.LUTs += each.LUTs * count
		total.FlipFlops += each.FlipFlops * count
		total.RAMB36 += each.RAMB36 * float64(count)
	}
	if total.LUTs == 0 {
		return area{}, "", fmt.Errorf("%s found no LUTs", parsed.Creator)
	}
	return total, parsed.Creator, nil
}

func (c configuration) checkArea(got area, tool string) error {
	limit := c.target
	if strings.HasPrefix(tool, recordedYosys) {
		limit.LUTs = min(limit.LUTs, int(float64(c.recorded.LUTs)*(1+mapperNoise)))
		limit.RAMB36 = min(limit.RAMB36, c.recorded.RAMB36)
	}
	if got.LUTs > limit.LUTs || got.RAMB36 > limit.RAMB36 {
		return fmt.Errorf("%s takes %d LUTs and %g RAMB36; the limit is %d and %g",
			c.name, got.LUTs, got.RAMB36, limit.LUTs, limit.RAMB36)
	}
	return nil
}
