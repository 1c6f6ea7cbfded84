package verilator

import (
	"net"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/internal/testenv"
)

// silentServer sends a greeting to its one client, and then neither reads nor writes.
func silentServer(t *testing.T, greeting []byte) string {
	path := testenv.SocketPath(t, "silent.sock")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if client, err := listener.Accept(); err == nil {
			_, _ = client.Write(greeting)
			<-t.Context().Done()
			_ = client.Close()
		}
	}()
	return path
}

func hello(version uint32) []byte {
	return appendRequest(nil, request(eventHello), nil, protocolMagic, version, 1<<addressBits, 1)
}

func TestDialRefusesWhatIsNoSimulator(t *testing.T) {
	for _, test := range []struct {
		greeting []byte
		patience time.Duration
		want     string
	}{
		{nil, 10 * time.Millisecond, "no greeting"},
		{[]byte("220 some other service is ready\r\n"), testenv.Patience, "not a simulator's socket"},
		{hello(protocolVersion + 1), testenv.Patience, "use the same release"},
	} {
		if _, err := dial(silentServer(t, test.greeting), test.patience); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

func TestFrozenSimulatorEndsEveryWait(t *testing.T) {
	for want, use := range map[string]func(*Conn) error{
		"no answer in": (*Conn).Flush,
		"has read nothing": func(c *Conn) (err error) {
			for i := 0; err == nil && i < 1<<24; i++ {
				err = c.Write32(0, 0)
			}
			return err
		},
	} {
		conn, err := Dial(silentServer(t, hello(protocolVersion)))
		if err != nil {
			t.Fatal(err)
		}
		conn.sending.Lock()
		conn.patience = 20 * time.Millisecond
		conn.sending.Unlock()
		if err := use(conn); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
