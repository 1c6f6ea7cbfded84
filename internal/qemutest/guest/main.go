// Guest is the init of the QEMU test's machine. It runs the scenarios named on
// the kernel's command line, prints its verdict on the console, and powers off.
package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/qemutest"
)

var console = bufio.NewReader(os.Stdin)

func main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "this is the init of a virtual machine; run 'make test-qemu'")
		os.Exit(2)
	}
	verdict := qemutest.Passed
	if err := runScenarios(os.Args[1:]); err != nil {
		verdict = fmt.Sprintf("%s %q", qemutest.Failed, err)
	}
	fmt.Printf("\n%s%s\n", qemutest.Prefix, verdict)
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // tcdrain
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)  // failing that, init's exit ends the machine
}

func runScenarios(names []string) error {
	for _, mount := range [][2]string{
		{"proc", "/proc"}, {"sysfs", "/sys"}, {"securityfs", "/sys/kernel/security"}, {"devtmpfs", "/dev"}, {"tmpfs", "/run"},
	} {
		if err := errors.Join(os.MkdirAll(mount[1], 0o755), unix.Mount(mount[0], mount[1], mount[0], 0, "")); err != nil {
			return fmt.Errorf("mounting %s: %w", mount[1], err)
		}
	}
	for _, name := range names {
		scenario, known := scenarios[name]
		if !known {
			return fmt.Errorf("there is no scenario %q", name)
		}
		fmt.Println("scenario", name)
		if err := scenario(); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// cue lets the test do its part.
func cue(name string) error {
	fmt.Printf("\n%s%s\n", qemutest.Prefix, name)
	_, err := console.ReadString('\n')
	return err
}

func command(args ...string) *exec.Cmd {
	fmt.Println("$ mcnic", strings.Join(args, " "))
	cmd := exec.Command("/mcnic", args...)
	cmd.Env = []string{"MCNIC_CONTROL=" + controlSocket}
	return cmd
}

// mcnic runs a command that must succeed. If result is not nil, it gets the command's JSON.
func mcnic(result any, args ...string) error {
	if result != nil {
		args = append(args, "--json")
	}
	var complaints bytes.Buffer
	cmd := command(args...)
	cmd.Stderr = &complaints
	output, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("mcnic %s: %w: %s", args[0], err, &complaints)
	}
	if result == nil {
		fmt.Print(string(output))
		return nil
	}
	return json.Unmarshal(output, result)
}

// refused runs a command that must fail with a message that holds remedy.
func refused(cmd *exec.Cmd, remedy string) error {
	output, err := cmd.CombinedOutput()
	fmt.Print(string(output))
	if cmd.ProcessState.ExitCode() != 1 || !bytes.Contains(output, []byte(remedy)) {
		return fmt.Errorf("want exit status 1 and the remedy %q, got %s: %s", remedy, fmt.Sprint(err), output)
	}
	return nil
}

// inOrder runs steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
