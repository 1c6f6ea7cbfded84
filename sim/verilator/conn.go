package verilator

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// ErrStopped is wrapped by the errors of a connection whose simulator has
// exited, has found a fault in the core, or has stopped answering.
var ErrStopped = errors.New("the simulator has stopped")

const (
	// silenceLimit bounds every wait. A simulator that is busy with a long
	// request says so every second, which starts the wait again.
	silenceLimit = 30 * time.Second
	// Posted requests leave when this much has gathered, or after this long.
	batchBytes = 64 << 10
	batchDelay = 200 * time.Microsecond
)

// Conn is one connection to a simulator. It is safe for concurrent use. Its
// requests take effect in order; those of different connections are ordered
// only by [Conn.Flush] or another call that waits for an answer.
type Conn struct {
	path     string
	socket   net.Conn
	size     uint32
	ports    int
	patience time.Duration

	sending sync.Mutex // guards batch and batcher, and orders requests
	batch   []byte
	batcher *time.Timer

	waiting   sync.Mutex // guards replies and interrupt; never held across I/O
	replies   []chan []byte
	interrupt chan struct{} // non-nil while armed; closed when irq is high

	events  atomic.Uint64 // messages received, as a sign of life
	failing sync.Once
	failed  chan struct{}
	failure error
}

// Dial connects to the simulator that listens on a socket. Any number of
// connections may be open at once.
func Dial(socketPath string) (*Conn, error) {
	return dial(socketPath, silenceLimit)
}

func dial(path string, patience time.Duration) (*Conn, error) {
	socket, err := connectSocket(path)
	if err != nil {
		return nil, err
	}
	c := &Conn{path: path, socket: socket, patience: patience, failed: make(chan struct{})}
	input := bufio.NewReaderSize(socket, batchBytes)
	if err := c.readHello(input); err != nil {
		_ = socket.Close()
		return nil, err
	}
	c.sending.Lock() // the timer may fire before it is stored
	defer c.sending.Unlock()
	c.batcher = time.AfterFunc(batchDelay, func() {
		c.sending.Lock()
		defer c.sending.Unlock()
		_ = c.sendBatch() // the next call reports a failure
	})
	go c.receive(input)
	return c, nil
}

func (c *Conn) readHello(input io.Reader) error {
	hello := make([]byte, headerBytes+16)
	_ = c.socket.SetReadDeadline(time.Now().Add(c.patience))
	if _, err := io.ReadFull(input, hello); err != nil {
		return fmt.Errorf("no greeting from %q: check that it is the socket of a running 'mcnic sim': %w", c.path, err)
	}
	_ = c.socket.SetReadDeadline(time.Time{})
	fields := decoder{rest: hello}
	kind, _, magic, version := fields.uint32(), fields.uint32(), fields.uint32(), fields.uint32()
	if event(kind) != eventHello || magic != protocolMagic {
		return fmt.Errorf("%q is not a simulator's socket: give the path that 'mcnic sim --socket' was given", c.path)
	}
	if version != protocolVersion {
		return fmt.Errorf("the simulator at %q speaks protocol %d and this program %d: use the same release for both",
			c.path, version, protocolVersion)
	}
	c.size, c.ports = fields.uint32(), int(fields.uint32())
	return nil
}

// Close delivers any posted writes and closes the connection. The simulator
// goes on running.
func (c *Conn) Close() error {
	var err error
	if c.err() == nil {
		err = c.Flush()
	}
	c.fail(fmt.Errorf("connection to the simulator: %w", net.ErrClosed))
	c.batcher.Stop()
	return err
}

// post queues a request that has no reply.
func (c *Conn) post(kind request, words ...uint32) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.postLocked(kind, nil, words...)
}

func (c *Conn) postLocked(kind request, tail []byte, words ...uint32) error {
	if err := c.err(); err != nil {
		return err
	}
	if len(c.batch) == 0 {
		c.batcher.Reset(batchDelay)
	}
	c.batch = appendRequest(c.batch, kind, tail, words...)
	if len(c.batch) >= batchBytes {
		return c.sendBatch()
	}
	return nil
}

// call sends a request behind everything posted so far and waits for its reply.
func (c *Conn) call(kind request, words ...uint32) ([]byte, error) {
	reply := make(chan []byte, 1)
	c.sending.Lock()
	err := c.err()
	if err == nil {
		c.waiting.Lock()
		c.replies = append(c.replies, reply)
		c.waiting.Unlock()
		c.batch = appendRequest(c.batch, kind, nil, words...)
		err = c.sendBatch()
	}
	c.sending.Unlock()
	if err != nil {
		return nil, err
	}
	return c.await(reply)
}

func (c *Conn) await(reply <-chan []byte) ([]byte, error) {
	// Silence is counted in steps, so that a pause of this very process
	// (Ctrl-Z, a suspended machine) is not blamed on the simulator.
	const steps = 10
	ticker := time.NewTicker(c.patience / steps)
	defer ticker.Stop()
	for heard, silent := c.events.Load(), 0; silent < steps; {
		select {
		case payload := <-reply:
			return payload, nil
		case <-c.failed:
			return nil, c.failure
		case <-ticker.C:
			silent++
			if now := c.events.Load(); now != heard {
				heard, silent = now, 0
			}
		}
	}
	return nil, c.stopped(fmt.Sprintf("no answer in %v", c.patience))
}

func (c *Conn) sendBatch() error {
	c.batcher.Stop()
	rest := c.batch
	c.batch = c.batch[:0]
	for len(rest) > 0 {
		heard := c.events.Load()
		_ = c.socket.SetWriteDeadline(time.Now().Add(c.patience))
		sent, err := c.socket.Write(rest)
		rest = rest[sent:]
		switch {
		case err == nil:
		case !errors.Is(err, os.ErrDeadlineExceeded):
			// The receiver may be about to read why the simulator left.
			_, err = c.await(nil)
			return err
		case sent == 0 && c.events.Load() == heard:
			return c.stopped(fmt.Sprintf("it has read nothing for %v", c.patience))
		}
	}
	return nil
}

// receive hands each message from the simulator to whoever waits for it.
func (c *Conn) receive(input io.Reader) {
	header := make([]byte, headerBytes)
	for c.err() == nil {
		var payload []byte
		_, err := io.ReadFull(input, header)
		if length := wireOrder.Uint32(header[4:]); err == nil && length <= maxMessageBytes {
			payload = make([]byte, length)
			_, err = io.ReadFull(input, payload)
		}
		if err != nil || payload == nil {
			_ = c.stopped("its connection closed")
			return
		}
		c.events.Add(1)
		c.dispatch(event(wireOrder.Uint32(header)), payload)
	}
}

func (c *Conn) dispatch(kind event, payload []byte) {
	c.waiting.Lock()
	defer c.waiting.Unlock()
	switch {
	case kind == eventReply && len(c.replies) > 0:
		c.replies[0] <- payload
		c.replies = c.replies[1:]
	case kind == eventInterrupt && c.interrupt != nil:
		close(c.interrupt)
		c.interrupt = nil
	case kind == eventBusy:
	case kind == eventFault:
		c.fail(fmt.Errorf("%w: %s", ErrStopped, payload))
	default:
		_ = c.stopped(fmt.Sprintf("it sent a message of kind %d unasked", kind))
	}
}

// stopped fails the connection and returns its first failure.
func (c *Conn) stopped(reason string) error {
	c.fail(fmt.Errorf("%w (%s); start it again on %q", ErrStopped, reason, c.path))
	return c.failure
}

func (c *Conn) fail(err error) {
	c.failing.Do(func() {
		c.failure = err
		close(c.failed)
		_ = c.socket.Close()
	})
}

func (c *Conn) err() error {
	select {
	case <-c.failed:
		return c.failure
	default:
		return nil
	}
}
