package regs

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"example.com/mcnic/driver"
	"example.com/mcnic/regmap"
)

// A Reading is the value of a Target.
type Reading struct {
	Name   string `json:"name"`
	Offset uint32 `json:"offset"`
	Access string `json:"access"`
	Value  uint64 `json:"value"`
	// Fields is absent for a single value.
	Fields map[string]uint32 `json:"fields,omitempty"`

	target Target
}

func newReading(t Target, offset uint32, value uint64) Reading {
	r := Reading{Name: t.String(), Offset: offset, Access: t.Access.String(), Value: value, target: t}
	if t.Field != nil {
		r.Value = uint64(t.Field.Get(uint32(value)))
	} else if len(t.Fields) > 0 {
		r.Fields = map[string]uint32{}
		for _, f := range t.Fields {
			r.Fields[f.Name] = f.Get(uint32(value))
		}
	}
	return r
}

// Text is the value: a word in hexadecimal, and a counter or a field in decimal.
func (r Reading) Text() string {
	switch {
	case r.target.Field != nil:
		return fieldText(*r.target.Field, uint32(r.Value))
	case r.target.Counter:
		return strconv.FormatUint(r.Value, 10)
	}
	return fmt.Sprintf("0x%08x", r.Value)
}

// Decoded spells out the fields of a word, or gives a plain word in decimal.
func (r Reading) Decoded() string {
	if r.target.Field != nil || r.target.Counter {
		return ""
	}
	if r.Fields == nil {
		return strconv.FormatUint(r.Value, 10)
	}
	return decode(r.target.Fields, uint32(r.Value))
}

func decode(fields []regmap.Field, word uint32) string {
	texts := make([]string, len(fields))
	for i, f := range fields {
		texts[i] = f.Name + "=" + fieldText(f, f.Get(word))
	}
	return strings.Join(texts, " ")
}

func fieldText(f regmap.Field, value uint32) string {
	if uint64(value) < uint64(len(f.Values)) {
		return f.Values[value]
	}
	return strconv.FormatUint(uint64(value), 10)
}

// A RangeError is a target that lies outside this particular core.
type RangeError struct {
	Target Target
	Size   uint32
}

func (e *RangeError) Error() string {
	return fmt.Sprintf("%s is out of range: this core takes %#x bytes in %d banks; see 'mcnic regs list'", e.Target, e.Size, regmap.Banks)
}

// place gives targets their offsets on a bus that spans exactly one core. It
// makes no access.
func place(bus driver.Bus, targets []Target) ([]Reading, error) {
	bankSize := bus.Size() / regmap.Banks
	readings := make([]Reading, len(targets))
	for i, t := range targets {
		if t.unplaced && t.Offset < bus.Size() {
			t = at(t.Offset, bankSize)
		}
		if t.Offset >= bankSize {
			return nil, &RangeError{t, bus.Size()}
		}
		readings[i] = Reading{Offset: t.Bank*bankSize + t.Offset, target: t}
	}
	return readings, nil
}

// Read reads the targets from a bus that spans exactly one core. It writes nothing.
func Read(bus driver.Bus, targets []Target) ([]Reading, error) {
	readings, err := place(bus, targets)
	if err != nil {
		return nil, err
	}
	for i, r := range readings {
		value, err := readValue(bus, r.Offset, r.target.Counter)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", r.target, err)
		}
		readings[i] = newReading(r.target, r.Offset, value)
	}
	return readings, checkAlive(bus)
}

func readValue(bus driver.Bus, offset uint32, wide bool) (uint64, error) {
	if !wide {
		word, err := bus.Read32(offset)
		return uint64(word), err
	}
	const attempts = 8
	for range attempts {
		var words [3]uint32
		for i, at := range []uint32{offset + 4, offset, offset + 4} {
			var err error
			if words[i], err = bus.Read32(at); err != nil {
				return 0, err
			}
		}
		if words[0] == words[2] {
			return uint64(words[0])<<32 | uint64(words[1]), nil
		}
	}
	return 0, fmt.Errorf("%w: the high word never stands still; check the bus", driver.ErrBusy)
}

// checkAlive keeps the ones of a card that has gone from being taken for values.
func checkAlive(bus driver.Bus) error {
	identity, err := bus.Read32(regmap.BlockTypeOffset)
	if err == nil && identity == math.MaxUint32 {
		return fmt.Errorf("%w; check that it is present, powered and configured", driver.ErrDead)
	}
	return err
}
