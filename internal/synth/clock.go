package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
)

const routeTop = "mcnic_route_top"

// timingReport is the part of nextpnr's --report that is of use here.
type timingReport struct {
	Clocks map[string]struct {
		MHz float64 `json:"achieved"`
	} `json:"fmax"`
	Paths []struct {
		From  string     `json:"from"`
		To    string     `json:"to"`
		Steps []pathStep `json:"path"`
	} `json:"critical_paths"`
}

type pathStep struct {
	Kind        string  `json:"type"`
	Net         string  `json:"net"`
	Nanoseconds float64 `json:"delay"`
}

// A router is nextpnr, and how long it may take. On a congested design it would go on for hours.
type router struct {
	program string
	limit   time.Duration
}

func (r router) reportClock(c configuration) error {
	netlist, report, log := c.name+"-netlist.json", c.name+"-timing.json", c.name+"-route.log"
	// The step that is left out only renames cells, and takes longer than all the others.
	script := "synth_ecp5 -nowidelut -top " + routeTop + " -run :check; " +
		flattenAll + "blackbox =A:whitebox; write_json " + filepath.Join(buildDir, netlist)
	if err := yosys(c, routeTop, script); err != nil {
		return err
	}
	if c.floorplanned {
		if err := floorplanFile(filepath.Join(buildDir, netlist)); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.limit)
	defer cancel()
	route := exec.CommandContext(ctx, r.program, "--85k", "--speed", "8", "--package", "CABGA381", "--freq", "156.25", "--seed", "1",
		"--placer", "static", "--timing-allow-fail", "--json", netlist, "--report", report, "--log", log, "--quiet")
	route.Dir = buildDir
	if err := run(route, filepath.Join(buildDir, log)); ctx.Err() != nil {
		soFar, _ := os.ReadFile(filepath.Join(buildDir, log)) // with no log, it was not placed
		return fmt.Errorf("%s was not routed in %v; %s", c.name, r.limit, describePlacement(soFar))
	} else if err != nil {
		return err
	}
	content, err := os.ReadFile(filepath.Join(buildDir, report))
	if err != nil {
		return err
	}
	mhz, path, err := parseTiming(content)
	if err != nil {
		return fmt.Errorf("%s: %w", report, err)
	}
	fmt.Printf("  clock on ECP5-85F, speed 8: %.1f MHz\n%s", mhz, path)
	if mhz < c.leastMHz {
		return fmt.Errorf("%s routes at %.1f MHz; the least is %g", c.name, mhz, c.leastMHz)
	}
	return nil
}

var placedClock = regexp.MustCompile(`Max frequency for clock .*: ([0-9.]+ MHz)`)

// describePlacement reads the log of a run that was cut short.
func describePlacement(log []byte) string {
	if match := placedClock.FindSubmatch(log); match != nil {
		return "the estimate after placement is " + string(match[1])
	}
	return "it was not placed either"
}

// parseTiming returns the clock's frequency, and its critical path a net a line.
func parseTiming(content []byte) (mhz float64, path string, err error) {
	var report timingReport
	if err := json.Unmarshal(content, &report); err != nil {
		return 0, "", err
	}
	for clock, result := range report.Clocks {
		for _, critical := range report.Paths {
			if strings.HasSuffix(critical.From, clock) && strings.HasSuffix(critical.To, clock) {
				return result.MHz, describePath(critical.Steps), nil
			}
		}
	}
	return 0, "", errors.New("it has no path from the clock to the clock")
}

func describePath(steps []pathStep) string {
	var text strings.Builder
	var total, routing float64
	for _, step := range steps {
		total += step.Nanoseconds
		if step.Kind != "routing" {
			continue
		}
		routing += step.Nanoseconds
		if !strings.Contains(step.Net, "$") { // nets that the tools named mean nothing to a reader
			fmt.Fprintf(&text, "    %5.2f ns  %s\n", total, step.Net)
		}
	}
	fmt.Fprintf(&text, "    %5.2f ns  in all, %.2f of them in routing\n", total, routing)
	return text.String()
}
