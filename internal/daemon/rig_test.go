package daemon

import (
	"net/netip"
	"path/filepath"
	"testing"

	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/sim/verilator"
)

// A rig is a daemon on a simulated card, and one client.
type rig struct {
	*cardtest.Card
	t      testing.TB
	cfg    Config
	daemon *Daemon
	client *control.Client
}

// newRig leaves the daemon to be started, so that cfg can be changed first.
func newRig(t testing.TB, card verilator.Config) *rig {
	t.Helper()
	card.ManualTime = true
	r := &rig{Card: cardtest.New(t, card), t: t}
	r.cfg = Config{
		Device: r.Spec, MAC: cardtest.MAC, Watchdog: DefaultWatchdog,
		Addrs:   map[uint16][]netip.Prefix{0: {netip.MustParsePrefix("10.0.0.2/24")}},
		Control: testenv.SocketPath(t, "control"), StateDir: filepath.Join(t.TempDir(), "state"),
	}
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// start stops the daemon first, if it is running.
func (r *rig) start() *rig {
	r.t.Helper()
	if r.daemon != nil {
		r.must(r.daemon.Close())
	}
	d, err := Start(r.cfg)
	r.must(err)
	r.t.Cleanup(func() { r.must(d.Close()) })
	r.daemon, r.client = d, r.dial()
	return r
}

func (r *rig) dial() *control.Client {
	r.t.Helper()
	client, err := control.Dial(r.t.Context(), r.cfg.Control)
	r.must(err)
	r.t.Cleanup(func() { client.Close() })
	return client
}

func (r *rig) try(op control.Call[control.JoinParams, control.JoinResult], texts ...string) (control.JoinResult, error) {
	r.t.Helper()
	return op.Do(r.t.Context(), r.client, control.JoinParams{Joins: cardtest.Joins(r.t, texts...)})
}

func (r *rig) join(texts ...string) control.JoinResult {
	r.t.Helper()
	result, err := r.try(control.Join, texts...)
	r.must(err)
	return result
}

func (r *rig) leave(texts ...string) control.JoinResult {
	r.t.Helper()
	result, err := r.try(control.Leave, texts...)
	r.must(err)
	return result
}

func (r *rig) groups(params control.GroupsParams) (groups []control.Group) {
	r.t.Helper()
	r.must(control.Groups.Each(r.t.Context(), r.client, params, func(g control.Group) error {
		groups = append(groups, g)
		return nil
	}))
	return groups
}

func (r *rig) groupNames(params control.GroupsParams) (names []string) {
	r.t.Helper()
	for _, g := range r.groups(params) {
		names = append(names, g.Group)
	}
	return names
}
