// Package progress shows one self-erasing line about long work, on a terminal only.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"golang.org/x/term"
)

const (
	// redrawEvery is also the first delay, so quick work shows nothing.
	redrawEvery = 200 * time.Millisecond
	eraseLine   = "\r\x1b[K"
)

// IsTerminal reports whether w is a terminal that understands escape sequences.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && os.Getenv("TERM") != "dumb" && term.IsTerminal(int(file.Fd()))
}

// Line is a progress line. Its methods are safe for concurrent use.
type Line struct {
	label       string
	done, total atomic.Int64
	stop        func()
}

// Start shows label and the time spent on w until Stop is called. If w is not
// a terminal, nothing is ever written to it.
func Start(w io.Writer, label string) *Line {
	line := &Line{label: label, stop: func() {}}
	if IsTerminal(w) {
		stopping, stopped := make(chan struct{}), make(chan struct{})
		line.stop = sync.OnceFunc(func() {
			close(stopping)
			<-stopped
		})
		go func() {
			defer close(stopped)
			line.draw(w.(*os.File), stopping)
		}()
	}
	return line
}

// SetBytes records that done bytes of total are dealt with; total is 0 when
// unknown. It does not draw, so it is cheap enough to call for every frame.
func (l *Line) SetBytes(done, total int64) {
	l.done.Store(done)
	l.total.Store(total)
}

// Stop erases the line. It may be called more than once.
func (l *Line) Stop() { l.stop() }

func (l *Line) draw(terminal *os.File, stopping <-chan struct{}) {
	start := time.Now()
	ticker := time.NewTicker(redrawEvery)
	defer ticker.Stop()
	for drawn := false; ; drawn = true {
		select {
		case <-stopping:
			if drawn {
				fmt.Fprint(terminal, eraseLine)
			}
			return
		case <-ticker.C:
			columns, _, err := term.GetSize(int(terminal.Fd()))
			if err != nil || columns == 0 {
				columns = 80
			}
			fmt.Fprint(terminal, eraseLine+l.text(time.Since(start), columns))
		}
	}
}

// text is the line's content. It stays narrower than the terminal, because a
// line that wraps cannot be erased.
func (l *Line) text(elapsed time.Duration, columns int) string {
	const megabyte = 1e6
	figures := fmt.Sprintf("%d s", int(elapsed.Seconds()))
	if done, total := l.done.Load(), l.total.Load(); total > 0 {
		figures = fmt.Sprintf("%d%% of %.1f MB, %s", min(100, 100*done/total), float64(total)/megabyte, figures)
	} else if done > 0 {
		figures = fmt.Sprintf("%.1f MB, %s", float64(done)/megabyte, figures)
	}
	label := strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return '?'
	}, l.label)
	room := max(0, columns-1-len(": ")-len(figures))
	return fmt.Sprintf("%.*s", columns-1, fmt.Sprintf("%.*s: %s", room, label, figures))
}
