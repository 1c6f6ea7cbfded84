package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/internal/testenv"
)

const repository = "../../.."

func TestGeneratedFilesAreCurrent(t *testing.T) {
	for name, generate := range outputs {
		want, err := generate()
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		got, err := os.ReadFile(filepath.Join(repository, name))
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(string(want), string(got)); diff != "" {
			t.Errorf("%s is stale; run \"make generate\" (-want +got):\n%s", name, diff)
		}
	}
}

func TestHeaderCompilesAsC(t *testing.T) {
	testenv.Tool(t, "gcc")
	compile := exec.Command("gcc", "-Wall", "-Werror", "-fsyntax-only", "-x", "c", filepath.Join(repository, "regmap/mcnic_regs.h"))
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}
