package main

import (
	"fmt"
	"math"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A benchmark is one run of "go test -bench".
type benchmark struct {
	pkg, pattern, benchtime string
}

func (b benchmark) run(into results) error {
	cmd := exec.Command("go", "test", "./"+b.pkg, "-run", "^$", "-bench", "^Benchmark"+b.pattern, "-benchtime", b.benchtime)
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	into.parse(b.pkg, string(out))
	return nil
}

// results holds each figure under a name such as "driver/Load/random".
type results map[figure]float64

type figure struct{ name, unit string }

var cpuSuffix = regexp.MustCompile(`-\d+$`)

// parse takes the lines of the form "BenchmarkNAME[-CPUS] ROUNDS VALUE UNIT VALUE UNIT...".
func (r results) parse(pkg, output string) {
	pkg = strings.TrimPrefix(pkg, "internal/")
	for text := range strings.Lines(output) {
		text, isResult := strings.CutPrefix(text, "Benchmark")
		fields := strings.Fields(text)
		for i := 2; isResult && i+1 < len(fields); i += 2 {
			if value, err := strconv.ParseFloat(fields[i], 64); err == nil {
				r[figure{pkg + "/" + cpuSuffix.ReplaceAllString(fields[0], ""), fields[i+1]}] = value
			}
		}
	}
}

// A reader looks figures up, and remembers those that are not there.
type reader struct {
	results
	missing []string
}

func (r *reader) get(name, unit string) float64 {
	value, found := r.results[figure{name, unit}]
	if !found {
		r.missing = append(r.missing, unit+" of "+name)
	}
	return value
}

// span returns the least and the greatest figure of a benchmark's cases.
func (r *reader) span(name, unit string) (least, most float64) {
	least, most = math.Inf(1), math.Inf(-1)
	for f, value := range r.results {
		if f.unit == unit && strings.HasPrefix(f.name, name+"/") {
			least, most = min(least, value), max(most, value)
		}
	}
	if least > most {
		r.missing = append(r.missing, unit+" of "+name)
	}
	return least, most
}

// A point is a figure of a case whose name is a number.
type point struct {
	n     int
	value float64
}

// series returns a benchmark's numbered cases in order.
func (r *reader) series(name, unit string) (points []point) {
	for f, value := range r.results {
		if suffix, found := strings.CutPrefix(f.name, name+"/"); found && f.unit == unit {
			if n, err := strconv.Atoi(suffix); err == nil {
				points = append(points, point{n, value})
			}
		}
	}
	if len(points) == 0 {
		r.missing = append(r.missing, unit+" of "+name)
		return []point{{1, 1}}
	}
	slices.SortFunc(points, func(a, b point) int { return a.n - b.n })
	return points
}

func (r *reader) err() error {
	if len(r.missing) == 0 {
		return nil
	}
	return fmt.Errorf("no benchmark reported %s; one that lacks a tool is skipped, and 'make setup' installs them", strings.Join(r.missing, ", or "))
}
