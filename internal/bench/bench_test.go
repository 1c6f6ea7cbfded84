package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const joinOutput = `goos: linux
BenchmarkLinuxSockets/one/1000 	       3	   9000000 ns/op	         0.008 median-s
BenchmarkLinuxSockets/one/30000-2 	       3	7100000000 ns/op	         7 median-s
BenchmarkLinuxSockets/many/30000 	       3	 100000000 ns/op	         0.07 median-s
BenchmarkJoinAndLeave/prefixes/30000 	       5	 300000000 ns/op	         0.14 median-s
BenchmarkJoinAndLeave/lines/30000 	       5	 300000000 ns/op	         0.35 median-s
BenchmarkJoinAndLeave/scattered/30000 	       5	 600000000 ns/op	         0.3512 median-s
PASS
ok  	example.com/mcnic/internal/e2e	1.0s
`

func joinResults() results {
	all := results{}
	all.parse(e2e, joinOutput)
	return all
}

func TestOutputBecomesLinesThatShowAMiss(t *testing.T) {
	figures := &reader{results: joinResults()}
	want := "| `join` | Join and then leave 30,000 groups: one Linux socket | 7 s |  |\n" +
		"|  | The same over 1,500 Linux sockets | 70 ms |  |\n" +
		"|  | The same with `mcnic`, as prefixes | 140 ms: 50 times the speed of one socket, 0.5 times that of 1,500 | 20 times one socket |\n" +
		"|  | The same with `mcnic`, as consecutive lines | 350 ms: 20 times the speed of one socket, 0.2 times that of 1,500 | 20 times one socket |\n" +
		"|  | The same with `mcnic`, as scattered lines | 351 ms: 19.9 times the speed of one socket, 0.199 times that of 1,500 | 20 times one socket: **missed** |\n"
	if diff := cmp.Diff(want, formatLines("join", joinLines(figures))); diff != "" || figures.err() != nil {
		t.Error(diff, figures.err())
	}
}

func TestAMissingFigureIsAnError(t *testing.T) {
	for _, r := range rows {
		r.benchmarks = nil
		if _, err := r.measure(results{}); err == nil {
			t.Errorf("row %s makes lines out of nothing", r.name)
		}
	}
}

// CI does not run the benchmarks, so nothing else would notice a renamed one.
func TestEveryBenchmarkExists(t *testing.T) {
	for _, r := range rows {
		for _, b := range r.benchmarks {
			files, _ := filepath.Glob(filepath.Join("../..", b.pkg, "*_test.go"))
			var source string
			for _, file := range files {
				source += read(t, file)
			}
			for _, name := range regexp.MustCompile(`\w+`).FindAllString(b.pattern, -1) {
				if !strings.Contains(source, "func Benchmark"+name+"(") {
					t.Errorf("row %s: %s has no Benchmark%s", r.name, b.pkg, name)
				}
			}
		}
	}
}

func TestChoose(t *testing.T) {
	if chosen, err := choose([]string{"replay", "load"}); err != nil || len(chosen) != 2 || chosen[0].name != "load" {
		t.Errorf("%d rows, %v", len(chosen), err)
	}
	if _, err := choose([]string{"load", "speed"}); err == nil || !strings.Contains(err.Error(), `"speed"; choose from: stream`) {
		t.Error(err)
	}
}

func TestOnlyTheTableIsRewritten(t *testing.T) {
	page, path := read(t, filepath.Join("../..", pagePath)), filepath.Join(t.TempDir(), "page.md")
	if err := os.WriteFile(path, []byte(page), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := rewritePage(path, "new\n"); err != nil {
		t.Fatal(err)
	}
	want := page[:strings.Index(page, tableStart)] + tableStart + "new\n\n" + page[strings.Index(page, tableEnd):]
	if diff := cmp.Diff(want, read(t, path)); diff != "" {
		t.Error(diff)
	}
	if err := os.WriteFile(path, []byte(tableStart), 0o600); err != nil {
		t.Fatal(err)
	}
	if rewritePage(path, "new\n") == nil || read(t, path) != tableStart {
		t.Error("a page without both marks was rewritten")
	}
}

func TestThePlotNamesEveryCurve(t *testing.T) {
	path := filepath.Join(t.TempDir(), "plot.svg")
	if err := writePlot(path, joinResults()); err != nil {
		t.Fatal(err)
	}
	for _, label := range []string{"Linux, one socket", "20 groups a socket", "mcnic, prefixes", "mcnic, scattered lines", ">10,000<", ">100 ms<"} {
		if !strings.Contains(read(t, path), label) {
			t.Errorf("%s is missing", label)
		}
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
