// Package compat holds mcnic to what it has promised. Only tests import it.
//
// A guard lists the facts of one interface, a line each, and compares them with
// its record in testdata. A recorded fact that no longer holds is a break. A
// new fact fails too, but only until "make record" has added it.
package compat

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Facts are the lines that describe an interface, in any order.
type Facts []string

// Addf adds a fact.
func (f *Facts) Addf(format string, args ...any) { *f = append(*f, fmt.Sprintf(format, args...)) }

// Check fails the test unless the facts are those of the named record.
func Check(t testing.TB, name string, facts Facts) {
	t.Helper()
	path := filepath.Join(moduleRoot(t), "internal", "compat", "testdata", name+".txt")
	if err := compare(path, facts, recording()); err != nil {
		t.Error(err)
	}
}

func recording() bool { return os.Getenv("MCNIC_RECORD") == "1" }

// compare writes the record only if that takes nothing away from it.
func compare(path string, facts Facts, record bool) error {
	if len(facts) == 0 {
		return fmt.Errorf("the guard of %s found nothing to check", path)
	}
	content, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	recorded := sortedSet(strings.FieldsFunc(string(content), func(r rune) bool { return r == '\n' || r == '\r' }))
	current := sortedSet(facts)
	gone, added := without(recorded, current), without(current, recorded)
	switch {
	case len(gone) > 0:
		return fmt.Errorf("this breaks what %s promises; keep the old beside the new:%s%s", path, list("-", gone), list("+", added))
	case len(added) == 0:
		return nil
	case record:
		return os.WriteFile(path, []byte(strings.Join(current, "\n")+"\n"), 0o644)
	}
	return fmt.Errorf("%s lacks these; 'make record' promises them for ever:%s", path, list("+", added))
}

func sortedSet(lines []string) []string { return slices.Compact(slices.Sorted(slices.Values(lines))) }

func without(lines, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
}

func list(mark string, lines []string) string {
	var text strings.Builder
	for _, line := range lines {
		fmt.Fprintf(&text, "\n%s %s", mark, line)
	}
	return text.String()
}

func moduleRoot(t testing.TB) string {
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("the test does not run inside the module (%v)", err)
	return ""
}
