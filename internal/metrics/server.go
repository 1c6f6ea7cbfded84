// Package metrics serves a daemon's state to Prometheus.
package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	// MaxGroups is the most groups that may have series of their own.
	MaxGroups = 10000

	// Scrapes share the bus and the descriptors with the daemon's real work.
	maxScrapes     = 2
	maxConnections = 32
	ioTimeout      = 30 * time.Second
)

// ParseAddr reads [HOST]:PORT, or a PORT alone for loopback.
func ParseAddr(text string) (string, error) {
	addr := strings.TrimSpace(text)
	if !strings.Contains(addr, ":") {
		addr = "127.0.0.1:" + addr
	}
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", fmt.Errorf("%q is not an address to listen on; write 127.0.0.1:9464, or :9464 for every interface", text)
	}
	return addr, nil
}

// A Server holds its port from Listen until Close.
type Server struct {
	listener net.Listener
	http     http.Server
}

// Listen takes the port. Scrapes wait until Serve.
func Listen(addr string) (*Server, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("metrics: %w; choose a free port on one of this machine's addresses", err)
	}
	return &Server{
		listener: netutil.LimitListener(listener, maxConnections),
		http:     http.Server{ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, MaxHeaderBytes: 16 << 10},
	}, nil
}

// URL is where the metrics are.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/metrics" }

// Serve begins to answer scrapes. At most maxGroups groups get series of their own.
func (s *Server) Serve(source Source, maxGroups int, log *slog.Logger) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source, maxGroups}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.http.ErrorLog = slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError, ErrorLog: s.http.ErrorLog,
	}))
	mux.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	s.http.Handler = mux
	go func() {
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "cause", err)
		}
	}()
}

// Close ends every connection, and gives the port up.
func (s *Server) Close() {
	_ = s.http.Close()
	_ = s.listener.Close() // it is closed already, unless Serve was never called
}
