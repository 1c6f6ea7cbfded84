package daemon

import (
	"net"
	"os"
	"time"
)

// Notify tells systemd of a state such as "READY=1", as sd_notify(3) does. It
// does nothing unless $NOTIFY_SOCKET is set.
func Notify(state string) error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	const timeout = 5 * time.Second
	conn, err := net.DialTimeout("unixgram", socket, timeout)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	_, err = conn.Write([]byte(state))
	return err
}
