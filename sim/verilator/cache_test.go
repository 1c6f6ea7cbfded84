package verilator

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func writeProduct(directory string) error {
	return os.WriteFile(filepath.Join(directory, product), []byte("built"), 0o755)
}

func TestCacheBuildsOnceForManyAskers(t *testing.T) {
	c := cache{t.TempDir(), io.Discard}
	failure := errors.New("no compiler")
	if _, err := c.get(t.Context(), "entry", func(directory string) error { return errors.Join(writeProduct(directory), failure) }); !errors.Is(err, failure) {
		t.Fatalf("got %v", err)
	}

	const askers = 8
	var builds atomic.Int32
	var asking, done sync.WaitGroup
	asking.Add(askers)
	for range askers {
		done.Go(func() {
			asking.Done()
			path, err := c.get(t.Context(), "entry", func(directory string) error {
				builds.Add(1)
				asking.Wait()
				// Whoever waits for this build can give up.
				impatient, cancel := context.WithCancel(t.Context())
				cancel()
				if _, err := c.get(impatient, "entry", writeProduct); !errors.Is(err, context.Canceled) {
					t.Errorf("a second builder got %v", err)
				}
				return writeProduct(directory)
			})
			if content, _ := os.ReadFile(path); err != nil || string(content) != "built" {
				t.Errorf("got %q, %v", content, err)
			}
		})
	}
	done.Wait()
	if builds.Load() != 1 {
		t.Errorf("%d builds, want 1", builds.Load())
	}
}

func TestCachePrunesOnlyItsOwnUnusedEntries(t *testing.T) {
	c := cache{t.TempDir(), io.Discard}
	unused, used, foreign := "sim-"+digest("a"), "sim-"+digest("b"), "notes.txt"
	for _, name := range []string{unused, used, foreign} {
		path, err := c.get(t.Context(), name, writeProduct)
		if err != nil {
			t.Fatal(err)
		}
		defer func() {
			if _, err := os.Stat(path); (err != nil) != (name == unused) {
				t.Errorf("%s: %v", name, err)
			}
		}()
	}
	for _, name := range []string{unused, used, foreign} {
		if err := os.Chtimes(filepath.Join(c.directory, name), time.Time{}, time.Now().Add(-2*unusedLife)); err != nil {
			t.Fatal(err)
		}
	}
	touch(filepath.Join(c.directory, used))
	c.prune()
}

func TestHashCoversEveryParameterAndSource(t *testing.T) {
	hashOf := func(config Config, change func(design)) string {
		d, err := newDesign(config.withDefaults())
		if err != nil {
			t.Fatal(err)
		}
		change(d)
		return d.hash()
	}
	unchanged := func(design) {}
	base := hashOf(Config{}, unchanged)
	if same := hashOf(Config{DataWidth: 64, Seed: 3, ManualTime: true, Wire: "x", Socket: "y"}, unchanged); same != base {
		t.Error("options that need no build changed the hash")
	}
	seen := map[string]bool{
		base: true,
		hashOf(Config{}, func(d design) { d.hdl["rtl/mcnic_core.sv"][0]++ }):    true,
		hashOf(Config{}, func(d design) { d.harness["harness/main.cpp"][0]++ }): true,
	}
	for _, config := range []Config{{DataWidth: 8}, {GroupSlots: 8}, {SourceSlots: 8}, {MACSlots: 8}, {NoIPv6: true}, {NoCounters: true}} {
		seen[hashOf(config, unchanged)] = true
	}
	if len(seen) != 9 {
		t.Errorf("9 designs have %d hashes", len(seen))
	}
}

func TestUnusableCacheNamesTheVariable(t *testing.T) {
	t.Setenv("MCNIC_CACHE", filepath.Join(os.DevNull, "cache"))
	if _, err := openCache(io.Discard); err == nil || !strings.Contains(err.Error(), "set MCNIC_CACHE") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyAProgramInBinTakesAPrebuiltSimulator(t *testing.T) {
	prefix, d := t.TempDir(), design{}
	if err := (sources{"lib/mcnic/" + prebuiltName(d): nil}).writeTo(prefix); err != nil {
		t.Fatal(err)
	}
	for program, want := range map[string]bool{"bin/mcnic": true, "work/mcnic": false, "other/bin/mcnic": false} {
		if _, got := findPrebuilt(filepath.Join(prefix, program), d); got != want {
			t.Errorf("%s finds it: %t", program, got)
		}
	}
}
