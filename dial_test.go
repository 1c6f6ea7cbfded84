package mcnic

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

func TestAJoinThatTheNewDaemonRefusesCostsNoOther(t *testing.T) {
	const joins = 10
	s := &session{ctx: t.Context(), path: testenv.SocketPath(t, "control"), filters: map[groupKey]control.Filter{}}
	refused := netip.MustParseAddr("239.1.1.1")
	for group := refused; len(s.filters) < joins; group = group.Next() {
		s.filters[groupKey{group: group}] = control.Filter{Group: group, Mode: control.Exclude}
	}
	var held atomic.Int64
	server := control.NewServer()
	control.Listen.Handle(server, func(_ *control.Session, p control.ListenParams) (control.None, error) {
		for _, f := range p.Filters {
			if f.Group == refused {
				return control.None{}, control.Errorf(control.CodeInvalid, "planted")
			}
		}
		held.Add(int64(len(p.Filters)))
		return control.None{}, nil
	})
	socket, err := control.Reserve(s.path, "")
	socktest.Must(t, err)
	listener, err := socket.Publish()
	socktest.Must(t, err)
	server.Serve(listener)
	defer server.Close()
	client, err := control.Dial(t.Context(), s.path)
	socktest.Must(t, err)
	defer client.Close()

	if s.rejoin(client); held.Load() != joins-1 {
		t.Errorf("the daemon holds %d joins, want %d", held.Load(), joins-1)
	}
	select {
	case <-client.Done():
		t.Error("the connection has ended, and its joins with it")
	default:
	}
}

// Joins that were made one by one must still fit when they are all made again.
func TestRequestsAreSplitByTheirSourcesToo(t *testing.T) {
	var filters []control.Filter
	for _, sources := range []int{2 * batchSize, 0, batchSize - 2, 0, 0, batchSize / 2} {
		filters = append(filters, control.Filter{Sources: make([]netip.Addr, sources)})
	}
	var got []int
	for batch := range batches(filters) {
		got = append(got, len(batch))
	}
	if want := []int{1, 2, 3}; !slices.Equal(got, want) {
		t.Errorf("requests of %v filters, want %v", got, want)
	}
}
