package testenv

import (
	"errors"
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/internal/netns"
)

// InNamespace runs the calling test again in a network namespace of its own,
// with only lo, and takes over that run's result. It is true in that run only:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
func InNamespace(t *testing.T) bool {
	t.Helper()
	if netns.Inside() {
		if err := netns.Prepare(); err != nil {
			Unavailable(t, "%v", err)
		}
		return true
	}
	var output strings.Builder
	err := netns.Rerun(t.Context(), rerunArgs(t), &output, &output)
	// The margin keeps "go test" from taking the child's lines for its own.
	log := "\n| " + strings.ReplaceAll(strings.TrimSpace(output.String()), "\n", "\n| ")
	switch {
	case errors.Is(err, netns.ErrUnavailable):
		Unavailable(t, "%v", err)
	case err != nil:
		t.Fatalf("in its namespace: %v%s", err, log)
	case strings.Contains(log, "--- SKIP: "+t.Name()+" ("):
		t.Skip(log)
	case !strings.Contains(log, "--- PASS: "+t.Name()+" ("):
		t.Fatalf("the test did not run in its namespace%s", log)
	}
	t.Log(log)
	return false
}

// rerunArgs are the test binary's arguments that run t alone.
func rerunArgs(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	// Keep the user's choice among t's subtests.
	if chosen := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(chosen) > len(levels) {
		levels = append(levels, chosen[len(levels):]...)
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/")}
	if deadline, ok := t.Deadline(); ok {
		// The child times out first, so that its stacks are the ones shown.
		args = append(args, "-test.timeout="+(time.Until(deadline)*9/10).String())
	}
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") || f.Name == "test.short" || f.Name == "test.gocoverdir" {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	return args
}

// NeedTUN ends a test that cannot make TAP and TUN devices.
func NeedTUN(t testing.TB) {
	t.Helper()
	file, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
	if err != nil {
		Unavailable(t, "TAP and TUN devices cannot be made: %v", err)
	}
	file.Close()
}

// IP runs iproute2's ip in the test's namespace and returns its output. An
// argument may hold several words.
func IP(t testing.TB, args ...string) string {
	t.Helper()
	return iproute2(t, "ip", args)
}

// Bridge is like IP for iproute2's bridge, as in Bridge(t, "-d mdb show").
func Bridge(t testing.TB, args ...string) string {
	t.Helper()
	return iproute2(t, "bridge", args)
}

func iproute2(t testing.TB, tool string, args []string) string {
	t.Helper()
	if !netns.Inside() {
		t.Fatalf("%s would reach the machine's own network: call InNamespace first", tool)
	}
	return Run(t, tool, strings.Fields(strings.Join(args, " "))...)
}

// SnoopingBridge makes a bridge that snoops and is the querier, at IGMPv3 and
// MLDv2, and brings it and its ports up. Options are further settings for
// "ip link add ... type bridge", such as "mcast_igmp_version 2", and override those.
func SnoopingBridge(t testing.TB, name, options string, ports ...string) {
	t.Helper()
	IP(t, "link add", name, "type bridge mcast_snooping 1 mcast_querier 1 mcast_igmp_version 3 mcast_mld_version 2", options)
	for _, port := range ports {
		IP(t, "link set", port, "master", name, "up")
	}
	IP(t, "link set", name, "up")
}
