package joins

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

const cleanFile = `# Feeds from Zürich
239.1.1.1

10.0.0.5@232.1.1.1 vlan 100  # one source
ff15::1:0/112 tag 7
`

// savedForms returns cleanFile as editors and shells save it.
func savedForms() map[string][]byte { return formsOf(cleanFile) }

func formsOf(text string) map[string][]byte {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	forms := map[string][]byte{
		"clean":          []byte(text),
		"no last end":    []byte(strings.TrimSuffix(text, "\n")),
		"BOM and CRLF":   []byte("\ufeff" + windows),
		"CR":             []byte(strings.ReplaceAll(text, "\n", "\r")),
		"Ctrl-Z":         []byte(windows + "\x1a"),
		"upper case":     []byte(strings.ToUpper(text)),
		"Latin-1":        []byte(strings.ReplaceAll(text, "ü", "\xfc")),
		"stray spaces":   []byte(strings.NewReplacer(" ", " \t\u00a0", "\n", " \n  ").Replace(text)),
		"joined by cat ": []byte(strings.ReplaceAll(text, "\n", "\n\ufeff")),
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for name, units := range map[string]any{
			"UTF-16":             utf16.Encode([]rune("\ufeff" + windows)),
			"UTF-16 with no BOM": utf16.Encode([]rune(windows)),
			"UTF-32":             []rune("\ufeff" + text),
		} {
			forms[fmt.Sprint(name, " ", order)], _ = binary.Append(nil, order, units)
		}
	}
	return forms
}

func TestSavedFormsReadLikeTheCleanFile(t *testing.T) {
	const want = "[239.1.1.1 10.0.0.5@232.1.1.1 vlan 100 ff15::1:0/112 tag 7]"
	for name, content := range savedForms() {
		var request Request
		err := request.AddReader("feeds", bytes.NewReader(content))
		if got := fmt.Sprint(request.Joins()); err != nil || got != want {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for name, content := range formsOf(cleanFile + "239.1.1.1 vlan 5000\n") {
		// A byte at a time, so that a CRLF is split between reads.
		err := new(Request).AddReader("feeds", iotest.OneByteReader(bytes.NewReader(content)))
		if err == nil || !strings.HasPrefix(err.Error(), "feeds, line 6: VLAN") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestUnreadableFiles(t *testing.T) {
	for want, content := range map[string]io.Reader{
		"line 2: the line is longer":  strings.NewReader("\n" + strings.Repeat("x", 2*maxLineBytes)),
		"line 3: \"225.0.0.1\" bring": strings.NewReader("239.0.0.0/12\n\n225.0.0.1\n"),
		"timeout":                     iotest.TimeoutReader(strings.NewReader("\n")),
	} {
		if err := new(Request).AddReader("feeds", content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := new(Request).AddFile(t.TempDir()); err == nil || !strings.Contains(err.Error(), "is a directory") {
		t.Errorf("a folder: got %v", err)
	}
}

func BenchmarkReadFile(b *testing.B) {
	const lines = 1 << 16
	var content bytes.Buffer
	for i := range lines {
		fmt.Fprintf(&content, "10.0.0.5@232.1.%d.%d vlan 100\n", i>>8, i&255)
	}
	for b.Loop() {
		if err := new(Request).AddReader("feeds", bytes.NewReader(content.Bytes())); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.N*lines)/b.Elapsed().Seconds(), "lines/s")
}
