// Package number reads the offsets, addresses and values that users type.
package number

import (
	"strconv"
	"strings"
)

// Parse reads decimal, hexadecimal after 0x, or binary after 0b, in any letter
// case and with underscores among the digits. A leading 0 is not octal, as it
// would be for strconv. The errors are those of strconv.ParseUint.
func Parse(text string) (uint64, error) {
	text, base := strings.ToLower(strings.TrimSpace(text)), 10
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		text, base = digits, 16
	} else if digits, ok := strings.CutPrefix(text, "0b"); ok {
		text, base = digits, 2
	}
	return strconv.ParseUint(strings.ReplaceAll(text, "_", ""), base, 64)
}
