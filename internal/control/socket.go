package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	longestPath = 107 // sun_path, without its zero byte
	pathRemedy  = "add --control PATH or set $MCNIC_CONTROL, with a path that you may write"
)

func checkPathLength(path string) error {
	if path == "" || len(path) > longestPath {
		return fmt.Errorf("control socket %q: the path of a socket has 1 to %d bytes; give another with --control", path, longestPath)
	}
	return nil
}

// A Socket is the place of a daemon's control socket.
type Socket struct {
	path      string
	gid       int         // -1 if only the owner may connect
	published fs.FileInfo // nil until Publish
}

// Reserve checks that a socket can be made at path, and removes one that a dead
// daemon left. Besides the owner, the members of group may connect, if it is
// not empty.
func Reserve(path, group string) (*Socket, error) {
	if err := checkPathLength(path); err != nil {
		return nil, err
	}
	gid, err := lookupGroup(group)
	if err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	if err = os.MkdirAll(dir, 0o755); err == nil {
		err = unix.Access(dir, unix.W_OK|unix.X_OK)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make the control socket %s: %w; %s", path, err, pathRemedy)
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	return &Socket{path: path, gid: gid}, nil
}

func lookupGroup(name string) (int, error) {
	if name == "" {
		return -1, nil
	}
	if group, err := user.LookupGroup(name); err == nil {
		name = group.Gid
	}
	gid, err := strconv.ParseUint(name, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("--socket-group: /etc/group has no group %q; create it, or give its number", name)
	}
	return int(gid), nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil && info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; give another path with --control", path)
	}
	conn, err := net.DialTimeout("unix", path, ioTimeout)
	if err == nil {
		defer conn.Close()
		return fmt.Errorf("process %d already listens on %s; stop it, or give this daemon another path with --control",
			peerPID(conn.(*net.UnixConn)), path)
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		err = os.Remove(path)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot replace the control socket: %w; %s", err, pathRemedy)
	}
	return nil
}

// Publish makes the socket. It appears at its path already listening and with
// its final permissions.
func (s *Socket) Publish() (*net.UnixListener, error) {
	dir, err := os.Open(filepath.Dir(s.path))
	if err != nil {
		return nil, fmt.Errorf("control socket: %w", err)
	}
	defer dir.Close()
	name := fmt.Sprintf(".%08x", rand.Uint32())
	hidden := filepath.Join(dir.Name(), name)
	if len(hidden) > longestPath {
		hidden = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), name)
	}
	// Linux gives the file the mode of the unbound socket.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), 0o600) })
		return errors.Join(controlErr, err)
	}}
	generic, err := config.Listen(context.Background(), "unix", hidden)
	if err != nil {
		return nil, fmt.Errorf("cannot make the control socket %s: %w; %s", s.path, err, pathRemedy)
	}
	defer os.Remove(hidden)
	listener := generic.(*net.UnixListener)
	listener.SetUnlinkOnClose(false)
	if err := s.reveal(hidden); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

func (s *Socket) reveal(hidden string) (err error) {
	if s.gid >= 0 {
		if err := errors.Join(os.Chown(hidden, -1, s.gid), os.Chmod(hidden, 0o660)); err != nil {
			return fmt.Errorf("--socket-group: cannot give %s to group %d: %w; name a group that the daemon's user is in", s.path, s.gid, err)
		}
	}
	// Unlike a rename, a link does not replace the socket of a daemon that was quicker.
	if err := os.Link(hidden, s.path); err != nil {
		return fmt.Errorf("cannot make the control socket: %w; give another path with --control", err)
	}
	s.published, err = os.Lstat(s.path)
	return err
}

// Remove removes the socket, unless another has taken its place.
func (s *Socket) Remove() error {
	if info, err := os.Lstat(s.path); err != nil || s.published == nil || !os.SameFile(info, s.published) {
		return nil
	}
	return os.Remove(s.path)
}

func peerPID(conn *net.UnixConn) (pid int) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
				pid = int(peer.Pid)
			}
		})
	}
	return pid
}
