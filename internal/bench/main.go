// Command bench runs the project's Go benchmarks and prints their figures as a
// Markdown table. A run of every row also puts the table and a plot into docs/.
//
// Run it through "make bench", from the root of the repository.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

func main() {
	chosen, err := choose(os.Args[1:])
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	if err := run(chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func choose(names []string) (chosen []row, err error) {
	var known []string
	for _, r := range rows {
		if known = append(known, r.name); len(names) == 0 || slices.Contains(names, r.name) {
			chosen = append(chosen, r)
		}
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no row %q; choose from: %s", name, strings.Join(known, " "))
		}
	}
	return chosen, nil
}

func run(chosen []row) error {
	var table strings.Builder
	out := io.MultiWriter(os.Stdout, &table)
	fmt.Fprintf(out, "%s\n\n| Row | What | Measured | Target |\n|---|---|---|---|\n", describeMachine())
	all := results{}
	var failures []error
	for _, r := range chosen {
		lines, err := r.measure(all)
		if err != nil {
			failures = append(failures, fmt.Errorf("row %s: %w", r.name, err))
			lines = []line{{measured: "not measured"}}
		}
		fmt.Fprint(out, formatLines(r.name, lines))
	}
	if len(failures) > 0 || len(chosen) < len(rows) {
		return errors.Join(failures...)
	}
	if err := errors.Join(rewritePage(pagePath, table.String()), writePlot(plotPath, all)); err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "bench: wrote", pagePath, "and", plotPath)
	return nil
}

// describeMachine leaves out what the machine does not tell.
func describeMachine() string {
	parts := []string{fmt.Sprint(runtime.NumCPU(), " CPUs")}
	proc, _ := procfs.NewDefaultFS()
	if cpus, err := proc.CPUInfo(); err == nil && len(cpus) > 0 && cpus[0].ModelName != "" {
		parts[0] += fmt.Sprintf(" (%s, %.1f GHz)", cpus[0].ModelName, cpus[0].CPUMHz/1000)
	}
	var system unix.Utsname
	if unix.Uname(&system) == nil {
		release, _, _ := strings.Cut(unix.ByteSliceToString(system.Release[:]), "-")
		parts = append(parts, "Linux "+release)
	}
	parts = append(parts, runtime.Version())
	if load, err := proc.LoadAvg(); err == nil {
		parts = append(parts, fmt.Sprintf("and a load average of %.1f at the start", load.Load1))
	}
	return fmt.Sprintf("Measured on %s with %s.", time.Now().Format(time.DateOnly), strings.Join(parts, ", "))
}
