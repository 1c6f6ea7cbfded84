package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/daemon"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/sim/verilator"
)

const (
	// patience is for what takes well under a second on an idle machine.
	patience = 30 * time.Second
	poll     = 10 * time.Millisecond
)

// A stage is the card in its switch, with the daemon running.
type stage struct {
	show
	ctx        context.Context
	client     *control.Client
	feeds, nic tap
}

// Switched runs the simulated card and the daemon against the switch that
// Prepare made. Progress gets the steps of the simulator's build.
func Switched(ctx context.Context, progress io.Writer, tell func(Step)) (err error) {
	card, err := verilator.Start(ctx, verilator.Config{Wire: cableName, Netdev: nicName, Progress: progress})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, card.Close()) }()
	if err := plugIn(ctx); err != nil {
		return err
	}
	// The simulator's folder is private, and short enough for a socket.
	dir := filepath.Dir(card.Socket())
	cfg := daemon.Config{
		Who: "mcnic demo", Netdev: nicName, Watchdog: daemon.DefaultWatchdog,
		Control: filepath.Join(dir, "control"), StateDir: filepath.Join(dir, "state"),
	}
	defer os.RemoveAll(cfg.StateDir)
	if cfg.Device, err = device.Parse("sim:" + card.Socket()); err != nil {
		return err
	}
	running, err := daemon.Start(cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, running.Close()) }()

	s := &stage{show: tell, ctx: ctx}
	if s.client, err = control.Dial(ctx, cfg.Control); err != nil {
		return err
	}
	defer s.client.Close()
	if s.feeds, err = openTap(switchName); err != nil {
		return err
	}
	defer s.feeds.close()
	if s.nic, err = openTap(nicName); err != nil {
		return err
	}
	defer s.nic.close()
	return s.play()
}

func (s *stage) play() error {
	for _, scene := range []func() error{
		s.start,
		s.join,
		func() error { return s.checkFiltering(s.send) },
		s.leave,
		func() error { return s.checkFeeds("The card drops the feed now.", afterLeaving, s.send) },
	} {
		if err := scene(); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) start() error {
	up, err := s.await(func() (bool, error) {
		status, err := control.GetStatus.Do(s.ctx, s.client, control.None{})
		if err != nil {
			return false, err
		}
		port, err := iproute2(s.ctx, "bridge link show dev "+cableName)
		return status.Card.Filter == control.FilterOn && status.VLANs[0].Up && strings.Contains(port, "state forwarding"), err
	})
	if err != nil {
		return err
	}
	return s.check(Step{Claim: "A simulated card (the RTL) is plugged into a Linux bridge that snoops IGMP.", OK: up})
}

func (s *stage) join() error {
	if _, err := control.Join.Do(s.ctx, s.client, control.JoinParams{Joins: []joins.Join{wanted}}); err != nil {
		return err
	}
	step := Step{Claim: fmt.Sprintf("Join %v: the switch learns it from our IGMPv3 report.", wanted)}
	var err error
	if step.OK, err = s.await(func() (learned bool, err error) {
		step.Evidence, err = switchEntry(s.ctx, "port", cableName, "grp", wantedGroup.String(), "src", wantedSource.String())
		return step.Evidence != "", err
	}); err != nil {
		return err
	}
	return s.check(step)
}

func (s *stage) leave() error {
	if _, err := control.Leave.Do(s.ctx, s.client, control.JoinParams{Joins: []joins.Join{wanted}}); err != nil {
		return err
	}
	step := Step{Claim: fmt.Sprintf("Leave %v: the switch forgets it.", wanted)}
	var err error
	if step.OK, err = s.await(func() (forgot bool, err error) {
		step.Evidence, err = switchEntry(s.ctx, "grp", wantedGroup.String())
		return step.Evidence == "", err
	}); err != nil {
		return err
	}
	return s.check(step)
}

// send ends a feed with a broadcast frame. The core keeps frames in order, so
// once that is through, so is all of the feed that ever will be.
func (s *stage) send(t trial) (received int, counted uint64, err error) {
	frame, err := t.frame()
	if err != nil {
		return 0, 0, err
	}
	last := append(bytes.Repeat([]byte{0xff}, 6), frame[6:]...)
	before, err := s.counter(t)
	for i := 0; i < framesPerFeed && err == nil; i++ {
		err = s.feeds.send(frame)
	}
	if err == nil {
		err = s.feeds.send(last)
	}
	if err != nil {
		return 0, 0, err
	}
	if _, err := s.await(func() (ended bool, _ error) {
		for _, arrived := range s.nic.drain() {
			if ended = ended || bytes.HasPrefix(arrived, last[:feedHeaders]); bytes.HasPrefix(arrived, frame[:feedHeaders]) {
				received++
			}
		}
		return ended, nil
	}); err != nil {
		return 0, 0, err
	}
	after, err := s.counter(t)
	return received, after - before, err
}

func (s *stage) counter(t trial) (uint64, error) {
	status, err := control.GetStatus.Do(s.ctx, s.client, control.None{})
	return status.Card.Counters[t.verdict.String()], err
}

// await reports whether a condition came to hold in time.
func (s *stage) await(condition func() (bool, error)) (bool, error) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(poll) {
		if err := s.ctx.Err(); err != nil {
			return false, err
		}
		if holds, err := condition(); holds || err != nil {
			return holds, err
		}
	}
	return false, nil
}
