package progress

import (
	"os"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/internal/testenv"
)

func TestText(t *testing.T) {
	for _, test := range []struct {
		label       string
		done, total int64
		columns     int
		want        string
	}{
		{"building", 0, 0, 80, "building: 3 s"},
		{"a\x1b[2J", 2.5e6, 0, 80, "a?[2J: 2.5 MB, 3 s"},
		{"a long file name", 1e6, 4e6, 28, "a long : 25% of 4.0 MB, 3 s"},
		{"tiny", 1e6, 4e6, 6, ": 25%"},
	} {
		line := Line{label: test.label}
		line.SetBytes(test.done, test.total)
		if got := line.text(3*time.Second, test.columns); got != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}

func TestDrawsOnATerminalOnly(t *testing.T) {
	t.Setenv("TERM", "xterm")
	file, err := os.Create(t.TempDir() + "/log")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	terminal, shown := testenv.Terminal(t)

	inFile, onTerminal := Start(file, "working"), Start(terminal, "working")
	testenv.WaitFor(t, "two redraws", func() bool { return strings.Count(shown(), "working: ") >= 2 })
	inFile.Stop()
	onTerminal.Stop()
	onTerminal.Stop()
	testenv.WaitFor(t, "the line to be erased", func() bool { return strings.HasSuffix(shown(), " s"+eraseLine) })
	if logged, err := os.ReadFile(file.Name()); err != nil || len(logged) > 0 {
		t.Errorf("the file holds %q, %v", logged, err)
	}
}
