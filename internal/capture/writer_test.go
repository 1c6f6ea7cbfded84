package capture

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestWrittenFramesReadBackHereAndInTshark(t *testing.T) {
	want := append([]Frame{{make([]byte, MaxFrame), time.Unix(5, 123456789), MaxFrame}}, samples...)
	var content bytes.Buffer
	w := NewWriter(&content)
	for _, frame := range want {
		if err := w.Write(frame); err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "out.pcap")
	if err := w.Flush(); err != nil || os.WriteFile(path, content.Bytes(), 0o600) != nil {
		t.Fatal("cannot save the capture: ", err)
	}
	got, _, err := readAll(&content)
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
	if diff := cmp.Diff(summary(want), tsharkSummary(t, path)); diff != "" {
		t.Error(diff)
	}
}

func TestWriterRefusesATimeThatPcapCannotHold(t *testing.T) {
	if err := NewWriter(io.Discard).Write(Frame{Time: time.Unix(1<<32, 0)}); err == nil || !strings.Contains(err.Error(), "year 2106") {
		t.Errorf("got %v", err)
	}
}
