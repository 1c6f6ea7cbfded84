package verilator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"golang.org/x/sys/unix"
)

const (
	buildLimit = 30 * time.Minute
	unusedLife = 30 * 24 * time.Hour
)

// cacheEntry matches what the cache holds, so that pruning spares other files.
var cacheEntry = regexp.MustCompile(`^(sim|harness|runtime)-[0-9a-f]{20}(\.lock|\.work)?$`)

// cache is a directory of built files that any number of processes share.
type cache struct {
	directory string
	progress  io.Writer
}

func openCache(progress io.Writer) (cache, error) {
	const remedy = "set MCNIC_CACHE to a directory that you may write to"
	directory := os.Getenv("MCNIC_CACHE")
	if directory == "" {
		base, err := os.UserCacheDir()
		if err != nil {
			return cache{}, fmt.Errorf("no cache directory for the simulator: %w; %s", err, remedy)
		}
		directory = filepath.Join(base, "mcnic")
	}
	directory, err := filepath.Abs(directory)
	if err == nil {
		err = os.MkdirAll(directory, 0o755)
	}
	if err != nil {
		return cache{}, fmt.Errorf("simulator cache: %w; %s", err, remedy)
	}
	return cache{directory, progress}, nil
}

// get returns the path of an entry. If it is missing, one process calls build,
// which leaves a file named product in an empty directory, and the others wait.
func (c cache) get(ctx context.Context, name string, build func(directory string) error) (string, error) {
	entry := filepath.Join(c.directory, name)
	if touch(entry) {
		return entry, nil
	}
	lock, err := c.lock(ctx, entry+".lock")
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	if touch(entry) {
		return entry, nil
	}
	c.prune()
	work := entry + ".work"
	defer func() { _ = os.RemoveAll(work) }()
	if err := errors.Join(os.RemoveAll(work), os.Mkdir(work, 0o755)); err != nil {
		return "", fmt.Errorf("simulator cache: %w", err)
	}
	if err := build(work); err != nil {
		return "", err
	}
	return entry, os.Rename(filepath.Join(work, product), entry)
}

// touch reports whether an entry exists, and marks it as in use.
func touch(entry string) bool {
	info, err := os.Stat(entry)
	if err == nil && time.Since(info.ModTime()) > time.Hour {
		_ = os.Chtimes(entry, time.Time{}, time.Now()) // a read-only cache still serves
	}
	return err == nil && info.Size() > 0
}

func (c cache) lock(ctx context.Context, path string) (*os.File, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, fmt.Errorf("simulator cache: %w; set MCNIC_CACHE to a directory that you may write to", err)
	}
	for told := false; ; told = true {
		err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return file, nil
		}
		if errors.Is(err, unix.EWOULDBLOCK) {
			if !told {
				_, _ = fmt.Fprintln(c.progress, "waiting for another build of the simulator")
			}
			select {
			case <-time.After(100 * time.Millisecond):
				continue
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		_ = file.Close()
		return nil, fmt.Errorf("waiting for %s: %w", path, err)
	}
}

// prune removes the builds of sources that nobody has used for a long time.
func (c cache) prune() {
	entries, _ := os.ReadDir(c.directory)
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && cacheEntry.MatchString(entry.Name()) && time.Since(info.ModTime()) > unusedLife {
			_ = os.RemoveAll(filepath.Join(c.directory, entry.Name()))
		}
	}
}
