// Command synth measures the core's area with Yosys and, with -route, its clock
// with nextpnr. It fails when a figure is worse than its limit.
//
// Run it through "make area" or "make synth", from the root of the repository.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// A configuration is one set of the core's parameters, and what it may cost.
type configuration struct {
	name       string
	parameters string // as arguments of Yosys's chparam
	// recorded is the area under recordedYosys. Lower it when the core shrinks.
	recorded area
	// target holds under any Yosys.
	target area
	// leastMHz is the slowest routed clock that passes.
	leastMHz float64
	// floorplanned is set for the default tables, whose block RAMs are given their sites.
	floorplanned bool
}

var configurations = []configuration{
	{
		name: "default", parameters: "-set DATA_WIDTH 64", floorplanned: true,
		recorded: area{LUTs: 5606, RAMB36: 53.5}, target: area{LUTs: 6000, RAMB36: 56}, leastMHz: 125,
	},
	{
		name: "wide", parameters: "-set DATA_WIDTH 512", floorplanned: true,
		recorded: area{LUTs: 7382, RAMB36: 56}, target: area{LUTs: 8000, RAMB36: 56},
	},
	{
		name:       "small",
		parameters: "-set GROUP_SLOTS 1024 -set SOURCE_SLOTS 1024 -set MAC_SLOTS 8 -set IPV6 0 -set COUNTERS 0",
		recorded:   area{LUTs: 3507, RAMB36: 20}, target: area{LUTs: 6000, RAMB36: 56}, leastMHz: 125,
	},
}

const buildDir = "build/synth"

func main() {
	var r router
	flag.StringVar(&r.program, "route", "", "also place and route, with this nextpnr-ecp5 `program`")
	flag.DurationVar(&r.limit, "limit", 30*time.Minute, "give up placing and routing a configuration after this long")
	flag.Parse()
	if err := measure(flag.Args(), r); err != nil {
		fmt.Fprintln(os.Stderr, "synth:", err)
		os.Exit(1)
	}
}

func measure(names []string, r router) error {
	chosen, err := choose(names)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(buildDir, 0o755); err != nil {
		return err
	}
	var failures []error
	for _, c := range chosen {
		fmt.Printf("%s (%s)\n", c.name, strings.ReplaceAll(c.parameters, "-set ", ""))
		failures = append(failures, reportArea(c))
		if r.program != "" {
			failures = append(failures, r.reportClock(c))
		}
	}
	return errors.Join(failures...)
}

func choose(names []string) ([]configuration, error) {
	if len(names) == 0 {
		return configurations, nil
	}
	byName := map[string]configuration{}
	for _, c := range configurations {
		byName[c.name] = c
	}
	var chosen []configuration
	for _, name := range names {
		c, ok := byName[name]
		if !ok {
			return nil, fmt.Errorf("no configuration is called %q; there are default, wide and small", name)
		}
		chosen = append(chosen, c)
	}
	return chosen, nil
}

// flattenAll is the step of a Yosys script that also flattens the modules that were mapped on their own.
const flattenAll = "setattr -mod -unset keep_hierarchy; flatten; "

// yosys reads the RTL with c's parameters on top, and runs script.
func yosys(c configuration, top, script string) error {
	sources, err := filepath.Glob("hdl/rtl/*.sv")
	if err != nil {
		return err
	}
	log := filepath.Join(buildDir, c.name+"-"+top+".log")
	whole := fmt.Sprintf("read_verilog -sv %s hdl/synth/mcnic_route_top.sv; chparam %s %s; %s",
		strings.Join(sources, " "), c.parameters, top, script)
	return run(exec.Command("yosys", "-q", "-q", "-l", log, "-p", whole), log)
}

func run(command *exec.Cmd, log string) error {
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w; see %s\n%s", filepath.Base(command.Path), err, log, output)
	}
	return nil
}
