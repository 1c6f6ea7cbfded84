package top

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/gdamore/tcell/v2"
)

// ErrTerminal means that the terminal cannot be drawn on.
var ErrTerminal = errors.New("no live view on this terminal")

// Run shows the live view until the user quits or the context ends. A sample
// that fails is an error only at the start; later it is shown, and tried again.
func Run(ctx context.Context, take Sampler, interval time.Duration) error {
	first, err := take(ctx)
	if err != nil {
		return err
	}
	screen, err := tcell.NewScreen()
	if err == nil {
		err = screen.Init()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrTerminal, err)
	}
	defer screen.Fini()
	show(ctx, screen, first, take, interval)
	return nil
}

type outcome struct {
	sample Sample
	err    error
}

func show(ctx context.Context, screen tcell.Screen, first Sample, take Sampler, interval time.Duration) {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// Sampling is apart, so that a slow daemon does not hold the keys up.
	events, outcomes := make(chan tcell.Event), make(chan outcome)
	running.Go(func() { screen.ChannelEvents(events, ctx.Done()) })
	running.Go(func() { sampleEach(ctx, interval, take, outcomes) })

	v := &view{ascii: screen.CharacterSet() != "UTF-8"}
	v.add(first)
	for {
		v.draw(screen)
		select {
		case <-ctx.Done():
			return
		case o := <-outcomes:
			if v.problem = o.err; o.err == nil {
				v.add(o.sample)
			}
		case event := <-events:
			switch event := event.(type) {
			case nil, *tcell.EventError: // the terminal has gone
				return
			case *tcell.EventResize:
				screen.Sync()
			case *tcell.EventKey:
				if _, height := screen.Size(); v.press(event, pageSize(height)) {
					return
				}
			}
		}
	}
}

func sampleEach(ctx context.Context, interval time.Duration, take Sampler, outcomes chan<- outcome) {
	for ticks := time.Tick(interval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		sample, err := take(ctx)
		select {
		case <-ctx.Done():
			return
		case outcomes <- outcome{sample, err}:
		}
	}
}

func (v *view) draw(screen tcell.Screen) {
	width, height := screen.Size()
	screen.Clear()
	for y, l := range v.render(width, height) {
		if l.style == heading {
			l.text += strings.Repeat(" ", width)
		}
		screen.PutStrStyled(0, y, l.text, l.style)
	}
	screen.Show()
}

// press handles a key, and reports whether it ends the view.
func (v *view) press(event *tcell.EventKey, page int) (quit bool) {
	switch event.Key() {
	case tcell.KeyCtrlC:
		return true
	case tcell.KeyUp:
		v.first--
	case tcell.KeyDown:
		v.first++
	case tcell.KeyPgUp:
		v.first -= page
	case tcell.KeyPgDn:
		v.first += page
	case tcell.KeyHome:
		v.first = 0
	case tcell.KeyEnd:
		v.first = math.MaxInt32
	case tcell.KeyEnter:
		v.typing = false
	case tcell.KeyEscape:
		v.typing, v.search = false, ""
	case tcell.KeyBackspace, tcell.KeyBackspace2:
		v.search = v.search[:max(0, len(v.search)-1)]
	case tcell.KeyRune:
		return v.enter(strings.ToLower(string(event.Rune())))
	}
	return false
}

func (v *view) enter(letter string) (quit bool) {
	switch {
	case v.typing && strings.Contains("0123456789abcdef.:", letter):
		v.search, v.first = v.search+letter, 0
	case letter == "/":
		v.typing, v.search = true, ""
	case letter == "s":
		v.order, v.first = (v.order+1)%len(orders), 0
	}
	return letter == "q"
}
