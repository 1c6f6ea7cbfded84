package device

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A core's owner holds an open-file-description lock on a file that describes
// it. Such a lock ends with its process, holds within one process and across
// network namespaces, and can be asked about without being taken.

// Owner is the process that programs a core. Its fields are what that process
// said of itself, and are zero for an instant after it took the lock.
type Owner struct {
	PID int    `json:"pid"`
	Who string `json:"who"`
}

func (o Owner) String() string {
	if o.PID == 0 {
		return "another process"
	}
	return fmt.Sprintf("%s (process %d)", o.Who, o.PID)
}

// BusyError is Lock's error for a core that has an owner already.
type BusyError struct {
	Device string
	Owner  Owner
}

func (e *BusyError) Error() string {
	return fmt.Sprintf("%s is in use by %s; stop that first, or work through its control socket", e.Device, e.Owner)
}

// lockPath names the lock of the core at an offset of s's region. A card's is
// named by physical address, and a simulator's lies beside its socket.
func (s Spec) lockPath(offset uint32) string {
	if s.kind == kindSim {
		socket := cmp.Or(realPath(s.target), s.target)
		if absolute, err := filepath.Abs(socket); err == nil {
			socket = absolute
		}
		return fmt.Sprintf("%s.%x.lock", socket, offset)
	}
	if address, known := s.physicalAddress(); known {
		return s.machine.path("run/lock", fmt.Sprintf("mcnic-%x.lock", address+uint64(offset)))
	}
	return s.machine.path("run/lock", fmt.Sprintf("mcnic-%s%s-%x.lock", s.kind, s.target, offset))
}

// Lock makes this Device the core's one owner until Close. Who, such as
// "mcnic run", is what others are told. The error is a *BusyError if the core
// has an owner already.
func (d *Device) Lock(who string) error {
	for d.lock == nil {
		err := d.tryLock(Owner{os.Getpid(), who})
		if _, busy := errors.AsType[*BusyError](err); busy {
			return err
		} else if err != nil {
			return fmt.Errorf("cannot lock %s: %w; run as a user who may write to %s", d, err, filepath.Dir(d.lockPath))
		}
	}
	return nil
}

// tryLock sets d.lock, unless the last owner removed the file meanwhile.
func (d *Device) tryLock(owner Owner) (err error) {
	file, err := createLockFile(d.lockPath)
	if err != nil {
		return err
	}
	defer func() {
		if d.lock == nil {
			file.Close()
		}
	}()
	err = unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return &BusyError{d.String(), readOwner(file)}
	} else if err != nil {
		return err
	}
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil || stat.Nlink == 0 {
		return err
	}
	// In a folder that all may write, the name could be a link to someone's file.
	if stat.Nlink > 1 || stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return fmt.Errorf("%s is not a lock file, and must be removed", d.lockPath)
	}
	if err := errors.Join(file.Truncate(0), json.NewEncoder(file).Encode(owner)); err != nil {
		return err
	}
	d.lock = file
	return nil
}

const lockFileFlags = unix.O_NOFOLLOW | unix.O_NONBLOCK

// createLockFile opens the file so that any user can take it over after a
// crash. It avoids O_CREAT on an existing file, which fs.protected_regular
// refuses for another user's.
func createLockFile(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	for {
		file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o666)
		if err == nil {
			_ = file.Chmod(0o666) // undoes the umask; the lock works without it
		}
		if !errors.Is(err, fs.ErrExist) {
			return file, err
		}
		if file, err := os.OpenFile(path, os.O_RDWR|lockFileFlags, 0); !errors.Is(err, fs.ErrNotExist) {
			return file, err
		}
	}
}

func (d *Device) unlock() error {
	file := d.lock
	if file == nil {
		return nil
	}
	d.lock = nil
	_ = os.Remove(d.lockPath) // only tidiness, and refused for another user's file
	// A child between fork and exec shares the file, so closing it is not enough.
	return errors.Join(unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}), file.Close())
}

// Owner tells who owns the core, if anyone does, without getting in their way.
func (d *Device) Owner() (owner Owner, held bool, err error) { return ownerOf(d.lockPath) }

func ownerOf(lockPath string) (owner Owner, held bool, err error) {
	file, err := os.OpenFile(lockPath, os.O_RDONLY|lockFileFlags, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return Owner{}, false, nil
	} else if err != nil {
		return Owner{}, false, err
	}
	defer file.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	if err := unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &lock); err != nil || lock.Type == unix.F_UNLCK {
		return Owner{}, false, err
	}
	return readOwner(file), true, nil
}

func readOwner(file *os.File) Owner {
	const longest = 8 << 10
	var owner Owner
	if json.NewDecoder(io.LimitReader(file, longest)).Decode(&owner) != nil {
		return Owner{}
	}
	return owner
}
