package compat

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
	"example.com/mcnic/internal/statefile"
)

// stored holds joins files, and a state folder in each format that was ever written.
const stored = "testdata/stored"

func TestStoredFilesOpenWhole(t *testing.T) {
	checkStored(t)
	if !t.Failed() && addTodaysFormat(t) {
		checkStored(t)
	}
}

func checkStored(t *testing.T) {
	var facts Facts
	for _, path := range must(filepath.Glob(stored + "/*.txt"))(t) {
		addJoins(&facts, filepath.Base(path), readJoins(t, path))
	}
	for _, path := range must(filepath.Glob(stored + "/state-*"))(t) {
		dir := t.TempDir() // opening may write
		if err := os.CopyFS(dir, os.DirFS(path)); err != nil {
			t.Fatal(err)
		}
		file, set := openState(t, dir)
		addJoins(&facts, filepath.Base(path), set.Joins())
		facts.Addf("%s: programs held joins: %v", filepath.Base(path), file.HadPrograms())
	}
	Check(t, "stored", facts)
}

// addJoins goes by fields, since the text of a join is part of what is checked.
func addJoins(facts *Facts, file string, list []joins.Join) {
	total := 0
	for _, j := range list {
		total += j.Count()
		if j.IsMAC() {
			facts.Addf("%s: MAC %x", file, j.MAC)
			continue
		}
		from := fmt.Sprint("all but ", j.Exclude)
		if j.Source.IsValid() {
			from = j.Source.String()
		}
		facts.Addf("%s: %v from %s on VLAN %d with tag %d", file, j.Prefix, from, j.VLAN, j.Tag)
	}
	facts.Addf("%s: %d in all", file, total)
}

// addTodaysFormat demands a sample of what this release writes, for later ones to open.
func addTodaysFormat(t *testing.T) (added bool) {
	dir := writeState(t)
	samples := must(filepath.Glob(stored + "/state-*"))(t)
	for _, sample := range samples {
		if bytes.Equal(folderContent(t, sample), folderContent(t, dir)) {
			return false
		}
	}
	if !recording() {
		t.Fatalf("the daemon writes a format of which %s has no sample; 'make record' adds one", stored)
	}
	if err := os.CopyFS(fmt.Sprint(stored, "/state-", len(samples)+1), os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return true
}

// writeState leaves a folder as a killed daemon does: with a join, a leave, and
// a change that was never acknowledged.
func writeState(t *testing.T) string {
	dir := t.TempDir()
	file, _ := openState(t, dir)
	one := func(text string) []joins.Join { return []joins.Join{must(joins.Parse(text))(t)} }
	for _, err := range []error{
		file.Prepare(nil, readJoins(t, stored+"/joins.txt")), file.Commit(),
		file.Prepare(one("239.2.1.0/24"), one("239.6.6.6 vlan 6")), file.Commit(),
		file.Prepare(nil, one("239.7.7.7")),
		file.SetPrograms(true),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func openState(t *testing.T, dir string) (*statefile.File, *joinset.Set) {
	file, set, err := statefile.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	return file, set
}

func readJoins(t *testing.T, path string) []joins.Join {
	var request joins.Request
	if err := request.AddFile(path); err != nil {
		t.Fatal(err)
	}
	return request.Joins()
}

func folderContent(t *testing.T, dir string) (content []byte) {
	for _, entry := range must(os.ReadDir(dir))(t) {
		content = fmt.Appendf(content, "%q %q\n", entry.Name(), must(os.ReadFile(filepath.Join(dir, entry.Name())))(t))
	}
	return content
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
