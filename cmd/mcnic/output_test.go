package main

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/internal/testenv"
)

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`café "x" \ §3`:    `café "x" \ §3`,
		"\x1b]0;title\a":   `\x1b]0;title\a`,
		"a\r\nb":           `a\r\nb`,
		"\u009b2J\u202ecb": `\u009b2J\u202ecb`,
		"\x9b2J":           `\x9b2J`,
	} {
		if got := printable(text); got != want {
			t.Errorf("printable(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestTableAlignsTextLeftAndNumbersRight(t *testing.T) {
	table := newTable("GROUP", "PACKETS", "STATE")
	table.row("239.1.1.1", uint64(7), painted{green, "exact"})
	table.row("é\x1b", 123456789, "")
	var got strings.Builder
	if err := table.print(&got); err != nil {
		t.Fatal(err)
	}
	want := `GROUP        PACKETS  STATE
239.1.1.1          7  exact
é\x1b      123456789
`
	if diff := cmp.Diff(want, got.String()); diff != "" {
		t.Error(diff)
	}
}

func TestColourOnATerminalUnlessRefused(t *testing.T) {
	t.Setenv("TERM", "xterm")
	terminal, _ := testenv.Terminal(t)
	for noColour, want := range map[string]string{"": "\x1b[31mx\x1b[0m", "1": "x"} {
		t.Setenv("NO_COLOR", noColour)
		if got := paint(terminal, red, "x"); got != want {
			t.Errorf("NO_COLOR=%q: got %q, want %q", noColour, got, want)
		}
	}
}
