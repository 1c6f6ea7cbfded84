package verilator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Simulator is a running simulated card.
type Simulator struct {
	socket   string
	process  *exec.Cmd
	lifeline io.Closer // the process exits when this pipe closes, as it does when we die
	done     chan struct{}
	exit     error // valid once done is closed
}

// Start builds the simulator if the cache does not hold it, runs it, and returns
// once the core is out of reset with empty tables. ctx bounds only this call.
// The simulator runs until [Simulator.Close], or until this process ends.
func Start(ctx context.Context, config Config) (*Simulator, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	// A build may take a minute, so whatever can be refused is refused first.
	if err := checkPaths(config); err != nil {
		return nil, err
	}
	var taps []inherited
	defer func() { // only the child may go on holding them, so that they vanish with it
		for _, tap := range taps {
			_ = tap.file.Close()
		}
	}()
	for _, tap := range []struct{ role, name string }{{"wire", config.Wire}, {"netdev", config.Netdev}} {
		if tap.name == "" {
			continue
		}
		file, err := openTAP(tap.name, tap.role == "wire")
		if err != nil {
			return nil, err
		}
		taps = append(taps, inherited{tap.role, file})
	}
	program, err := findOrBuild(ctx, config)
	if err != nil {
		return nil, err
	}
	return launch(ctx, program, config, taps)
}

// inherited is a file for the process, and the argument that gives its descriptor.
type inherited struct {
	argument string
	file     *os.File
}

// checkPaths changes nothing.
func checkPaths(config Config) error {
	if config.Socket != "" {
		if err := checkSocketFree(config.Socket); err != nil {
			return err
		}
		if err := checkWritable(filepath.Dir(config.Socket)); err != nil {
			return socketRefused(config.Socket, err)
		}
	}
	if config.Trace == "" {
		return nil
	}
	target := config.Trace
	if info, err := os.Stat(target); errors.Is(err, fs.ErrNotExist) {
		target = filepath.Dir(target)
	} else if err == nil && info.IsDir() {
		return traceRefused(config.Trace, unix.EISDIR)
	}
	if err := checkWritable(target); err != nil {
		return traceRefused(config.Trace, err)
	}
	return nil
}

func checkWritable(path string) error {
	return unix.Faccessat(unix.AT_FDCWD, path, unix.W_OK, unix.AT_EACCESS)
}

func traceRefused(path string, err error) error {
	return fmt.Errorf("cannot write the trace %q: %w; name a file in a directory that you may write to", path, err)
}

// Socket returns the path that the simulator listens on.
func (s *Simulator) Socket() string { return s.socket }

// Dial opens a new connection to the simulator.
func (s *Simulator) Dial() (*Conn, error) { return Dial(s.socket) }

// Done is closed when the simulator has exited, for whatever reason.
func (s *Simulator) Done() <-chan struct{} { return s.done }

// Close stops the simulator, completes its trace, and removes its socket and TAP
// devices. If it had already failed, Close returns why.
func (s *Simulator) Close() error {
	_ = s.lifeline.Close()
	select {
	case <-s.done:
	case <-time.After(silenceLimit):
		_ = s.process.Process.Kill()
		<-s.done
	}
	return s.exit
}

func launch(ctx context.Context, program string, config Config, taps []inherited) (*Simulator, error) {
	if config.Trace != "" {
		// Verilator's writer gives no reason when it cannot open its file.
		if err := os.WriteFile(config.Trace, nil, 0o666); err != nil {
			return nil, traceRefused(config.Trace, errors.Unwrap(err))
		}
	}
	socket, removeSocket, err := prepareSocket(&config)
	if err != nil {
		return nil, err
	}
	s, ready, err := supervise(command(program, config, append(taps, inherited{"listener", socket.file})), removeSocket)
	_ = socket.file.Close() // nobody listens once the child has gone
	if err != nil {
		removeSocket()
		return nil, err
	}
	s.socket = config.Socket
	select {
	case isReady := <-ready:
		if err = errors.New("the simulator exited before it was ready"); isReady {
			err = socket.publish(config.Socket)
		}
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(2 * silenceLimit):
		err = fmt.Errorf("the simulator was not ready after %v", 2*silenceLimit)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// prepareSocket listens beside config.Socket, which it first fills in if empty.
func prepareSocket(config *Config) (socket *listener, remove func(), err error) {
	removeDirectory := func() {}
	if config.Socket == "" {
		directory, err := os.MkdirTemp("", "mcnic-sim-")
		if err != nil {
			return nil, nil, fmt.Errorf("simulator socket: %w; set TMPDIR to a directory that you may write to", err)
		}
		removeDirectory = func() { _ = os.RemoveAll(directory) }
		config.Socket = filepath.Join(directory, "sim.sock")
	}
	if socket, err = listenBeside(config.Socket); err != nil {
		removeDirectory()
		return nil, nil, err
	}
	return socket, func() { socket.close(); removeDirectory() }, nil
}

// command prepares the process, with the arguments that harness/main.cpp reads.
func command(program string, config Config, files []inherited) *exec.Cmd {
	process := exec.Command(program,
		fmt.Sprint("seed=", config.Seed),
		fmt.Sprint("warm-up=", config.clearingClocks()),
		fmt.Sprint("wall-time=", !config.ManualTime))
	// Ctrl-C goes to the parent alone, which then stops the simulator in order.
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	for i, f := range files {
		const firstExtraFile = 3
		process.Args = append(process.Args, fmt.Sprintf("%s=%d", f.argument, firstExtraFile+i))
		process.ExtraFiles = append(process.ExtraFiles, f.file)
	}
	if config.Trace != "" {
		process.Args = append(process.Args, "trace="+config.Trace)
	}
	return process
}

// supervise starts the process, and calls cleanUp when it has exited. The channel
// tells whether it became ready.
func supervise(process *exec.Cmd, cleanUp func()) (*Simulator, <-chan bool, error) {
	lifeline, err := process.StdinPipe()
	if err != nil {
		return nil, nil, err
	}
	output, err := process.StdoutPipe()
	if err != nil {
		return nil, nil, errors.Join(err, lifeline.Close())
	}
	var complaints bytes.Buffer
	process.Stderr = &complaints
	if err := process.Start(); err != nil {
		return nil, nil, fmt.Errorf("starting the simulator: %w; delete that file to have it built again", err)
	}
	s := &Simulator{process: process, lifeline: lifeline, done: make(chan struct{})}
	ready := make(chan bool, 1)
	go func() {
		defer close(s.done)
		_, err := output.Read(make([]byte, 1))
		ready <- err == nil
		if err := process.Wait(); err != nil {
			s.exit = fmt.Errorf("%w: %s", ErrStopped, strings.TrimSpace(fmt.Sprintf("%v\n%s", err, &complaints)))
		}
		cleanUp()
	}()
	return s, ready, nil
}
