package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxBuffered bounds the memory of all requests that are being read.
	maxBuffered = 2 * maxMessage
	// acceptPause lets a shortage of descriptors pass.
	acceptPause = 50 * time.Millisecond
)

type handler func(s *Session, params json.RawMessage) (result any, err error)

// A Server answers clients, each in a goroutine of its own. Handlers are added
// before Serve. They run concurrently, and may take as long as they like.
type Server struct {
	handlers       map[string]handler
	timeout        time.Duration
	maxConnections int
	maxBuffered    int64
	buffered       atomic.Int64
	running        sync.WaitGroup

	mu       sync.Mutex
	listener *net.UnixListener
	sessions map[*Session]struct{}
	closed   bool
}

// NewServer returns a server with no operations.
func NewServer() *Server {
	return &Server{
		handlers: map[string]handler{}, sessions: map[*Session]struct{}{},
		timeout: ioTimeout, maxConnections: maxConnections, maxBuffered: maxBuffered,
	}
}

// Handle makes the server answer the call with do.
func (op Call[Params, Result]) Handle(server *Server, do func(*Session, Params) (Result, error)) {
	server.handlers[op.Name] = func(s *Session, raw json.RawMessage) (any, error) {
		params, err := decodeParams[Params](raw)
		if err != nil {
			return nil, err
		}
		return do(s, params)
	}
}

// Handle makes the server answer the request with the items that do sends.
// Sending waits for the client, so do holds no lock meanwhile, and it returns
// when sending fails.
func (op Stream[Params, Item]) Handle(server *Server, do func(s *Session, params Params, send func(Item) error) error) {
	Call[Params, None](op).Handle(server, func(s *Session, params Params) (None, error) {
		return None{}, do(s, params, func(item Item) error { return s.send(reply[any, any]{Item: item}) })
	})
}

// decodeParams refuses a parameter that it does not know, since to ignore it
// would be to do something other than was asked.
func decodeParams[Params any](raw json.RawMessage) (params Params, err error) {
	if raw == nil {
		return params, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&params); {
	case err == nil:
		return params, nil
	case errors.Is(err, ErrTooMany):
		return params, err
	case strings.HasPrefix(err.Error(), "json: unknown field"):
		return params, Errorf(CodeUnsupported, "%.200v; %s", err, upgradeRemedy)
	default:
		return params, Errorf(CodeInvalid, "%.500v", err)
	}
}

const upgradeRemedy = "if the client is newer than the daemon, restart the daemon from the newer mcnic"

// Serve accepts clients in the background, until Close.
func (server *Server) Serve(listener *net.UnixListener) {
	server.mu.Lock()
	defer server.mu.Unlock()
	server.listener = listener
	server.running.Go(func() {
		for {
			conn, err := listener.AcceptUnix()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptPause)
			default:
				server.admit(newSession(server, conn))
			}
		}
	})
}

func (server *Server) admit(s *Session) {
	server.mu.Lock()
	defer server.mu.Unlock()
	if server.closed || len(server.sessions) >= server.maxConnections && !server.displace() {
		// The line fits the socket's empty buffer, so this does not wait.
		_ = s.finish(nil, Errorf(CodeUnavailable, "the daemon is stopping, or has its limit of %d clients; try again", server.maxConnections))
		s.end()
		return
	}
	server.sessions[s] = struct{}{}
	server.running.Go(func() {
		s.serve()
		server.mu.Lock()
		defer server.mu.Unlock()
		delete(server.sessions, s)
	})
}

// displace ends the session that has waited longest for its client and holds
// nothing, and reports whether there was one.
func (server *Server) displace() bool {
	var oldest *Session
	var oldestSince int64
	for s := range server.sessions {
		if since := s.waitingSince.Load(); since != 0 && !s.holds.Load() && (oldest == nil || since < oldestSince) {
			oldest, oldestSince = s, since
		}
	}
	if oldest != nil {
		oldest.end()
		delete(server.sessions, oldest)
	}
	return oldest != nil
}

// Close ends every connection, and waits for the handlers.
func (server *Server) Close() {
	server.mu.Lock()
	server.closed = true
	if server.listener != nil {
		server.listener.Close()
	}
	for s := range server.sessions {
		s.end()
	}
	server.mu.Unlock()
	server.running.Wait()
}
