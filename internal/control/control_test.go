package control

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/testenv"
)

type text struct{ Text string }

var (
	echo  = Call[text, text]{"echo"}
	hold  = Call[None, int]{"hold"}
	block = Call[None, None]{"block"}
	count = Stream[int, int]{"count"}
)

// A fixture is a server with the operations above.
type fixture struct {
	t        *testing.T
	path     string
	server   *Server
	released chan bool
	unblock  chan struct{}
}

func newFixture(t *testing.T, adjust func(*Server)) *fixture {
	f := &fixture{t, testenv.SocketPath(t, "control"), NewServer(), make(chan bool, 8), make(chan struct{})}
	echo.Handle(f.server, func(_ *Session, p text) (text, error) {
		if p.Text == "" {
			return p, errors.New("nothing to echo")
		}
		return p, nil
	})
	hold.Handle(f.server, func(s *Session, _ None) (int, error) {
		s.OnClose(func(unanswered bool) { f.released <- unanswered })
		return s.PID(), nil
	})
	block.Handle(f.server, func(s *Session, _ None) (None, error) {
		select {
		case <-f.unblock:
		case <-s.Context().Done():
		}
		return None{}, nil
	})
	count.Handle(f.server, func(_ *Session, to int, send func(int) error) (err error) {
		for i := 0; i < to && err == nil; i++ {
			err = send(i)
		}
		return err
	})
	if adjust != nil {
		adjust(f.server)
	}
	f.server.Serve(publish(t, f.path, ""))
	t.Cleanup(f.server.Close)
	return f
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func publish(t *testing.T, path, group string) *net.UnixListener {
	t.Helper()
	socket, err := Reserve(path, group)
	must(t, err)
	listener, err := socket.Publish()
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func (f *fixture) dial() *Client {
	client, err := Dial(f.t.Context(), f.path)
	must(f.t, err)
	f.t.Cleanup(func() { client.Close() })
	return client
}

// raw connects, and sends what it is given.
func (f *fixture) raw(sent string) (net.Conn, *bufio.Reader) {
	conn, err := net.Dial("unix", f.path)
	must(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	must(f.t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	_, _ = io.WriteString(conn, sent) // the server may refuse it midway
	return conn, bufio.NewReader(conn)
}

func (f *fixture) expectLine(in *bufio.Reader, want string) {
	f.t.Helper()
	if line, err := in.ReadString('\n'); !strings.Contains(line, want) {
		f.t.Errorf("the server sent %.200q (%v), want %q", line, err, want)
	}
}

func (f *fixture) expectService(client *Client) {
	f.t.Helper()
	if got, err := echo.Do(f.t.Context(), client, text{"hello"}); err != nil || got.Text != "hello" {
		f.t.Errorf("echo: %v, %v", got, err)
	}
}

func TestCallsStreamsAndErrorsShareAConnection(t *testing.T) {
	f := newFixture(t, nil)
	client := f.dial()
	if _, err := echo.Do(t.Context(), client, text{}); !errors.As(err, new(*Error)) || err.Error() != "nothing to echo" {
		t.Errorf("a handler's error arrives as %#v", err)
	}
	next := 0
	must(t, count.Each(t.Context(), client, 5000, func(i int) error {
		if next++; i != next-1 {
			t.Fatalf("item %d is %d", next-1, i)
		}
		return nil
	}))
	long := text{strings.Repeat("x\n", 3*bufferSize)}
	if got, err := echo.Do(t.Context(), client, long); next != 5000 || got != long {
		t.Errorf("%d items, then an echo of %d bytes, %v", next, len(got.Text), err)
	}
}

func TestBadRequestsAreAnswered(t *testing.T) {
	f := newFixture(t, nil)
	conn, in := f.raw("")
	for _, exchange := range [][2]string{
		{"GET / HTTP/1.1", `"code":"invalid"`},
		{`{"version":2,"op":"echo"}`, `"code":"unsupported"`},
		{`{"version":1,"op":"dance"}`, `"code":"unsupported"`},
		{`{"version":1,"op":"echo","params":{"Loud":true}}`, `"code":"unsupported"`},
		{`{"version":1,"op":"echo","params":{"Text":5}}`, `"code":"invalid"`},
		{"\r\n" + `{"version":1,"op":"echo","params":{"Text":"a"},"later":1}` + "\r", `{"result":{"Text":"a"}}`},
	} {
		_, err := io.WriteString(conn, exchange[0]+"\n")
		must(t, err)
		f.expectLine(in, exchange[1])
	}
}

func TestSlowSilentAndOversizedClientsBlockNobody(t *testing.T) {
	f := newFixture(t, func(s *Server) { s.maxBuffered = 4 * bufferSize })
	f.raw("")
	f.raw(`{"version":1,"op":"ec`)
	f.raw(`{"version":1,"op":"block"}` + "\n")
	f.raw(`{"version":1,"op":"count","params":1000000000}` + "\n")
	_, oversized := f.raw(strings.Repeat("x", 8*bufferSize))
	f.expectLine(oversized, `"code":"unavailable"`)
	f.expectService(f.dial())
	testenv.WaitFor(t, "the memory to be given back", func() bool { return f.server.buffered.Load() == 0 })
}

func TestARefusalForWantOfRoomEndsNothingThatAClientHolds(t *testing.T) {
	f := newFixture(t, func(s *Server) { s.maxBuffered = 4 * bufferSize })
	client := f.dial()
	_, err := hold.Do(t.Context(), client, None{})
	must(t, err)
	_, err = echo.Do(t.Context(), client, text{strings.Repeat("x", 64*bufferSize)})
	if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Code != CodeUnavailable {
		t.Errorf("got %v", err)
	}
	f.expectService(client)
	testenv.WaitFor(t, "the memory to be given back", func() bool { return f.server.buffered.Load() == 0 })
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestAnEndlessLineIsRefused(t *testing.T) {
	if _, err := readLine(bufio.NewReaderSize(endless{}, 1<<20), func(int) error { return nil }); !errors.Is(err, errTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestAnUnfinishedRequestTimesOut(t *testing.T) {
	f := newFixture(t, func(s *Server) { s.timeout = 20 * time.Millisecond })
	_, in := f.raw(`{"version":1`)
	f.expectLine(in, "did not end in a newline")
}

func TestALongRequestIsKeptAlive(t *testing.T) {
	f := newFixture(t, func(s *Server) { s.timeout = 60 * time.Millisecond })
	_, in := f.raw(`{"version":1,"op":"block"}` + "\n")
	f.expectLine(in, `{"working":true}`)
	f.expectLine(in, `{"working":true}`)
	close(f.unblock)
}

func TestSilentClientsAreDisplacedButNotHolders(t *testing.T) {
	f := newFixture(t, func(s *Server) { s.maxConnections = 3 })
	holder := f.dial()
	if pid, err := hold.Do(t.Context(), holder, None{}); pid != os.Getpid() {
		t.Errorf("the session's PID is %d, %v", pid, err)
	}
	_, oldest := f.raw("")
	for range 10 {
		f.raw("")
	}
	f.expectService(f.dial())
	f.expectService(holder)
	if _, err := oldest.ReadByte(); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest silent client read %v", err)
	}
	holder.Close()
	testenv.WaitFor(t, "the session's release", func() bool { return len(f.released) == 1 })
}

func TestAnEndInTheMiddleOfARequestIsToldApart(t *testing.T) {
	f := newFixture(t, nil)
	for rest, want := range map[string]bool{"": false, `{"version":1,"op":"ec`: true, `{"version":1,"op":"count","params":1000000000}` + "\n": true} {
		conn, in := f.raw(`{"version":1,"op":"hold"}` + "\n")
		f.expectLine(in, `"result"`)
		_, err := io.WriteString(conn, rest)
		must(t, errors.Join(err, conn.Close()))
		testenv.WaitFor(t, "the session's release", func() bool { return len(f.released) == 1 })
		if got := <-f.released; got != want {
			t.Errorf("after %q: unanswered is %v", rest, got)
		}
	}
}

func TestAJoinListIsReadAsJSONIs(t *testing.T) {
	for list, want := range map[string]string{
		`null`: "[]", ` [ ] `: "[]",
		"[\"239.1.1.1\" ,\r\t\"ff15::/126 vlan 2\"]":       "[239.1.1.1 ff15::/126 vlan 2]",
		`["239.1.1.0\/31 # a \"b\", \\","\u003239.2.2.2"]`: "[239.1.1.0/31 239.2.2.2]",
		`"239.1.1.1"`: "invalid", `[null]`: "invalid", `["239.1.1.1",["239.2.2.2"]]`: "invalid", `{}`: "invalid", `["10.0.0.1"]`: "invalid",
		"[" + strings.Repeat(`"",`, joins.MaxGroups) + `""]`: "too_large",
	} {
		params, err := decodeParams[JoinParams]([]byte(`{"joins":` + list + `}`))
		got := fmt.Sprint(params.Joins)
		if refusal, ok := errors.AsType[*Error](err); ok {
			got = string(refusal.Code)
		}
		if got != want {
			t.Errorf("%.60s: got %s (%v), want %s", list, got, err, want)
		}
	}
}

func TestAClientDoesNotWaitForEver(t *testing.T) {
	f := newFixture(t, nil)
	client := f.dial()
	client.timeout = 20 * time.Millisecond
	if _, err := block.Do(t.Context(), client, None{}); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("with a silent daemon: %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := block.Do(ctx, f.dial(), None{}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("when its context ends: %v", err)
	}
	client = f.dial()
	f.expectService(client)
	f.server.Close()
	<-client.Done()
	if _, err := echo.Do(t.Context(), client, text{"a"}); !errors.Is(err, ErrDisconnected) {
		t.Errorf("after the daemon has gone: %v", err)
	}
}

func TestSocketPermissions(t *testing.T) {
	for group, want := range map[string]os.FileMode{"": 0o600, strconv.Itoa(os.Getgid()): 0o660} {
		// The longest path leaves no room for a longer temporary name.
		parent := testenv.SocketPath(t, "d")
		path := parent + strings.Repeat("d", longestPath-len(parent)-2) + "/s"
		publish(t, path, group)
		info, err := os.Stat(path)
		must(t, err)
		if entries, _ := os.ReadDir(filepath.Dir(path)); info.Mode().Perm() != want || len(entries) != 1 {
			t.Errorf("group %q: mode %v among %d files, want %v alone", group, info.Mode().Perm(), len(entries), want)
		}
	}
}

func TestReserveReplacesOnlyAStaleSocket(t *testing.T) {
	refused := func(path, group, want string) {
		t.Helper()
		if _, err := Reserve(path, group); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Reserve(%q, %q): %v, want %q", path, group, err, want)
		}
	}
	path := testenv.SocketPath(t, "control")
	listener := publish(t, path, "")
	refused(path, "", "process "+strconv.Itoa(os.Getpid()))
	listener.Close()
	if _, err := Dial(t.Context(), path); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("dialling a stale socket: %v", err)
	}
	publish(t, path, "")

	file := testenv.SocketPath(t, "notes")
	must(t, os.WriteFile(file, nil, 0o600))
	refused(file, "", "is not a socket")
	refused(file+"/control", "", "--control")
	refused(strings.Repeat("x", 200), "", "107 bytes")
	refused(path, "no such group", "--socket-group")
}
