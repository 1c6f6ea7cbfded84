package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/mcnic/hdl"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/sim/verilator"
)

func TestListFitsTheRTL(t *testing.T) {
	mutants, err := parseList(mutantList)
	if err != nil {
		t.Fatal(err)
	}
	names, files := map[string]bool{}, map[string]bool{"mcnic_parameter_check.sv": true} // it holds no logic
	for _, m := range mutants {
		if _, err := m.apply(hdl.Sources); err != nil {
			t.Error(err)
		}
		if names[m.name] {
			t.Errorf("two mutants are named %s", m.name)
		}
		if m.tests == "" && m.proof == "" {
			t.Errorf("%s names neither tests nor a proof", m.name)
		}
		names[m.name], files[m.file] = true, true
	}
	if len(mutants) < 50 {
		t.Errorf("%d mutants, want at least 50", len(mutants))
	}
	modules, err := fs.ReadDir(hdl.Sources, "rtl")
	if err != nil {
		t.Fatal(err)
	}
	for _, module := range modules {
		if !files[module.Name()] {
			t.Errorf("%s has no mutant; add one to mutants.txt", module.Name())
		}
	}
}

func TestMistakesInTheListAreNamed(t *testing.T) {
	for list, want := range map[string]string{
		"[mcnic_fifo.sv]\n- push\n":                   "mutants.txt:2: \"- push\" needs a mutant's name",
		"[mcnic_fifo.sv]\na test=X\n":                 "mutants.txt:2: unknown hint",
		"[mcnic_fifo.sv]\na\n- push\n+ pop\n":         "times in mcnic_fifo.sv, not once",
		"[mcnic_fifo.sv]\na\n- no such text\n+ pop\n": "occurs 0 times",
		"[mcnic_fifo.sv]\na\n- endmodule\n":           "needs a - line and a different + line",
		"[mcnic_none.sv]\na\n- x\n+ y\n":              "does not exist",
	} {
		mutants, err := parseList(list)
		if err == nil {
			_, err = mutants[0].apply(hdl.Sources)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", list, err, want)
		}
	}
}

func TestOnlyAFailedTestOrProofIsACatch(t *testing.T) {
	cosim.NeedTools(t)
	broken := t.TempDir()
	if err := errors.Join(os.Mkdir(broken+"/rtl", 0o755), os.WriteFile(broken+"/rtl/core.sv", []byte("module ("), 0o644)); err != nil {
		t.Fatal(err)
	}
	t.Setenv("MCNIC_HDL", broken)
	_, buildErr := verilator.Start(t.Context(), cosim.Small())
	if buildErr == nil {
		t.Fatal("broken RTL was built")
	}
	for output, want := range map[string]string{
		"--- FAIL: TestA (0.1s)\n    --- FAIL: TestA/64bits": "TestA",
		"fifo   proved\ngate   FAILED: never_lost":           "proof gate",
		"--- FAIL: TestA (0.1s)\n" + buildErr.Error():        "",
		"gate   NO ANSWER: syntax error":                     "",
		"panic: test timed out after 30m0s":                  "",
	} {
		if got, err := judge(output, errors.New("exit status 1")); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q and error %v, want %q", output, got, err, want)
		}
	}
}

func TestOutcomes(t *testing.T) {
	const fault = "// planted\nendmodule"
	for _, test := range []struct {
		name, harmless string
		catches        func(c check, planted bool) bool
		want           string
		passes         bool
	}{
		{"caught late", "", func(c check, planted bool) bool { return planted && c == check{} }, "caught by X", true},
		{"survivor", "", func(check, bool) bool { return false }, "SURVIVED", false},
		{"harmless", "a comment", func(check, bool) bool { return false }, "harmless: a comment", true},
		{"not harmless", "a comment", func(_ check, planted bool) bool { return planted }, "yet caught by X", false},
		{"broken test", "", func(check, bool) bool { return true }, "must pass before a fault is planted", false},
	} {
		t.Run(test.name, func(t *testing.T) {
			h := hunt{clean: filepath.Join(t.TempDir(), "clean"), faulty: filepath.Join(t.TempDir(), "faulty")}
			h.run = func(_ context.Context, c check, folder string) (string, error) {
				text, err := os.ReadFile(filepath.Join(folder, "rtl", "mcnic_fifo.sv"))
				if test.catches(c, strings.Contains(string(text), fault)) {
					return "X", err
				}
				return "", err
			}
			m := mutant{name: "m", file: "mcnic_fifo.sv", original: "endmodule", faulty: fault, proof: "fifo", harmless: test.harmless}
			var out strings.Builder
			err := h.all(t.Context(), []mutant{m}, &out)
			if err != nil {
				out.WriteString(err.Error())
			}
			if (err == nil) != test.passes || !strings.Contains(out.String(), test.want) {
				t.Errorf("got %q and error %v, want %q", &out, err, test.want)
			}
		})
	}
}
