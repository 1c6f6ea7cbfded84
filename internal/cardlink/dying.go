package cardlink

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// awaitKilled waits until a process that has been sent SIGKILL has closed its
// files, which it does only after freeing its memory. It returns at once for
// any other.
func awaitKilled(pid int) {
	const patience, poll = 30 * time.Second, 5 * time.Millisecond
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(poll) {
		if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); err != nil || !isDying(string(status)) {
			return
		}
	}
}

// isDying reads /proc/PID/status. A leader turns zombie before its other threads end.
func isDying(status string) bool {
	field := func(name string) string {
		_, rest, _ := strings.Cut(status, "\n"+name+":\t")
		value, _, _ := strings.Cut(rest, "\n")
		return value
	}
	pending, _ := strconv.ParseUint(field("ShdPnd"), 16, 64)
	ended := strings.HasPrefix(field("State"), "Z") && field("Threads") == "1"
	return pending&(1<<(syscall.SIGKILL-1)) != 0 && !ended
}
