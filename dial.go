package mcnic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
)

// redialInterval is well within the time that a new daemon waits for programs.
const redialInterval = 100 * time.Millisecond

// batchSize is the most groups and sources in one request, which keeps it far
// below control.MaxMessage.
const batchSize = hostside.MaxBatch / 16

// Dial works beside the daemon whose control socket is at path. An empty path means
// $MCNIC_CONTROL, or else the daemon's default. ctx bounds only this call.
//
// Joins go to the daemon, which holds them until they are left or the program ends,
// however it ends. Datagrams go through the daemon's netdev, which needs CAP_NET_RAW.
// While the daemon is away they go on flowing, and changes are remembered; all joins
// are made again when it is back.
func Dial(ctx context.Context, path string) (*NIC, error) {
	path = cmp.Or(path, control.DefaultPath())
	client, err := control.Dial(ctx, path)
	if err != nil {
		return nil, err
	}
	status, err := control.GetStatus.Do(ctx, client, control.None{})
	if err == nil && status.Netdev == "" {
		err = fmt.Errorf("the daemon at %s has no network interface to carry datagrams; start it with --netdev", path)
	}
	if err != nil {
		return nil, errors.Join(err, client.Close())
	}
	s := &session{path: path, client: client, filters: map[groupKey]control.Filter{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.redialer.Go(func() { s.keepConnected(client) })
	return newNIC(nil, func(vlan uint16) hostside.Link {
		link := withAddrs{Link: dataPath(status.Netdev, vlan)}
		if i := slices.IndexFunc(status.VLANs, func(v control.VLAN) bool { return v.VLAN == vlan }); i >= 0 {
			link.addrs = status.VLANs[i].Addrs
		}
		return &sessionLink{link, s, vlan}
	}, s.close)
}

type groupKey struct {
	vlan  uint16
	group netip.Addr
}

// A session keeps a program's joins with the daemon, across its restarts.
type session struct {
	path     string
	ctx      context.Context
	stop     context.CancelFunc
	redialer sync.WaitGroup

	mu      sync.Mutex
	client  *control.Client
	filters map[groupKey]control.Filter
}

func (s *session) set(filters []control.Filter) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range filters {
		key := groupKey{f.VLAN, f.Group}
		if s.filters[key] = f; f.Mode == control.Include && len(f.Sources) == 0 {
			delete(s.filters, key)
		}
	}
	if err := s.listen(filters); !errors.Is(err, control.ErrDisconnected) {
		return err
	}
	return nil
}

func (s *session) listen(filters []control.Filter) error {
	for batch := range batches(filters) {
		if _, err := control.Listen.Do(s.ctx, s.client, control.ListenParams{Name: programName(), Filters: batch}); err != nil {
			return err
		}
	}
	return nil
}

// batches splits filters into requests. One that is over batchSize goes alone.
func batches(filters []control.Filter) iter.Seq[[]control.Filter] {
	return func(yield func([]control.Filter) bool) {
		start, size := 0, 0
		for i, f := range filters {
			if size > 0 && size+1+len(f.Sources) > batchSize {
				if !yield(filters[start:i]) {
					return
				}
				start, size = i, 0
			}
			size += 1 + len(f.Sources)
		}
		if size > 0 {
			yield(filters[start:])
		}
	}
}

func (s *session) keepConnected(client *control.Client) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-client.Done():
		}
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(redialInterval):
		}
		if next, err := control.Dial(s.ctx, s.path); err == nil {
			client = next
			s.rejoin(client)
		}
	}
}

// rejoin gives a new connection every filter. If that fails it ends the connection,
// so that it is tried again.
func (s *session) rejoin(client *control.Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.client = client
	for batch := range batches(slices.Collect(maps.Values(s.filters))) {
		if s.listenToValid(batch) != nil {
			client.Close()
			return
		}
	}
}

// listenToValid leaves out the filters that this daemon can never accept, as at
// its --level, so that they do not cost the program all the others.
func (s *session) listenToValid(filters []control.Filter) error {
	err := s.listen(filters)
	if refusal, ok := errors.AsType[*control.Error](err); !ok || refusal.Code != control.CodeInvalid {
		return err
	}
	if len(filters) == 1 {
		return nil
	}
	half := len(filters) / 2
	if err := s.listenToValid(filters[:half]); err != nil {
		return err
	}
	return s.listenToValid(filters[half:])
}

func (s *session) close() error {
	s.stop()
	s.redialer.Wait()
	return s.client.Close()
}

// A sessionLink is a VLAN's data path, with its filters set by the daemon.
type sessionLink struct {
	hostside.Link
	session *session
	vlan    uint16
}

func (l *sessionLink) SetFilters(changes []hostside.FilterChange) error {
	filters := make([]control.Filter, len(changes))
	for i, c := range changes {
		filters[i] = control.Filter{Group: c.Group, VLAN: l.vlan, Mode: c.New.Mode.String(), Sources: c.New.Sources}
	}
	return l.session.set(filters)
}
