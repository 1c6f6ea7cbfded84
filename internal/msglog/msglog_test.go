package msglog

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/mcnic/internal/capture"
)

// record captures frames of 60 bytes in path, and returns the log.
func record(t *testing.T, path string, frames, room int) string {
	t.Helper()
	var log strings.Builder
	r := New(slog.New(slog.NewTextHandler(&log, nil)))
	if err := r.Open(path); err != nil {
		t.Fatal(err)
	}
	r.room = room
	for range frames {
		r.Frame(make([]byte, 60)) // nothing takes them yet, as when the disk stalls
	}
	r.Begin()
	r.Close()
	return log.String()
}

func count(t *testing.T, path string) (frames int) {
	t.Helper()
	reader, err := capture.Open(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	for _, err = reader.Next(); err == nil; _, err = reader.Next() {
		frames++
	}
	if warnings := reader.Warnings(); len(warnings) > 0 {
		t.Error(warnings)
	}
	return frames
}

func TestLimitsCostRecordsAndAreLogged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "igmp.pcap")
	if log := record(t, path, queueLength+7, maxFileSize); !strings.Contains(log, "unrecorded=7") || count(t, path) != queueLength {
		t.Errorf("a full queue: %d frames, and %s", count(t, path), log)
	}
	if log := record(t, path, 10, 3*76); strings.Count(log, "the capture has ended") != 1 || count(t, path) != 3 {
		t.Errorf("a full file: %d frames, and %s", count(t, path), log)
	}
	if log := record(t, "/dev/full", 1, maxFileSize); !strings.Contains(log, "no space left") {
		t.Errorf("a full disk: %s", log)
	}
}

func TestNothingIsDestroyedByMistake(t *testing.T) {
	dir := t.TempDir()
	earlier, joins, fifo := filepath.Join(dir, "igmp.pcap"), filepath.Join(dir, "joins.txt"), filepath.Join(dir, "fifo")
	record(t, earlier, 2, maxFileSize)
	if os.WriteFile(joins, []byte("239.1.1.1\n"), 0o600) != nil || syscall.Mkfifo(fifo, 0o600) != nil {
		t.Fatal("cannot make the files")
	}
	for path, want := range map[string]string{earlier: "", joins: "is not a capture", fifo: "start its reader", dir: "is a directory"} {
		r := New(slog.New(slog.DiscardHandler))
		if err := r.Open(path); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", path, err, want)
		}
		r.Close() // as when the daemon is refused
	}
	if text, _ := os.ReadFile(joins); count(t, earlier) != 2 || string(text) != "239.1.1.1\n" {
		t.Error("a file was changed")
	}
}
