package repo

import (
	"cmp"
	"io/fs"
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

var toolUse = regexp.MustCompile(`testenv\.(?:Tool|Run)\(\w+, "([^"]+)"`)

// packageOf gives the Debian package that brings a tool of another name.
var packageOf = map[string]string{"bridge": "iproute2", "gcc": "g++", "prlimit": "util-linux", "qemu-system-x86_64": "qemu-system-x86"}

// installedBy returns what a target asks the set-up script for, and util-linux,
// which every Debian has.
func installedBy(t *testing.T, target string) []string {
	packages := []string{"util-linux"}
	for line := range strings.Lines(testenv.Run(t, "make", "--dry-run", "-C", root, target)) {
		if needs, ok := strings.CutPrefix(line, "scripts/setup.sh "); ok {
			packages = append(packages, strings.Fields(needs)...)
		}
	}
	return packages
}

// A tool that the set-up forgets goes unnoticed on a machine that happens to have it.
func TestMakeInstallsEveryToolThatTestsUse(t *testing.T) {
	t.Setenv("MAKEFLAGS", "")
	installed := map[string][]string{"test": installedBy(t, "test"), "test-qemu": installedBy(t, "test-qemu")}
	uses := 0
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		target := "test"
		if strings.Contains(path, "/qemutest/") {
			target = "test-qemu"
		}
		for _, match := range toolUse.FindAllStringSubmatch(read(t, path), -1) {
			uses++
			if need := cmp.Or(packageOf[match[1]], match[1]); !slices.Contains(installed[target], need) {
				t.Errorf("%s runs %s, but 'make %s' does not install %s", path, match[1], target, need)
			}
		}
		return nil
	})
	if err != nil || uses == 0 {
		t.Fatalf("found %d uses of tools: %v", uses, err)
	}
}
