package main

import (
	"context"
	"errors"
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/testenv"
)

// result is what one command line did.
type result struct {
	status         int
	stdout, stderr string
}

// run runs a command line in this process, with empty standard input.
func run(t *testing.T, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	status := execute(t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	return result{status, stdout.String(), stderr.String()}
}

// withCommand adds a top-level command for the length of a test.
func withCommand(t *testing.T, constructor func() *cobra.Command) {
	before := constructors
	t.Cleanup(func() { constructors = before })
	register(constructor)
}

func TestExitStatus(t *testing.T) {
	withCommand(t, func() *cobra.Command {
		group := &cobra.Command{Use: "outcome"}
		for name, err := range map[string]error{
			"done": nil, "failed": errors.New("no \x1b[2J card"), "usage": usagef("bad offset"), "silent": exitStatus(1), "needy": nil,
		} {
			cmd := &cobra.Command{Use: name, Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error { return err }}
			if name == "needy" {
				addDeviceFlag(cmd)
				cmd.MarkFlagsOneRequired("device")
			}
			group.AddCommand(cmd)
		}
		return group
	})
	for _, test := range []struct {
		line   string
		status int
		stderr string
	}{
		{"--help", 0, ""},
		{"--version", 0, ""},
		{"help outcome done", 0, ""},
		{"outcome done", 0, ""},
		{"outcome silent", 1, ""},
		{"outcome failed", 1, `mcnic: no \x1b[2J card`},
		{"outcome usage", 2, "bad offset\nSee 'mcnic outcome usage --help'."},
		{"", 2, "name a command"},
		{"outcome", 2, "name a command"},
		{"outcom", 2, "did you mean outcome?"},
		{"outcome dome", 2, "did you mean done?"},
		{"outcome done extra", 2, `"extra" is an argument too many; write mcnic outcome done`},
		{"replay feed.pcap vlan 5", 2, `"vlan" is an argument too many; write mcnic replay FILE`},
		{"replay", 2, "an argument is missing; write mcnic replay FILE"},
		{"map", 2, "an argument is missing; write mcnic map ADDR..."},
		{"outcome done --loud", 2, "--loud"},
		{"outcome needy", 2, "device"},
		{"outcome needy --device", 2, "needs an argument"},
		{"help nothing", 2, "no such command"},
		{"completion ksh", 2, "ksh"},
	} {
		got := run(t, strings.Fields(test.line)...)
		if got.status != test.status || !strings.Contains(got.stderr, test.stderr) || test.stderr == "" && got.stderr != "" {
			t.Errorf("mcnic %s: status %d and %q, want %d and %q", test.line, got.status, got.stderr, test.status, test.stderr)
		}
		if test.status != 0 && got.stdout != "" {
			t.Errorf("mcnic %s: failed, yet printed the result %q", test.line, got.stdout)
		}
	}
}

func TestAnEmptyValueIsNotTakenForTheDefault(t *testing.T) {
	for _, line := range []string{"replay absent --write=", "run --state-dir=", "status --control=", "join --joins a --joins=", "replay absent --exclude="} {
		if got := run(t, strings.Fields(line)...); got.status != exitUsage || !strings.Contains(got.stderr, "is empty; write --") {
			t.Errorf("%s: %+v", line, got)
		}
	}
}

func TestInterruptionIsNamed(t *testing.T) {
	withCommand(t, func() *cobra.Command {
		return &cobra.Command{Use: "wait", RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Context().Err() }}
	})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var output strings.Builder
	if status := execute(ctx, []string{"wait"}, nil, &output, &output); status != 1 || output.String() != "mcnic: interrupted\n" {
		t.Errorf("status %d and %q", status, &output)
	}
}

func TestBinaryExitsWithTheStatus(t *testing.T) {
	err := exec.Command(testenv.Binary(t), "map").Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 2 {
		t.Errorf("got %v, want exit status 2", err)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Hidden || cmd.Name() == "help" {
			return
		}
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary, or an example of itself", cmd.CommandPath())
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(newRootCommand())
}
