package daemon

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
)

const (
	// returnTime is how long programs have to connect and make their joins again:
	// those of the last daemon, and one that has given up on a request.
	returnTime = 3 * time.Second
	// A long list takes several requests, so the wait goes on until there has been
	// none for returnQuiet, but not beyond longestReturn.
	returnQuiet   = time.Second
	longestReturn = time.Minute

	// programPrefix keeps a program from passing for one of the daemon's own owners.
	programPrefix = "pid "
)

// programs are the connections that hold joins of their own.
type programs struct {
	mu      sync.Mutex
	owners  map[*control.Session]*hostside.Owner
	waiting bool // for the last daemon's programs
	stopped bool
	// busy counts the requests under way, and lastEnd is when the last one ended.
	busy    int
	lastEnd time.Time
}

func (d *Daemon) servePrograms() error {
	d.programs.owners = map[*control.Session]*hostside.Owner{}
	control.Listen.Handle(d.server, func(s *control.Session, p control.ListenParams) (control.None, error) {
		d.programs.beginRequest()
		err := d.listen(s, p)
		if stopped := d.programs.endRequest(); stopped && errors.Is(err, hostside.ErrClosed) {
			// Unlike a refusal, the connection's end makes a program keep the change for the next daemon.
			<-s.Context().Done()
		}
		return control.None{}, refusal(err)
	})
	return nil
}

func (p *programs) beginRequest() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy++
}

func (p *programs) endRequest() (stopped bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy, p.lastEnd = p.busy-1, time.Now()
	return p.stopped
}

func (d *Daemon) listen(s *control.Session, p control.ListenParams) error {
	if len(p.Filters) > joins.MaxGroups {
		return control.ErrTooMany
	}
	owner := d.ownerOf(s, p.Name)
	memberships := make([]hostside.Membership, len(p.Filters))
	for i, f := range p.Filters {
		ifc, err := d.Interface(f.VLAN)
		if err != nil {
			return err
		}
		memberships[i] = hostside.Membership{Interface: ifc, Group: f.Group, Filter: hostside.Filter{Sources: f.Sources}}
		if f.Mode == control.Exclude {
			memberships[i].Filter.Mode = hostside.Exclude
		} else if f.Mode != control.Include {
			return control.Errorf(control.CodeInvalid, "group %v: the mode is %.20q; use %q or %q", f.Group, f.Mode, control.Include, control.Exclude)
		}
	}
	return owner.Set(memberships...)
}

func (d *Daemon) ownerOf(s *control.Session, name string) *hostside.Owner {
	p := &d.programs
	p.mu.Lock()
	defer p.mu.Unlock()
	if owner := p.owners[s]; owner != nil {
		return owner
	}
	owner := d.host.NewOwner(strings.TrimSpace(fmt.Sprintf("%s%d %.64s", programPrefix, s.PID(), name)))
	if p.owners[s] = owner; len(p.owners) == 1 {
		d.recordPrograms()
	}
	s.OnClose(func(unanswered bool) {
		if unanswered { // the daemon may have hung, and the program be on its way back
			p.afterReturn(func() { d.endProgram(s) })
		} else {
			d.endProgram(s)
		}
	})
	return owner
}

// endProgram leaves a connection's groups, unless the daemon is stopping.
func (d *Daemon) endProgram(s *control.Session) {
	p := &d.programs
	p.mu.Lock()
	owner, stopped := p.owners[s], p.stopped
	if delete(p.owners, s); len(p.owners) == 0 {
		d.recordPrograms()
	}
	p.mu.Unlock()
	if stopped {
		return
	}
	if err := owner.Close(); err != nil {
		d.log.Warn("cannot end a program's joins", "cause", err)
	}
}

// recordPrograms tells the next daemon whether to wait. The caller holds mu.
func (d *Daemon) recordPrograms() {
	if p := &d.programs; d.state != nil && !p.stopped {
		if err := d.state.SetPrograms(len(p.owners) > 0 || p.waiting); err != nil {
			d.log.Warn("cannot record whether programs hold joins", "cause", err)
		}
	}
}

// enableAfterPrograms turns the filter on, at once if no program is expected back.
func (d *Daemon) enableAfterPrograms() {
	if d.state == nil || !d.state.HadPrograms() {
		d.card.Enable()
		return
	}
	d.log.Info("programs held joins under the last daemon; the filter stays open while they return", "for", returnTime)
	p := &d.programs
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = true
	p.afterReturn(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.waiting = false; !p.stopped {
			d.recordPrograms()
			d.card.Enable()
		}
	})
}

// afterReturn calls do, in the background, once programs have had time to join again.
func (p *programs) afterReturn(do func()) {
	latest := time.Now().Add(longestReturn)
	time.AfterFunc(returnTime, func() {
		for p.returning() && time.Now().Before(latest) {
			time.Sleep(returnQuiet)
		}
		do()
	})
}

func (p *programs) returning() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.stopped && (p.busy > 0 || time.Since(p.lastEnd) < returnQuiet)
}

func (p *programs) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
}

func (p *programs) count() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.owners)
}
