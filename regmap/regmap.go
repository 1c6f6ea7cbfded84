// Package regmap is the one description of mcnic_core's registers.
//
// "go generate" turns the description into the RTL register file, the typed
// Go access in this package, a C header and the register reference.
//
// Every register is 32 bits wide, and no read has a side effect.
package regmap

import "fmt"

//go:generate go run ./internal/generate ..

// Access says what reads and writes of a register do.
type Access uint8

const (
	// ReadOnly registers ignore writes.
	ReadOnly Access = iota
	// ReadWrite registers read back what was written, and are 0 after reset.
	ReadWrite
	// WriteOnly registers are commands. They read as 0.
	WriteOnly
)

// String returns "ro", "rw" or "wo".
func (a Access) String() string {
	switch a {
	case ReadOnly:
		return "ro"
	case ReadWrite:
		return "rw"
	case WriteOnly:
		return "wo"
	}
	return fmt.Sprintf("Access(%d)", uint8(a))
}

// A Register is one 32-bit word.
type Register struct {
	Name string
	// Offset is in bytes from the core's block, or from the start of an
	// entry for the words of a Window.
	Offset uint32
	Access Access
	Help   string
	// Fields is empty when the word is a single value.
	Fields []Field
}

// A Field is a run of bits in a Register.
type Field struct {
	Name  string
	Shift uint8
	Width uint8
	Help  string
	// Values names the field's values from 0, where they have names.
	Values []string
}

// Mask returns the field's bits, in place.
func (f Field) Mask() uint32 { return uint32(uint64(1)<<f.Width-1) << f.Shift }

// Get returns the field's value in word.
func (f Field) Get(word uint32) uint32 { return word & f.Mask() >> f.Shift }

// Set returns word with the field replaced by the low bits of value.
func (f Field) Set(word, value uint32) uint32 { return word&^f.Mask() | value<<f.Shift&f.Mask() }

// A Window is an array of equal entries.
type Window struct {
	Name string
	// The window starts at Bank*BANK_SIZE + Offset.
	Bank   uint32
	Offset uint32
	// Size is the window's span in bytes, or 0 when it has its bank to itself.
	Size uint32
	// Stride is the distance between entries in bytes.
	Stride uint32
	Access Access
	Help   string
	// Words describes one entry. It is empty for an array of plain words.
	Words []Register
}

// A Counter is the index of a 64-bit event counter in the COUNTERS window.
type Counter uint8

// Counters returns every counter, the verdicts first and in rule order.
func Counters() []Counter {
	all := make([]Counter, len(counters))
	for i := range all {
		all[i] = Counter(i)
	}
	return all
}

// String returns the counter's name, as JSON and metrics spell it.
func (c Counter) String() string {
	if name := c.describe().name; name != "" {
		return name
	}
	return fmt.Sprintf("Counter(%d)", uint8(c))
}

// Help says what the counter counts.
func (c Counter) Help() string { return c.describe().help }

// Rule returns the number of the verdict rule whose outcome c counts, or 0
// when c is not a verdict. Every received frame has exactly one verdict.
func (c Counter) Rule() int { return c.describe().rule }

// Drops reports whether c is a verdict that drops the frame.
func (c Counter) Drops() bool { return c.describe().drops }

// Offset returns the offset of the counter's low word. The high word follows.
func (c Counter) Offset() uint32 { return CountersOffset + CountersStride*uint32(c) }

func (c Counter) describe() counter {
	if int(c) < len(counters) {
		return counters[c]
	}
	return counter{}
}

// bit is the encoding of a one-bit field.
func bit(set bool) uint32 {
	if set {
		return 1
	}
	return 0
}
