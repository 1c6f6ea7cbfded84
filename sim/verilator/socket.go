package verilator

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// withSocketAddress calls use with an address for path that fits in a
// sockaddr_un, which test directories often do not.
func withSocketAddress(path string, use func(address string) error) error {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // a file, not an abstract socket
	}
	if len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return use(path)
	}
	directory, err := unix.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(directory) }()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", directory, filepath.Base(path)))
}

func connectSocket(path string) (socket net.Conn, err error) {
	err = withSocketAddress(path, func(address string) error {
		socket, err = net.DialTimeout("unix", address, silenceLimit)
		return err
	})
	var cause unix.Errno
	switch {
	case err == nil:
		return socket, nil
	case !errors.As(err, &cause):
		return nil, fmt.Errorf("connecting to the simulator at %q: %w", path, err)
	case cause == unix.EACCES:
		return nil, fmt.Errorf("connecting to the simulator at %q: %w; run as the user who started it", path, cause)
	default:
		return nil, fmt.Errorf("no simulator at %q: %w; start one with 'mcnic sim --socket PATH'", path, cause)
	}
}

// checkSocketFree refuses a path that holds anything but a dead socket.
func checkSocketFree(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("simulator socket: %w", err)
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%q exists and is not a socket: choose another path", path)
	}
	socket, err := connectSocket(path)
	if errors.Is(err, unix.ECONNREFUSED) {
		return nil
	}
	if err == nil {
		_ = socket.Close()
	}
	return fmt.Errorf("the socket %q is in use: stop the program that listens on it, or choose another path", path)
}

// listener is a listening socket that keeps a hidden name until it is published.
type listener struct {
	file     *os.File
	identity fs.FileInfo

	naming sync.Mutex
	path   string // its present name
}

func listenBeside(path string) (*listener, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("simulator socket: %w", err)
	}
	l := &listener{
		file: os.NewFile(uintptr(fd), path),
		path: filepath.Join(filepath.Dir(path), ".sim-"+rand.Text()[:8]),
	}
	err = withSocketAddress(l.path, func(address string) error {
		return unix.Bind(fd, &unix.SockaddrUnix{Name: address})
	})
	if err == nil {
		l.identity, err = os.Lstat(l.path)
	}
	if err == nil {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if err != nil {
		l.close()
		return nil, socketRefused(path, err)
	}
	return l, nil
}

func socketRefused(path string, err error) error {
	return fmt.Errorf("cannot create the socket %q: %w; choose a directory that exists and that you may write to", path, err)
}

// publish gives the socket its public name, in place of a dead socket.
func (l *listener) publish(path string) error {
	l.naming.Lock()
	defer l.naming.Unlock()
	err := os.Link(l.path, path)
	if errors.Is(err, fs.ErrExist) {
		if err := checkSocketFree(path); err != nil {
			return err
		}
		err = os.Rename(l.path, path)
	}
	if err != nil {
		return fmt.Errorf("simulator socket: %w", err)
	}
	_ = os.Remove(l.path)
	l.path = path
	return nil
}

// close removes the socket, unless a successor has taken its name.
func (l *listener) close() {
	l.naming.Lock()
	defer l.naming.Unlock()
	if info, err := os.Lstat(l.path); err == nil && os.SameFile(info, l.identity) && info.ModTime().Equal(l.identity.ModTime()) {
		_ = os.Remove(l.path)
	}
	_ = l.file.Close()
}
