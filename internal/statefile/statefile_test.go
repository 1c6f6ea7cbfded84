package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/joins"
)

// released is a file in format 1, which every later release must read.
const released = `mcnic-joins 1 length=0000000000000129 crc32=8a89f76a
join 239.2.0.0/22 vlan 100 tag 7
join 10.0.0.5@232.1.1.1
join 01:1b:19:00:00:00
leave 239.2.2.0/23 vlan 100 tag 7
join ff15::1:3
`

const releasedJoins = "[ff15::1:3 239.2.0.0/23 vlan 100 tag 7 10.0.0.5@232.1.1.1 01:1b:19:00:00:00]"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func dirWith(t *testing.T, content string) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, fileName), []byte(content), 0o600))
	return dir
}

func contentOf(t *testing.T, dir string) string {
	content, err := os.ReadFile(filepath.Join(dir, fileName))
	must(t, err)
	return string(content)
}

// stored reads a copy, as a daemon would after a crash at this instant.
func stored(t *testing.T, dir string) string {
	t.Helper()
	_, set, err := decode([]byte(contentOf(t, dir)))
	must(t, err)
	return fmt.Sprint(set.Joins())
}

func open(t *testing.T, dir string) *File {
	t.Helper()
	f, _, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func list(t *testing.T, text string) []joins.Join {
	join, err := joins.Parse(text)
	must(t, err)
	return []joins.Join{join}
}

func TestReleasedFormatIsRead(t *testing.T) {
	if got := stored(t, dirWith(t, released)); got != releasedJoins {
		t.Errorf("got %s\nwant %s", got, releasedJoins)
	}
}

func TestAChangeCountsFromItsCommit(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "folder")
	f := open(t, dir)
	for _, step := range []struct {
		do   func() error
		want string
	}{
		{func() error { return f.Prepare(nil, list(t, "239.1.1.0/31")) }, "[]"},
		{f.Commit, "[239.1.1.0/31]"},
		{func() error { return f.Prepare(nil, list(t, "239.9.9.9 vlan 1000")) }, "[239.1.1.0/31]"},
		{func() error { f.Abort(); return f.Prepare(list(t, "239.1.1.0"), nil) }, "[239.1.1.0/31]"},
		{f.Commit, "[239.1.1.1]"},
	} {
		must(t, step.do())
		if got := stored(t, dir); got != step.want {
			t.Fatalf("stored %s, want %s", got, step.want)
		}
	}
}

func TestAnUnfinishedWriteIsNotDamage(t *testing.T) {
	const lines = "leave 10.0.0.5@232.1.1.1\njoin 239.9.9.9\n"
	for cut := range len(lines) + 1 {
		zeros := strings.Repeat("\x00", cut)
		for _, tail := range []string{lines[:cut], zeros + lines[cut:], lines[:len(lines)-cut] + zeros} {
			if _, set, err := decode([]byte(released + tail)); err != nil || fmt.Sprint(set.Joins()) != releasedJoins {
				t.Fatalf("tail %q: %v", tail, err)
			}
		}
	}
	dir := dirWith(t, released+lines)
	if f := open(t, dir); f.Discarded() != len(lines) || contentOf(t, dir) != released {
		t.Errorf("%d bytes were discarded, leaving %q", f.Discarded(), contentOf(t, dir))
	}
}

func TestEveryFlippedBitAndEveryCutIsFound(t *testing.T) {
	for i := range released {
		if _, _, err := decode([]byte(released[:i])); !errors.Is(err, errDamaged) {
			t.Errorf("cut at byte %d: %v", i, err)
		}
		for bit := range 8 {
			content := []byte(released)
			content[i] ^= 1 << bit
			if _, _, err := decode(content); !errors.Is(err, errDamaged) && !errors.Is(err, errNewer) {
				t.Errorf("bit %d of byte %d: %v", bit, i, err)
			}
		}
	}
}

func TestARefusedFileIsLeftUntouched(t *testing.T) {
	sealed := func(lines string) string { return string(header{}.extended([]byte(lines)).encode()) + lines }
	for content, want := range map[string]string{
		"":                         "is damaged",
		"mcnic-joins 2 {}\n":       "newer mcnic",
		released + "rubbish":       "has been added",
		"\ufeff" + released:        "does not start with",
		sealed("join 1.2.3.4\n"):   "line 2",
		sealed("drop 239.1.1.1\n"): "line 2",
		strings.ReplaceAll(released, "\n", "\r\n"): "line 1",
		strings.Replace(released, "100", "200", 1): "checksum",
	} {
		dir := dirWith(t, content)
		_, _, err := Open(dir)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("%q: %v; want the path and %q", content, err, want)
		}
		if entries, _ := os.ReadDir(dir); contentOf(t, dir) != content || len(entries) != 1 {
			t.Errorf("%q: the folder has changed", content)
		}
	}
}

func TestOneDaemonUsesAFolder(t *testing.T) {
	dir := t.TempDir()
	f := open(t, dir)
	if _, _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another daemon") {
		t.Errorf("a second Open: %v", err)
	}
	must(t, f.Close())
	open(t, dir)
}

func TestRewriteCompacts(t *testing.T) {
	dir := dirWith(t, released)
	must(t, os.WriteFile(filepath.Join(dir, fileName+".new"), []byte("left by a crash"), 0o600))
	f := open(t, dir)
	churn := slices.Repeat(list(t, "239.1.1.1"), slack/16)
	if f.Overgrown() {
		t.Error("a short journal is overgrown")
	}
	must(t, errors.Join(f.Prepare(churn, churn), f.Commit()))
	if !f.Overgrown() {
		t.Error("a long journal is not overgrown")
	}
	must(t, errors.Join(f.Rewrite(list(t, "239.1.1.1")), f.Prepare(nil, list(t, "239.2.2.2")), f.Commit()))
	if got := stored(t, dir); got != "[239.1.1.1 239.2.2.2]" || f.Overgrown() || strings.Count(contentOf(t, dir), "\n") != 3 {
		t.Errorf("stored %s as %q", got, contentOf(t, dir))
	}
}

func TestOnlyAJournalWithLeavesIsOvergrown(t *testing.T) {
	dir := t.TempDir()
	f, one := open(t, dir), list(t, "239.1.1.1")
	must(t, errors.Join(f.Prepare(nil, slices.Repeat(one, slack/8)), f.Commit()))
	if f.Overgrown() {
		t.Error("joins alone are overgrown")
	}
	must(t, errors.Join(f.Prepare(one, nil), f.Commit(), f.Close()))
	if !open(t, dir).Overgrown() {
		t.Error("the leave is forgotten at a restart")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(released)[headerSize:], []byte("join 2"))
	f.Fuzz(func(t *testing.T, lines, tail []byte) {
		_, set, err := decode(slices.Concat(header{}.extended(lines).encode(), lines, tail))
		if err != nil {
			return
		}
		compact := encodeLines(nil, set.Joins())
		if again, err := replay(compact); err != nil || !bytes.Equal(encodeLines(nil, again.Joins()), compact) {
			t.Errorf("compacted to %q, which reads back differently: %v", compact, err)
		}
	})
}

func TestNoChangeCountsUntilACompactionIsDurable(t *testing.T) {
	f := open(t, dirWith(t, released))
	broken := errors.New("the disk is broken")
	f.syncDir = func(string) error { return broken }
	if err := f.Rewrite(nil); !errors.Is(err, broken) {
		t.Fatalf("Rewrite: %v", err)
	}
	if err := f.Prepare(nil, nil); !errors.Is(err, broken) {
		t.Fatalf("Prepare while the new file's name may be lost: %v", err)
	}
	f.syncDir = syncDir
	must(t, f.Prepare(nil, nil))
}
