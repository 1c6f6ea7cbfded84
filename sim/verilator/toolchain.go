package verilator

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

const installHint = "install them with 'sudo apt-get install verilator g++ zlib1g-dev'"

// toolchain is the Verilator and the compiler on this machine.
type toolchain struct {
	versions string
	include  string // Verilator's runtime sources
}

// toolchains remembers what the tools at some paths said, because asking
// Verilator takes longer than starting a simulator.
var toolchains sync.Map

func findToolchain(ctx context.Context) (toolchain, error) {
	var paths [2]string
	for i, tool := range []string{"verilator", "g++"} {
		var err error
		if paths[i], err = exec.LookPath(tool); err != nil {
			return toolchain{}, fmt.Errorf("building the simulator needs Verilator and g++, and %s is missing: %s", tool, installHint)
		}
	}
	if known, ok := toolchains.Load(paths); ok {
		return known.(toolchain), nil
	}
	tools, err := askToolchain(ctx)
	if err == nil {
		toolchains.Store(paths, tools)
	}
	return tools, err
}

func askToolchain(ctx context.Context) (toolchain, error) {
	description, err := run(ctx, "", "verilator", "-V")
	if err != nil {
		return toolchain{}, err
	}
	compiler, err := run(ctx, "", "g++", "-dumpfullversion", "-dumpmachine")
	if err != nil {
		return toolchain{}, err
	}
	version, _, _ := strings.Cut(description, "\n")
	tools := toolchain{versions: version + compiler}
	// The compiled-in default is listed first, then any override.
	for line := range strings.Lines(description) {
		name, value, _ := strings.Cut(line, "=")
		if value = strings.TrimSpace(value); strings.TrimSpace(name) == "VERILATOR_ROOT" && value != "" {
			tools.include = filepath.Join(value, "include")
		}
	}
	if tools.include == "" {
		return toolchain{}, fmt.Errorf("'verilator -V' names no VERILATOR_ROOT, so the tools are damaged: %s", installHint)
	}
	return tools, nil
}

// compile runs g++ in a directory, with Verilator's headers in reach.
func (t toolchain) compile(ctx context.Context, directory string, arguments ...string) error {
	_, err := run(ctx, directory, "g++", append([]string{
		"-std=c++17", "-pipe", "-isystem", t.include, "-isystem", filepath.Join(t.include, "vltstd"),
	}, arguments...)...)
	return err
}

// run returns a tool's standard output; a failure carries the start of its complaints.
func run(ctx context.Context, directory, tool string, arguments ...string) (string, error) {
	process := exec.CommandContext(ctx, tool, arguments...)
	process.Dir = directory
	// Both tools do their work in children, which must stop with them.
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	process.Cancel = func() error { return syscall.Kill(-process.Process.Pid, syscall.SIGKILL) }
	var complaints strings.Builder
	process.Stderr = &complaints
	output, err := process.Output()
	switch {
	case err == nil:
		return string(output), nil
	case ctx.Err() != nil:
		return "", fmt.Errorf("building the simulator: %w", ctx.Err())
	case strings.Contains(complaints.String(), "zlib.h"):
		return "", fmt.Errorf("writing traces needs zlib's headers beside Verilator and g++: %s", installHint)
	default:
		return "", fmt.Errorf("building the simulator: %s: %w\n%.4000s", tool, err, complaints.String())
	}
}
