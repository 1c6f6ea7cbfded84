// Package site finds what the debugging commands look at: a card and the daemon
// that owns it. Either may be missing, since that is when they are needed.
package site

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/device"
)

// statusTimeout is how long a daemon may take before it counts as hung.
const statusTimeout = 10 * time.Second

// ErrOtherCard means that the daemon which answers does not own the named card.
var ErrOtherCard = errors.New("owns another card")

// Options say where to look.
type Options struct {
	Machine device.Machine
	// Device is nil for the daemon's card.
	Device *device.Spec
	// Socket is the daemon's control socket.
	Socket string
}

// A Site is what was found. Of each pair, the value or the error is set.
type Site struct {
	// Name is the card's, or empty if neither the user nor a daemon has given it.
	Name string

	Device    *device.Device
	DeviceErr error
	// Card is missing when Device is, or when the core is unusable.
	Card    *driver.Card
	CardErr error

	Status    *control.Status
	DaemonErr error

	// Owner is the process that has locked the card, if any is known to.
	Owner *device.Owner

	socket string
}

// An Opener is Open, or one of the functions that look for less.
type Opener func(context.Context, Options) *Site

// Open looks for the daemon and its card. It writes no register.
func Open(ctx context.Context, o Options) *Site {
	s := &Site{socket: o.Socket}
	s.Status, s.DaemonErr = Status(ctx, o.Socket)
	s.openDevice(o)
	s.probe()
	if o.Device != nil && s.Status != nil && !s.daemonNames(*o.Device) && (s.Owner == nil || s.Owner.PID != s.Status.PID) {
		s.Status, s.DaemonErr = nil, fmt.Errorf("the daemon at %s %w, %s", o.Socket, ErrOtherCard, s.Status.Device)
	}
	return s
}

// OpenEither is Open for what the daemon can answer alone. It leaves the card
// unopened, with neither of its pairs set, when the daemon answers and no card is named.
func OpenEither(ctx context.Context, o Options) *Site {
	if o.Device != nil {
		return Open(ctx, o)
	}
	s := &Site{socket: o.Socket}
	if s.Status, s.DaemonErr = Status(ctx, o.Socket); s.Status != nil {
		s.Name = s.Status.Device
	} else {
		s.openDevice(o)
		s.probe()
	}
	return s
}

// OpenDevice is Open for register access alone. It asks the daemon only for the
// name of a card that was not given, and sets neither Card nor CardErr.
func OpenDevice(ctx context.Context, o Options) *Site {
	s := &Site{socket: o.Socket}
	if o.Device == nil {
		s.Status, s.DaemonErr = Status(ctx, o.Socket)
	}
	s.openDevice(o)
	return s
}

// OpenCard is OpenDevice with the Card. A hung daemon does not hold it up.
func OpenCard(ctx context.Context, o Options) *Site {
	s := OpenDevice(ctx, o)
	s.probe()
	return s
}

func (s *Site) probe() {
	if s.CardErr = s.DeviceErr; s.Device != nil {
		s.Card, s.CardErr = driver.Probe(s.Device.Bus)
	}
}

func (s *Site) openDevice(o Options) {
	var spec device.Spec
	var netdev string
	switch {
	case o.Device != nil:
		spec = *o.Device
	case s.Status == nil:
		s.DeviceErr = fmt.Errorf("%w; or name the card with --device", s.DaemonErr)
		return
	default:
		if spec, s.DeviceErr = o.Machine.Parse(s.Status.Device); s.DeviceErr != nil {
			return
		}
	}
	s.Name = spec.String()
	if s.Status != nil && s.daemonNames(spec) {
		netdev = s.Status.Netdev // it chose the daemon's port
	}
	if s.Device, s.DeviceErr = spec.Look(netdev); s.DeviceErr != nil {
		return
	}
	// A lock that cannot be read is not known to be free.
	if owner, held, err := s.Device.Owner(); held || err != nil {
		s.Owner = &owner
	}
}

// daemonNames reports whether the daemon gives its card that name.
func (s *Site) daemonNames(spec device.Spec) bool {
	return s.Status.Device == spec.Absolute().String()
}

// Close closes the device, if there is one.
func (s *Site) Close() error {
	if s.Device == nil {
		return nil
	}
	return s.Device.Close()
}

// Status asks the daemon at a socket to describe itself.
func Status(ctx context.Context, socket string) (*control.Status, error) {
	limited, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	client, err := control.Dial(limited, socket)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	status, err := control.GetStatus.Do(limited, client, control.None{})
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("the daemon at %s did not answer in %v (%w); see whether its process is stopped", socket, statusTimeout, os.ErrDeadlineExceeded)
	} else if err != nil {
		return nil, err
	}
	return &status, nil
}

// Refresh asks the daemon for its Status again.
func (s *Site) Refresh(ctx context.Context) error {
	status, err := Status(ctx, s.socket)
	if err == nil {
		s.Status = status
	}
	return err
}

// Groups returns the first limit of the daemon's groups that params select.
func (s *Site) Groups(ctx context.Context, params control.GroupsParams, limit int) (groups []control.Group, err error) {
	client, err := control.Dial(ctx, s.socket)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	errEnough := errors.New("enough groups")
	err = control.Groups.Each(ctx, client, params, func(g control.Group) error {
		if groups = append(groups, g); len(groups) >= limit {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return groups, err
}

// Pause waits between two readings, unless the context ends first.
func Pause(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
