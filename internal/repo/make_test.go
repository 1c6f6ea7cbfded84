package repo

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/testenv"
)

// rule matches the names of a rule's targets. Those of files have a slash or a variable.
var rule = regexp.MustCompile(`(?m)^([a-zA-Z][\w -]*):([^=]|$)`)

func TestMakeHelpListsEveryTarget(t *testing.T) {
	t.Setenv("MAKEFLAGS", "") // those of the make that runs this test
	var listed []string
	for line := range strings.Lines(testenv.Run(t, "make", "--no-print-directory", "-C", root, "help")) {
		if words := strings.Fields(line); len(words) > 1 {
			listed = append(listed, words[0])
		}
	}
	makefiles, _ := filepath.Glob(root + "/mk/*.mk")
	var targets []string
	for _, path := range append(makefiles, root+"/Makefile") {
		for _, match := range rule.FindAllStringSubmatch(read(t, path), -1) {
			targets = append(targets, strings.Fields(match[1])...)
		}
	}
	if !slices.Contains(targets, "test") {
		t.Fatalf("found only the targets %v", targets)
	}
	for _, target := range targets {
		if !slices.Contains(listed, target) {
			t.Errorf("'make help' lacks %s; end its rule's line with '## What it does'", target)
		}
	}
}
