package number

import (
	"errors"
	"math"
	"strconv"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]uint64{
		"0": 0, " 10\n": 10, "010": 10, "1_048_576": 1 << 20, "0XA000_0000": 0xa0000000, "0x0b1": 0xb1, "0B10_01": 9,
		"0xffffffffffffffff": math.MaxUint64,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "_", "0x", "0b2", "0_x1", "0x0x1", "-1", "+1", "ff", "1 000", "1e3"} {
		if got, err := Parse(text); !errors.Is(err, strconv.ErrSyntax) {
			t.Errorf("Parse(%q) = %d, %v; want a syntax error", text, got, err)
		}
	}
	if got, err := Parse("0x1_0000_0000_0000_0000"); !errors.Is(err, strconv.ErrRange) {
		t.Errorf("2^64 is %d, %v", got, err)
	}
}
