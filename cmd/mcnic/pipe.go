package main

import (
	"errors"
	"io/fs"
	"os"
	"os/signal"
	"syscall"
)

// exitClosedPipe is what a shell reports for a command that SIGPIPE ended.
const exitClosedPipe = 128 + int(syscall.SIGPIPE)

// outliveReader turns a write to a closed pipe into an error. Otherwise it ends
// the process at once, which leaves a simulator's files behind.
func outliveReader() { signal.Ignore(syscall.SIGPIPE) }

// readerHasGone tells a closed standard output from any other broken connection.
func readerHasGone(err error) bool {
	failure, ok := errors.AsType[*fs.PathError](err)
	return ok && failure.Path == os.Stdout.Name() && errors.Is(failure, syscall.EPIPE)
}
