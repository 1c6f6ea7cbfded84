package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
)

// As in "mcnic replay -w - | head".
func TestAClosedPipeEndsACommandQuietlyAndLeavesNoFile(t *testing.T) {
	t.Parallel()
	cosim.NeedTools(t)
	capture := (&site{t: t}).minimumFrames("239.1.1.1", 10_000)
	for name, status := range map[string]int{"demo": 0, "replay": 141, "sim": 141} {
		t.Run(name, func(t *testing.T) {
			socket := testenv.SocketPath(t, "card")
			folder := filepath.Dir(socket)
			s := &site{t: t, env: append(os.Environ(), "TMPDIR="+folder)}
			flags := map[string][]string{"replay": {capture, "--join", "239.1.1.1", "-w", "-"}, "sim": {"--socket", socket}}
			reader, writer, err := os.Pipe()
			s.must(err)
			defer writer.Close()
			s.must(reader.Close())

			var log strings.Builder
			cmd := s.command(append([]string{name}, flags[name]...)...)
			cmd.Stdout, cmd.Stderr = writer, &log
			if err := cmd.Run(); cmd.ProcessState.ExitCode() != status || strings.Contains(log.String(), "mcnic:") {
				t.Errorf("got %v and %q, want status %d and no complaint", err, &log, status)
			}
			left, err := os.ReadDir(folder)
			if s.must(err); len(left) > 0 {
				t.Errorf("left behind %v", left)
			}
		})
	}
}
