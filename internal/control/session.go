package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// A Session is the server's end of one connection. Its handlers run one at a time.
type Session struct {
	server  *Server
	conn    *net.UnixConn
	in      *bufio.Reader
	outMu   sync.Mutex // guards out while a handler runs
	out     *bufio.Writer
	ctx     context.Context
	cancel  context.CancelFunc
	onClose []func(unanswered bool)

	holds        atomic.Bool  // OnClose was called
	waitingSince atomic.Int64 // Unix nanoseconds; 0 unless waiting for the client
}

func newSession(server *Server, conn *net.UnixConn) *Session {
	s := &Session{server: server, conn: conn, in: bufio.NewReaderSize(conn, bufferSize)}
	s.out = bufio.NewWriterSize(timedWriter{s}, bufferSize)
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.waitingSince.Store(time.Now().UnixNano())
	return s
}

// Context ends when the server ends the connection.
func (s *Session) Context() context.Context { return s.ctx }

// OnClose has release called when the connection ends, with whether that was in
// the middle of a request. The session is then never displaced by another.
func (s *Session) OnClose(release func(unanswered bool)) {
	s.onClose = append(s.onClose, release)
	s.holds.Store(true)
}

// PID returns the client's process ID, or 0 if it cannot be seen from here.
func (s *Session) PID() int { return peerPID(s.conn) }

func (s *Session) end() {
	s.cancel()
	s.conn.Close()
}

func (s *Session) serve() {
	err := s.awaitRequest()
	for err == nil && s.serveRequest() {
		err = s.awaitRequest()
	}
	s.end()
	for _, release := range s.onClose {
		release(!errors.Is(err, io.EOF)) // a client that leaves an answer unread resets the connection
	}
}

// awaitRequest waits for ever for a request to begin.
func (s *Session) awaitRequest() error {
	if err := s.conn.SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	_, err := s.in.Peek(1)
	return err
}

// serveRequest reports whether the connection can take another request.
func (s *Session) serveRequest() bool {
	var reserved int64
	defer func() { s.server.buffered.Add(-reserved) }()
	line, err := s.readRequest(func(bytes int) error {
		reserved += int64(bytes)
		if s.server.buffered.Add(int64(bytes)) > s.server.maxBuffered {
			return errCrowded
		}
		return nil
	})
	if err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = Errorf(CodeInvalid, "the request did not end in a newline within %v", s.server.timeout)
		}
		if s.finish(nil, err) != nil || !errors.Is(err, errCrowded) || !s.holds.Load() {
			return false
		}
		// Other clients' requests must not cost this one its joins.
		s.server.buffered.Add(-reserved)
		reserved = 0
		return skipLine(s.in) == nil
	}
	if len(bytes.TrimSpace(line)) == 0 {
		return true
	}
	s.waitingSince.Store(0)
	stop := s.reassure()
	result, err := s.dispatch(line)
	stop()
	err = s.finish(result, err)
	s.waitingSince.Store(time.Now().UnixNano())
	return err == nil
}

func (s *Session) readRequest(reserve func(int) error) ([]byte, error) {
	if err := s.conn.SetReadDeadline(time.Now().Add(s.server.timeout)); err != nil {
		return nil, err
	}
	line, err := readLine(s.in, reserve)
	if _, refused := errors.AsType[*Error](err); err != nil && !refused && !errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, Errorf(CodeInvalid, "the request was cut off before its newline")
	}
	return line, err
}

var errCrowded = Errorf(CodeUnavailable, "the daemon is reading other large requests; try again, or split this one")

func (s *Session) dispatch(line []byte) (any, error) {
	var r request
	if err := json.Unmarshal(line, &r); err != nil {
		return nil, Errorf(CodeInvalid, `a request is one line such as {"version":1,"op":"status"}: %.200v`, err)
	}
	if r.Version != Version {
		return nil, Errorf(CodeUnsupported, "the request has version %d and this daemon speaks version %d; %s", r.Version, Version, upgradeRemedy)
	}
	do, ok := s.server.handlers[r.Op]
	if !ok {
		return nil, Errorf(CodeUnsupported, "this daemon has no operation %.64q; %s", r.Op, upgradeRemedy)
	}
	return do(s, r.Params)
}

// finish sends the last line of an answer.
func (s *Session) finish(result any, failure error) error {
	last := reply[any, any]{Result: result}
	if failure != nil {
		last = reply[any, any]{Error: &Error{CodeFailed, failure.Error()}}
		if refusal, ok := errors.AsType[*Error](failure); ok {
			last.Error.Code = refusal.Code
		}
	}
	if err := s.send(last); err != nil {
		return err
	}
	return s.out.Flush()
}

func (s *Session) send(r reply[any, any]) error {
	s.outMu.Lock()
	defer s.outMu.Unlock()
	return json.NewEncoder(s.out).Encode(r)
}

// reassure keeps the client from giving up on a long request, until stop.
func (s *Session) reassure() (stop func()) {
	interval, until := s.server.timeout/6, time.Now().Add(workingLimit)
	s.outMu.Lock()
	defer s.outMu.Unlock()
	var timer *time.Timer
	timer = time.AfterFunc(interval, func() {
		s.outMu.Lock()
		defer s.outMu.Unlock()
		if time.Now().Before(until) && json.NewEncoder(s.out).Encode(reply[any, any]{Working: true}) == nil && s.out.Flush() == nil {
			timer.Reset(interval)
		}
	})
	return func() {
		s.outMu.Lock()
		defer s.outMu.Unlock()
		until = time.Time{}
		timer.Stop()
	}
}

// timedWriter gives up on a client that does not read.
type timedWriter struct{ s *Session }

func (w timedWriter) Write(data []byte) (int, error) {
	s := w.s
	if err := s.conn.SetWriteDeadline(time.Now().Add(readerTimeout)); err != nil {
		return 0, err
	}
	s.waitingSince.Store(time.Now().UnixNano())
	defer s.waitingSince.Store(0)
	return s.conn.Write(data)
}
