// Package netns runs this program again in a user and network namespace of its
// own, where it may make interfaces without privilege and without touching the
// machine's.
package netns

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
)

// ErrUnavailable means that this machine does not let the user have a private network.
var ErrUnavailable = errors.New("private network namespaces are not allowed here")

const (
	// parentVariable holds the process ID and network namespace of Rerun's caller.
	parentVariable = "MCNIC_NETNS_PARENT"
	// stopGrace is how long a child has between SIGTERM and SIGKILL.
	stopGrace = 10 * time.Second
	remedy    = "run as root, or see the sysctls user.max_user_namespaces and kernel.apparmor_restrict_unprivileged_userns"
)

// Rerun runs this program with args in new namespaces, as their root, and waits
// for it. There Inside is true, and the program calls Prepare first. The error
// wraps ErrUnavailable, or is an *exec.ExitError if the program ran and failed.
//
// The child's /sys still shows the machine's interfaces: it must use netlink.
func Rerun(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	namespace, err := currentNamespace()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	// The parent-death signal follows the thread that forked, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	for _, attributes := range isolations() {
		cmd := exec.CommandContext(ctx, "/proc/self/exe", args...)
		cmd.Args[0] = os.Args[0]
		cmd.Env = append(os.Environ(),
			fmt.Sprintf("%s=%d %s", parentVariable, os.Getpid(), namespace),
			"PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin") // iproute2's tools
		cmd.Stdout, cmd.Stderr = stdout, stderr
		cmd.SysProcAttr = attributes
		cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
		cmd.WaitDelay = stopGrace
		if err = cmd.Start(); err == nil {
			return cmd.Wait()
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return fmt.Errorf("%w (%w); %s", ErrUnavailable, err, remedy)
}

// isolations lists the ways to a private network, best first. Root can do
// without a user namespace where those are switched off.
func isolations() []*syscall.SysProcAttr {
	ways := []*syscall.SysProcAttr{{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
		// tcpdump sets its groups. Only root may allow that.
		GidMappingsEnableSetgroups: os.Geteuid() == 0,
	}}
	if os.Geteuid() == 0 {
		ways = append(ways, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL})
	}
	return ways
}

// Inside reports whether Rerun started this very process. It is false for that
// process's own children.
func Inside() bool {
	parent, parentNamespace, _ := strings.Cut(os.Getenv(parentVariable), " ")
	if parent != strconv.Itoa(os.Getppid()) {
		return false
	}
	namespace, err := currentNamespace()
	return err == nil && namespace != parentNamespace
}

// Prepare brings up the loopback interface of the namespace that Rerun made.
// The error wraps ErrUnavailable where a namespace can be made but not used,
// as under Ubuntu's AppArmor policy.
func Prepare() error {
	if !Inside() {
		return errors.New("not in a private network namespace")
	}
	loopback, err := netlink.LinkByName("lo")
	if err == nil {
		err = netlink.LinkSetUp(loopback)
	}
	if err != nil {
		return fmt.Errorf("%w (bringing up lo: %w); %s", ErrUnavailable, err, remedy)
	}
	return nil
}

func currentNamespace() (string, error) { return os.Readlink("/proc/self/ns/net") }
