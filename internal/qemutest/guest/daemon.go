package main

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/qemutest"
)

const controlSocket = "/run/mcnic.sock"

var joins = []string{qemutest.AnySourceGroup, qemutest.Source + "@" + qemutest.SourceGroup, qemutest.IPv6Group}

// serve runs the daemon on a device, from its start to its stop.
func serve(name string) func() error {
	return func() error {
		daemon := command("run", "--device", name, "--mac", qemutest.MAC, "--addr", qemutest.Addr+"/24", "--state-dir", "/run/state")
		daemon.Stdout, daemon.Stderr = os.Stdout, os.Stderr
		if err := daemon.Start(); err != nil {
			return err
		}
		exited := make(chan error, 1)
		go func() { exited <- daemon.Wait() }()
		return inOrder(
			func() error { return awaitDaemon(exited) },
			func() error { return mcnic(nil, append([]string{"join"}, joins...)...) },
			func() error { return cue(qemutest.CueJoined) },
			checkGroups,
			func() error { return mcnic(nil, append([]string{"leave"}, joins...)...) },
			func() error { return cue(qemutest.CueLeft) },
			func() error { return errors.Join(daemon.Process.Signal(syscall.SIGTERM), <-exited) },
			func() error { return cue(qemutest.CueStopped) },
		)
	}
}

func awaitDaemon(exited <-chan error) error {
	for deadline := time.After(patience); ; {
		select {
		case err := <-exited:
			return errors.Join(errors.New("the daemon exited"), err)
		case <-deadline:
			return errors.New("the control socket did not appear")
		case <-time.After(20 * time.Millisecond):
			if _, err := os.Stat(controlSocket); err == nil {
				return nil
			}
		}
	}
}

// checkGroups expects the card to have counted the one wanted frame that each group was sent.
func checkGroups() error {
	var groups []control.Group
	if err := mcnic(&groups, "groups"); err != nil {
		return err
	}
	counted := map[string]bool{}
	for _, group := range groups {
		counted[group.Group] = group.Placement == control.Exact && group.Packets == 1
	}
	if !counted[qemutest.AnySourceGroup] || !counted[qemutest.SourceGroup] || !counted[qemutest.IPv6Group] {
		return fmt.Errorf("want three exact groups with one packet each, got %+v", groups)
	}
	return nil
}
