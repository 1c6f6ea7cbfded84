package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
)

const (
	cosimTests  = "internal/cosim"
	driverTests = "driver"
	smallCore   = "512bits_16groups" // the name of the subtests on cosim.Small
)

// check is a package's tests, or the proofs when tests is empty.
type check struct {
	tests string
	only  string // a -run pattern, or a proof's name; empty for all
}

var (
	failedTest  = regexp.MustCompile(`(?m)^--- FAIL: (\w+)`)
	failedProof = regexp.MustCompile(`(?m)^(\w+) +FAILED`)
)

// bench runs checks. All that it builds stays in its folder.
type bench struct {
	folder string
	built  map[string]bool // packages whose tests are compiled
}

// run returns the name of what caught a fault in the HDL folder, or "" if nothing did.
func (b *bench) run(ctx context.Context, c check, hdl string) (string, error) {
	process, err := b.command(ctx, c)
	if err != nil {
		return "", err
	}
	// CI=true, so that a missing tool cannot pass for a clean run.
	process.Env = append(os.Environ(), "CI=true", "MCNIC_HDL="+hdl,
		"MCNIC_CACHE="+filepath.Join(b.folder, "cache"), "MCNIC_FORMAL_OUT="+filepath.Join(b.folder, "formal"))
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	process.Cancel = func() error { return syscall.Kill(-process.Process.Pid, syscall.SIGKILL) }
	output, err := process.CombinedOutput()
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	return judge(string(output), err)
}

// judge tells a fault that was caught from a check that could not be made.
func judge(output string, exit error) (string, error) {
	switch {
	case exit == nil:
		return "", nil
	case strings.Contains(output, "building the simulator"):
		return "", errors.New("the RTL does not compile:\n" + output)
	case failedTest.MatchString(output):
		return failedTest.FindStringSubmatch(output)[1], nil
	case failedProof.MatchString(output):
		return "proof " + failedProof.FindStringSubmatch(output)[1], nil
	default:
		return "", fmt.Errorf("a check gave no answer (%w):\n%.2000s", exit, output)
	}
}

func (b *bench) command(ctx context.Context, c check) (*exec.Cmd, error) {
	if c.tests == "" {
		return exec.CommandContext(ctx, "hdl/formal/prove.sh", strings.Fields(c.only)...), nil
	}
	program := filepath.Join(b.folder, filepath.Base(c.tests)+".test")
	if !b.built[c.tests] {
		if output, err := exec.CommandContext(ctx, "go", "test", "-c", "-o", program, "./"+c.tests).CombinedOutput(); err != nil {
			return nil, fmt.Errorf("compiling the tests of %s (run this from the top of the project): %w\n%s", c.tests, err, output)
		}
		b.built[c.tests] = true
	}
	process := exec.CommandContext(ctx, program, "-test.failfast", "-test.parallel=1", "-test.timeout=30m", "-test.run="+c.only)
	process.Dir = c.tests
	return process, nil
}
