// Package control is the protocol between the daemon and its clients, with its
// server and its client.
//
// Each message is one line of JSON on a Unix stream socket. A client sends a
// request, and reads any number of items and then a result or an error. The
// protocol only grows: operations and fields are added, none changes its
// meaning, and a client ignores fields that it does not know.
package control

import (
	"encoding/json"
	"fmt"
	"time"
)

const (
	// Version changes only if a message has to change its meaning.
	Version = 1

	// maxMessage is the longest line. It holds 1,048,576 joins of any form that
	// has no list of excluded sources.
	maxMessage = 128 << 20
	// maxConnections is the most clients at once. One more displaces the client
	// that has been silent longest, of those that hold nothing.
	maxConnections = 512

	// ioTimeout bounds the sending of a request once it has begun, and a client's
	// wait for each part of the answer.
	ioTimeout = 30 * time.Second
	// readerTimeout bounds the wait for a client that has stopped reading, which
	// may be a person at a pager.
	readerTimeout = 15 * time.Minute
	// workingLimit is how long the daemon asks a client to go on waiting.
	workingLimit = 10 * time.Minute
)

type request struct {
	Version int             `json:"version"`
	Op      string          `json:"op"`
	Params  json.RawMessage `json:"params,omitempty"`
}

// reply has one of its fields set.
type reply[Item, Result any] struct {
	Item   Item   `json:"item,omitempty"`
	Result Result `json:"result,omitempty"`
	Error  *Error `json:"error,omitempty"`
	// Working says only that the daemon is still at it.
	Working bool `json:"working,omitempty"`
}

// Code tells a program what kind of error the daemon sent.
type Code string

// The codes. A client treats one that it does not know as CodeFailed.
const (
	CodeFailed      Code = "failed"      // the daemon could not do it
	CodeInvalid     Code = "invalid"     // the request can never succeed
	CodeUnsupported Code = "unsupported" // a newer version, operation or parameter
	CodeTooLarge    Code = "too_large"   // beyond a stated limit
	CodeUnavailable Code = "unavailable" // it may succeed later
)

// Error is a refusal by the daemon. A handler's other errors get CodeFailed.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Errorf formats an Error.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

// A Call is an operation that has one result. To add one, declare a variable
// that holds its name, give the server a handler with Handle, and use Do.
type Call[Params, Result any] struct{ Name string }

// A Stream is an operation that answers with any number of items.
type Stream[Params, Item any] struct{ Name string }

// None stands for parameters or a result with no fields yet.
type None struct{}
