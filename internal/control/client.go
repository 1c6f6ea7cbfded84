package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

var (
	// ErrNoDaemon means that nothing listens on the control socket.
	ErrNoDaemon = errors.New("no daemon is running")
	// ErrDisconnected means that the connection has ended. A request that was
	// under way took effect wholly or not at all.
	ErrDisconnected = errors.New("the connection to the daemon has ended")
)

// readAhead is how many lines may wait, which spares a stream a switch of
// goroutine for each.
const readAhead = 128

// A Client is one connection to the daemon. It is safe for concurrent use, and
// makes one request at a time. A request fails when its context ends, or when
// the daemon is silent for 30 s. Any failure but an *Error ends the connection.
type Client struct {
	path    string
	conn    net.Conn
	timeout time.Duration
	turn    chan struct{} // full while a request is under way
	lines   chan []byte   // closed after done

	once  sync.Once
	done  chan struct{}
	cause error // set before done is closed
}

// Dial connects to the daemon's control socket.
func Dial(ctx context.Context, path string) (*Client, error) {
	if err := checkPathLength(path); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: ioTimeout}
	conn, err := dialer.DialContext(ctx, "unix", path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w at %s; start 'mcnic run', or name its socket with --control or $MCNIC_CONTROL", ErrNoDaemon, path)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("control socket %s: %w; be the daemon's user, or in the group that its --socket-group names", path, fs.ErrPermission)
	case err != nil:
		return nil, fmt.Errorf("control socket: %w", err)
	}
	c := &Client{
		path: path, conn: conn, timeout: ioTimeout,
		turn: make(chan struct{}, 1), lines: make(chan []byte, readAhead), done: make(chan struct{}),
	}
	go c.read()
	return c, nil
}

// Done is closed when the connection has ended, from either side.
func (c *Client) Done() <-chan struct{} { return c.done }

// Close ends the connection, and with it what Listen joined.
func (c *Client) Close() error {
	c.end(ErrDisconnected)
	return nil
}

func (c *Client) end(cause error) {
	c.once.Do(func() {
		c.cause = cause
		close(c.done)
		c.conn.Close()
	})
}

func (c *Client) read() {
	defer close(c.lines)
	in := bufio.NewReaderSize(c.conn, bufferSize)
	for {
		line, err := readLine(in, func(int) error { return nil })
		if err != nil {
			if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
				err = errors.New("see its log; the request took effect wholly or not at all, and is safe to repeat")
			}
			c.end(fmt.Errorf("%w: %v", ErrDisconnected, err)) //nolint:errorlint // an *Error in the chain would pass for the daemon's
			return
		}
		select {
		case c.lines <- line:
		case <-c.done:
			return
		}
	}
}

// Do makes the call and returns its result.
func (op Call[Params, Result]) Do(ctx context.Context, c *Client, params Params) (Result, error) {
	var result Result
	raw, err := exchange(ctx, c, op.Name, params, func(any) error { return nil })
	if err == nil {
		err = json.Unmarshal(raw, &result)
	}
	return result, err
}

// Each makes the request and calls see with each item. An error from see ends
// the connection, and is returned.
func (op Stream[Params, Item]) Each(ctx context.Context, c *Client, params Params, see func(Item) error) error {
	_, err := exchange(ctx, c, op.Name, params, see)
	return err
}

func exchange[Item any](ctx context.Context, c *Client, op string, params any, see func(Item) error) (json.RawMessage, error) {
	line, err := json.Marshal(struct {
		request
		Params any `json:"params"`
	}{request{Version: Version, Op: op}, params})
	if err != nil {
		return nil, err
	}
	if len(line) >= maxMessage {
		return nil, errTooLarge
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { c.end(fmt.Errorf("%w: %w", ErrDisconnected, ctx.Err())) })()

	silence := time.AfterFunc(c.timeout, func() {
		c.end(fmt.Errorf("%w: the daemon at %s did not answer in %v (%w); see whether its process is stopped",
			ErrDisconnected, c.path, c.timeout, os.ErrDeadlineExceeded))
	})
	defer silence.Stop()
	// If this fails, the reader learns why: from the daemon's refusal, or the end.
	_, _ = c.conn.Write(append(line, '\n'))
	for line := range c.lines {
		silence.Stop() // the time that see takes is not the daemon's
		var r reply[*Item, json.RawMessage]
		switch err = json.Unmarshal(line, &r); {
		case err != nil:
			err = fmt.Errorf("%s is not an mcnic daemon's socket: %w", c.path, err)
		case r.Error != nil:
			return nil, r.Error
		case r.Result != nil:
			return r.Result, nil
		case r.Item != nil:
			err = see(*r.Item)
		}
		if err != nil {
			c.end(ErrDisconnected)
			return nil, err
		}
		silence.Reset(c.timeout)
	}
	return nil, c.cause
}
