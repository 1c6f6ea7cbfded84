package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
	"example.com/mcnic/internal/statefile"
)

// hugeChange is the size of a change that leaves enough garbage to be worth
// giving back at once: an idle daemon would keep it for minutes.
const hugeChange = 1 << 17

// freeDelay lets the request end first. Until then its text and its plan are not garbage.
const freeDelay = 250 * time.Millisecond

// maxExcluded bounds a request's excluded sources, counted for each group. Each
// group has its own copy, so a short request could otherwise take all memory.
const maxExcluded = 1 << 22

var errStopping = control.Errorf(control.CodeUnavailable, "the daemon is stopping, and nothing has changed; try again when it is back")

// restoreJoins holds the file's joins and the stored ones, and serves the operator.
func (d *Daemon) restoreJoins() error {
	d.file.name, d.file.owner = control.OwnerFile, d.host.NewOwner(control.OwnerFile)
	d.operator.name, d.operator.owner = control.OwnerOperator, d.host.NewOwner(control.OwnerOperator)
	if err := d.SetFileJoins(d.cfg.FileJoins); err != nil {
		return err
	}
	d.changeMu.Lock()
	defer d.changeMu.Unlock()
	change, err := d.operator.set.Plan(nil, d.stored.Joins())
	if err == nil {
		// The file may have been edited since. That must not keep the feeds away.
		if err := d.checkTags(&d.operator, change); err != nil {
			d.log.Warn("a stored join's tag replaces that of the joins file", "cause", err)
		}
		err = d.program(&d.operator, change)
	}
	if err != nil {
		return fmt.Errorf("the joins stored in %s: %w; run with the settings that they were made under, and leave them first", d.cfg.StateDir, err)
	}
	d.operator.commit(change)
	d.cfg.FileJoins, d.stored = nil, nil
	d.tidy(change)

	control.Join.Handle(d.server, func(_ *control.Session, p control.JoinParams) (control.JoinResult, error) {
		return d.changeJoins(nil, p.Joins)
	})
	control.Leave.Handle(d.server, func(_ *control.Session, p control.JoinParams) (control.JoinResult, error) {
		return d.changeJoins(p.Joins, nil)
	})
	return nil
}

// SetFileJoins replaces the joins of the joins file, all or nothing. A group
// that stays loses no frame.
func (d *Daemon) SetFileJoins(list []joins.Join) error {
	d.changeMu.Lock()
	defer d.changeMu.Unlock()
	if d.stopping {
		return errStopping
	}
	change, err := d.file.set.Plan(d.file.set.Joins(), list)
	if err == nil {
		err = d.checkTags(&d.file, change)
	}
	if err == nil {
		err = d.program(&d.file, change)
	}
	if err != nil {
		return fmt.Errorf("joins file %s: %w", d.cfg.JoinsFile, err)
	}
	d.file.commit(change)
	d.tidy(change)
	return nil
}

func (d *Daemon) changeJoins(leave, join []joins.Join) (control.JoinResult, error) {
	if err := cmp.Or(checkCount(leave), checkCount(join), checkExcluded(join)); err != nil {
		return control.JoinResult{}, err
	}
	d.changeMu.Lock()
	defer d.changeMu.Unlock()
	if d.stopping {
		return control.JoinResult{}, errStopping
	}
	if fault := d.card.Await(); fault != nil {
		return control.JoinResult{}, control.Errorf(control.CodeUnavailable,
			"the card does not answer (%v), and nothing has changed; try again when 'mcnic status' shows it back", fault)
	}
	change, err := d.operator.set.Plan(leave, join)
	if err == nil {
		err = d.checkTags(&d.operator, change)
	}
	if err != nil {
		return control.JoinResult{}, control.Errorf(control.CodeInvalid, "%v", err)
	}
	if change.Changed > 0 {
		if err := d.storeAndProgram(change); err != nil {
			return control.JoinResult{}, refusal(err)
		}
		d.operator.commit(change)
		d.tidy(change)
	}
	if fault := d.card.Await(); fault != nil {
		return control.JoinResult{}, fmt.Errorf("the change is stored, but the card has just gone (%w); it is programmed when it is back", fault)
	}
	return control.JoinResult{Changed: change.Changed, Unchanged: change.Unchanged, Notes: d.notesOn(change, len(join) > 0)}, nil
}

func checkCount(list []joins.Join) error {
	groups := 0
	for _, j := range list {
		if groups += j.Count(); groups > joins.MaxGroups {
			return control.ErrTooMany
		}
	}
	return nil
}

func checkExcluded(list []joins.Join) error {
	var excluded int64
	for _, j := range list {
		if len(j.Exclude) == 0 {
			continue
		}
		if excluded += int64(j.Count()) * int64(len(j.Exclude)); excluded > maxExcluded {
			return control.Errorf(control.CodeTooLarge, "a request may exclude at most 4,194,304 sources, counted for each group; split it")
		}
	}
	return nil
}

// refusal gives the host's errors their codes.
func refusal(err error) error {
	if errors.Is(err, hostside.ErrClosed) {
		return errStopping
	}
	if _, ok := errors.AsType[*hostside.MembershipError](err); ok || errors.Is(err, hostside.ErrInvalid) {
		return control.Errorf(control.CodeInvalid, "%v", err)
	}
	return err
}

// storeAndProgram meets a full disk before the network hears of the change, and
// lets the change count only once the host has accepted it.
func (d *Daemon) storeAndProgram(change *joinset.Change) error {
	if d.state == nil {
		return d.program(&d.operator, change)
	}
	leave, join := change.Delta()
	err := d.state.Prepare(leave, join)
	if errors.Is(err, statefile.ErrDisplaced) {
		d.log.Warn("writing the state file again", "cause", err)
		if err = d.state.Rewrite(d.operator.set.Joins()); err != nil {
			return fmt.Errorf("the state file has gone, and nothing has changed: %w; make its folder again", err)
		}
		err = d.state.Prepare(leave, join)
	}
	if err != nil {
		return err
	}
	if err := d.program(&d.operator, change); err != nil {
		d.state.Abort()
		return err
	}
	if err := d.state.Commit(); err != nil {
		return errors.Join(err, d.program(&d.operator, change.Reversed()))
	}
	return nil
}

// tidy gives back the disk and the memory that a committed change has freed.
func (d *Daemon) tidy(change *joinset.Change) {
	if d.state != nil && d.stored == nil && d.state.Overgrown() {
		if err := d.state.Rewrite(d.operator.set.Joins()); err != nil {
			d.log.Warn("cannot compact the state file, which stays as it is", "cause", err)
		}
	}
	if change.Changed >= hugeChange {
		time.AfterFunc(freeDelay, debug.FreeOSMemory)
	}
}
