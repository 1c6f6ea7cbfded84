package testenv

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
)

// outcome records how a helper ends a test.
type outcome struct {
	testing.TB
	ended string
}

func (o *outcome) Fatalf(format string, args ...any) { o.end("failed: ", format, args) }
func (o *outcome) Skipf(format string, args ...any)  { o.end("skipped: ", format, args) }

func (o *outcome) end(how, format string, args []any) {
	o.ended = how + fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func outcomeOf(t *testing.T, helper func(testing.TB)) string {
	o := &outcome{TB: t}
	done := make(chan struct{})
	go func() {
		defer close(done)
		helper(o)
	}()
	<-done
	return o.ended
}

func TestMissingToolFailsOnlyInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "skipped: no-such-tool", "true": "failed: no-such-tool"} {
		t.Setenv("CI", ci)
		if got := outcomeOf(t, func(t testing.TB) { Tool(t, "no-such-tool") }); !strings.HasPrefix(got, want) {
			t.Errorf("CI=%q: got %q, want %q", ci, got, want)
		}
	}
}

func TestIPRefusesTheMachinesNetwork(t *testing.T) {
	if got := outcomeOf(t, func(t testing.TB) { IP(t, "-V") }); !strings.Contains(got, "call InNamespace first") {
		t.Errorf("got %q, want a refusal", got)
	}
}

func TestEachNamespaceIsFresh(t *testing.T) {
	for _, name := range []string{"first (a+b)", "second"} {
		t.Run(name, func(t *testing.T) {
			if !InNamespace(t) {
				return
			}
			if up := IP(t, "-o link show up"); strings.Count(up, "\n") != 1 || !strings.Contains(up, "lo:") {
				t.Fatalf("want lo alone, got\n%s", up)
			}
			IP(t, "link add port0 type veth peer name host0")
			SnoopingBridge(t, "br0", "mcast_igmp_version 2", "port0")
			details := IP(t, "-d link show br0") + Bridge(t, "link show")
			for _, want := range []string{"mcast_querier 1", "mcast_igmp_version 2", "mcast_mld_version 2", "master br0"} {
				if !strings.Contains(details, want) {
					t.Errorf("no %q in\n%s", want, details)
				}
			}
		})
	}
}

func TestSocketPathFitsUnderALongTMPDIR(t *testing.T) {
	long := t.TempDir() + "/" + strings.Repeat("x", 120)
	if err := os.Mkdir(long, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("TMPDIR", long)
	listener, err := net.Listen("unix", SocketPath(t, "control.sock"))
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
}
