// Package statefile keeps the operator's joins in the daemon's state folder.
//
// The file is a journal of "join" and "leave" lines behind a header that gives
// their length and checksum. A change is appended and synced, and counts from
// when the header has been rewritten and synced in turn. So whatever follows
// that length was never acknowledged, and whatever is wrong before it is damage.
package statefile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/joinset"
)

const (
	fileName     = "joins"
	programsName = "programs"

	// slack is the growth that is never worth a compaction.
	slack = 64 << 10
)

// A File is the open state of one daemon. It is not safe for concurrent use,
// except for SetPrograms.
type File struct {
	dir       *os.File // locked
	path      string
	file      *os.File
	committed header
	prepared  header
	compacted int64 // the length after the last compaction
	// Whether the journal, and the prepared change, have a leave.
	holdsLeaves, preparedLeaves bool
	// doubtful means that the disk may not hold committed, after a failed write.
	doubtful  bool
	discarded int
	syncDir   func(path string) error // a test makes it fail
}

// Open locks the folder, making it if need be, and returns the stored joins. A
// file that it refuses is left untouched.
func Open(dir string) (*File, *joinset.Set, error) {
	f := &File{path: filepath.Join(dir, fileName), syncDir: syncDir}
	var err error
	if f.dir, err = lockDir(dir); err != nil {
		return nil, nil, err
	}
	set, err := f.load()
	if err == nil {
		return f, set, nil
	}
	f.Close()
	switch {
	case errors.Is(err, errNewer):
		return nil, nil, fmt.Errorf("state file %s %w; run the newer mcnic, or give another --state-dir", f.path, err)
	case errors.Is(err, errDamaged):
		return nil, nil, fmt.Errorf("state file %s %w; it is untouched: restore a copy that no editor has saved, or move it away and join again", f.path, err)
	}
	return nil, nil, fmt.Errorf("state file: %w; %s", err, dirRemedy)
}

const dirRemedy = "add --state-dir DIR, with a folder of your own that has room"

func lockDir(path string) (*os.File, error) {
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(path, 0o750); err == nil {
			err = syncDir(filepath.Dir(path))
		}
	}
	var dir *os.File
	if err == nil {
		dir, err = os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("state folder: %w; %s", err, dirRemedy)
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		dir.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("another daemon uses the state folder %s; give each its own --state-dir", path)
		}
		return nil, fmt.Errorf("cannot lock the state folder %s: %w; %s", path, err, dirRemedy)
	}
	return dir, nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) { // a folder may be writable but not readable
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func (f *File) load() (set *joinset.Set, err error) {
	f.file, err = os.OpenFile(f.path, os.O_RDWR|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return &joinset.Set{}, f.Rewrite(nil)
	} else if err != nil {
		return nil, err
	}
	if info, err := f.file.Stat(); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, damaged("it is not a plain file")
	}
	content, err := io.ReadAll(f.file)
	if err != nil {
		return nil, err
	}
	if f.committed, set, err = decode(content); err != nil {
		return nil, err
	}
	f.holdsLeaves = bytes.Contains(content, []byte(leaveVerb))
	if f.discarded = len(content) - int(f.committed.end()); f.discarded > 0 {
		err = f.file.Truncate(f.committed.end())
	}
	return set, err
}

// Discarded is the size of the unacknowledged change that Open found, if any.
func (f *File) Discarded() int { return f.discarded }

// Prepare writes a change, which does not count yet. Commit or Abort follows,
// unless it fails. This is the step that finds a full disk.
func (f *File) Prepare(leave, join []joins.Join) error {
	if err := f.checkInPlace(); err != nil {
		return err
	}
	if f.doubtful {
		if err := f.restore(); err != nil {
			return f.failure(err)
		}
	}
	lines := encodeLines(leave, join)
	if err := f.writeSynced(lines, f.committed.end()); err != nil {
		f.Abort()
		return f.failure(err)
	}
	f.prepared, f.preparedLeaves = f.committed.extended(lines), len(leave) > 0
	return nil
}

// checkInPlace refuses to write where no later daemon would read.
func (f *File) checkInPlace() error {
	open, err := f.file.Stat()
	if err != nil {
		return f.failure(err)
	}
	if named, err := os.Stat(f.path); err != nil || !os.SameFile(open, named) || open.Size() < f.committed.end() {
		return fmt.Errorf("%s %w", f.path, ErrDisplaced)
	}
	return nil
}

// ErrDisplaced is wrapped by Prepare's error when the file is no longer the one
// that was opened. Rewrite is the remedy.
var ErrDisplaced = errors.New("has been removed, replaced or cut short")

// Commit makes the prepared change count, durably. If it fails, it aborts.
func (f *File) Commit() error {
	if err := f.writeSynced(f.prepared.encode(), 0); err != nil {
		f.Abort()
		return f.failure(err)
	}
	f.committed, f.holdsLeaves = f.prepared, f.holdsLeaves || f.preparedLeaves
	return nil
}

// Abort drops the prepared change.
func (f *File) Abort() {
	f.doubtful = true
	_ = f.restore() // the next Prepare tries again
}

// restore shortens the file only once no header can claim what is cut off.
func (f *File) restore() error {
	err := f.writeSynced(f.committed.encode(), 0)
	if err == nil {
		err = f.file.Truncate(f.committed.end())
	}
	if err == nil {
		err = f.syncDir(filepath.Dir(f.path))
	}
	f.doubtful = err != nil
	return err
}

func (f *File) writeSynced(data []byte, offset int64) error {
	if _, err := f.file.WriteAt(data, offset); err != nil {
		return err
	}
	return unix.Fdatasync(int(f.file.Fd()))
}

func (f *File) failure(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno // the file may know itself by its temporary name
	}
	return fmt.Errorf("cannot write %s: %w; nothing has changed: make room on its disk or repair it, and try again", f.path, err)
}

// Overgrown reports whether the journal has doubled since it was last
// rewritten. To rewrite it then costs each change constant time on average.
// A journal of joins alone holds nothing that a rewrite would drop.
func (f *File) Overgrown() bool { return f.holdsLeaves && f.committed.length > 2*f.compacted+slack }

// Rewrite replaces the journal with one that holds just these joins.
func (f *File) Rewrite(all []joins.Join) error {
	f.compacted = f.committed.length // so that a failure is not repeated at every change
	lines := encodeLines(nil, all)
	h := header{}.extended(lines)
	temporary := f.path + ".new"
	_ = os.Remove(temporary) // left by a crash; if it stays, creating it fails
	file, err := os.OpenFile(temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return err
	}
	if _, err = file.Write(append(h.encode(), lines...)); err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = os.Rename(temporary, f.path)
	}
	if err != nil {
		file.Close()
		_ = os.Remove(temporary)
		return err
	}
	if f.file != nil {
		f.file.Close()
	}
	f.file, f.committed, f.compacted, f.holdsLeaves, f.doubtful = file, h, h.length, false, false
	err = f.syncDir(filepath.Dir(f.path))
	f.doubtful = err != nil // a power loss may bring the old file back, so no change counts until this works
	return err
}

// HadPrograms reports whether programs held joins when the last daemon ended.
func (f *File) HadPrograms() bool {
	_, err := os.Lstat(f.programsPath())
	return err == nil
}

// SetPrograms records whether programs hold joins. They do not outlive a power
// loss, so this is not synced.
func (f *File) SetPrograms(held bool) error {
	if held {
		file, err := os.OpenFile(f.programsPath(), os.O_WRONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o640)
		if err != nil {
			return err
		}
		return file.Close()
	}
	if err := os.Remove(f.programsPath()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (f *File) programsPath() string { return filepath.Join(filepath.Dir(f.path), programsName) }

// Close unlocks the folder.
func (f *File) Close() error {
	if f.file != nil {
		f.file.Close() // everything that counts has been synced
	}
	// A child between fork and exec shares the descriptor, so closing is not enough.
	return errors.Join(unix.Flock(int(f.dir.Fd()), unix.LOCK_UN), f.dir.Close())
}
