package hostside

import "errors"

// Errors that this package wraps. Test for them with [errors.Is].
var (
	// ErrClosed reports the use of a closed Host, Interface or Owner.
	ErrClosed = errors.New("already closed")
	// ErrInvalid reports an address, filter or setting that can never be right.
	ErrInvalid = errors.New("invalid argument")
	// ErrSourceRequired reports an EXCLUDE or any-source filter for a
	// source-specific group (RFC 4604 §2.1).
	ErrSourceRequired = errors.New("a source-specific group needs a source")
	// ErrLevel reports an operation that the interface's Level does not offer.
	ErrLevel = errors.New("not offered at this conformance level")
	// ErrNotJoined reports the removal of a group, source or block that the
	// owner does not hold.
	ErrNotJoined = errors.New("not joined")
	// ErrJoined reports the addition of a group, source or block that the owner
	// already holds.
	ErrJoined = errors.New("already joined")
	// ErrMode reports a mix of any-source and source-specific operations on one
	// group (RFC 3678 §4.1.3).
	ErrMode = errors.New("joined in the other filter mode")
	// ErrLimit reports a request beyond a stated limit.
	ErrLimit = errors.New("limit exceeded")
	// ErrLinkDown reports an attempt to send while the link is down.
	ErrLinkDown = errors.New("the link is down")
)
