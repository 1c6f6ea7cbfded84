package control

import (
	"cmp"
	"os"
)

// DefaultPath returns the control socket to use when none is named.
func DefaultPath() string { return cmp.Or(os.Getenv("MCNIC_CONTROL"), "/run/mcnic/control.sock") }
