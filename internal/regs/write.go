package regs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/number"
	"example.com/mcnic/regmap"
)

// A Write is one write of a register. The bits outside its mask are kept.
type Write struct {
	target      Target
	mask, value uint32
}

// ParseWrites reads pairs, each NAME=VALUE or NAME VALUE. Different fields of a
// register that follow each other make one write, as a command needs.
func ParseWrites(args []string) (writes []Write, err error) {
	words := strings.Fields(strings.ReplaceAll(strings.Join(args, " "), "=", " "))
	if len(words) == 0 {
		return nil, errors.New("name a register and a value, such as SCRATCH=0x1234")
	}
	for pair := range slices.Chunk(words, 2) {
		t, err := parseWritable(pair[0])
		if err != nil {
			return nil, err
		}
		if len(pair) == 1 {
			return nil, fmt.Errorf("%s needs a value; write %[1]s=VALUE", t)
		}
		w, err := newWrite(t, pair[1])
		if err != nil {
			return nil, err
		}
		if last := len(writes) - 1; last >= 0 && writes[last].target.Name == t.Name && writes[last].mask&w.mask == 0 {
			writes[last].mask |= w.mask
			writes[last].value |= w.value
		} else {
			writes = append(writes, w)
		}
	}
	return writes, nil
}

func parseWritable(name string) (Target, error) {
	if strings.Contains(name, "*") {
		return Target{}, fmt.Errorf("%q is a pattern; name each register that is to be written", name)
	}
	targets, err := Parse(name)
	if err != nil {
		return Target{}, err
	}
	switch t := targets[0]; {
	case t.Help == "":
		return t, fmt.Errorf("offset %s is out of range for a write: no writable register is there; see 'mcnic regs list'", t)
	case t.Access == regmap.ReadOnly:
		return t, fmt.Errorf("%s is read-only; 'mcnic regs list' marks those that can be written rw or wo", t)
	case len(targets) > 1:
		return t, fmt.Errorf("%q has several words; name one, such as %s", name, t)
	default:
		return t, nil
	}
}

func newWrite(t Target, text string) (Write, error) {
	field := regmap.Field{Width: 32}
	if t.Field != nil {
		field = *t.Field
	}
	value, err := parseValue(field, text)
	if largest := field.Get(math.MaxUint32); errors.Is(err, strconv.ErrRange) || err == nil && value > uint64(largest) {
		return Write{}, fmt.Errorf("%.40s is too wide for %s, which is %d-bit; give 0 to %d", text, t, field.Width, largest)
	} else if err != nil {
		return Write{}, fmt.Errorf("%.40q is not a value for %s; write %s", text, t,
			strings.Join(append(slices.Clone(field.Values), "a number such as 10, 0xa or 0b1010"), ", "))
	}
	w := Write{t, field.Mask(), field.Set(0, uint32(value))}
	w.target.Field = nil
	var listed uint32
	for _, f := range t.Fields {
		listed |= f.Mask()
	}
	if listed != 0 && w.value&^listed != 0 {
		return Write{}, fmt.Errorf("%.40s is too wide for %s, whose fields take the bits %#x; see 'mcnic regs list %[2]s'", text, t, listed)
	}
	return w, nil
}

func parseValue(f regmap.Field, text string) (uint64, error) {
	if i := slices.Index(f.Values, fold(text)); i >= 0 {
		return uint64(i), nil
	}
	if i := slices.Index([]string{"off", "on", "false", "true"}, fold(text)); i >= 0 && f.Width == 1 {
		return uint64(i % 2), nil
	}
	if addr, err := netip.ParseAddr(text); err == nil && addr.Is4() {
		return uint64(binary.BigEndian.Uint32(addr.AsSlice())), nil
	}
	return number.Parse(text)
}

// Apply makes the writes in order. For each it returns what the register then
// reads, or for a command what was written.
func Apply(bus driver.Bus, writes []Write) ([]Reading, error) {
	targets := make([]Target, len(writes))
	for i, w := range writes {
		targets[i] = w.target
	}
	readings, err := place(bus, targets)
	if err != nil {
		return nil, err
	}
	for i, w := range writes {
		word, err := w.apply(bus, readings[i].Offset)
		if err != nil {
			return nil, fmt.Errorf("write %s: %w", w.target, err)
		}
		readings[i] = newReading(w.target, readings[i].Offset, uint64(word))
	}
	return readings, checkAlive(bus) // the read also completes posted writes
}

func (w Write) apply(bus driver.Bus, offset uint32) (word uint32, err error) {
	if w.target.Access == regmap.WriteOnly {
		return w.value, bus.Write32(offset, w.value)
	}
	if w.mask != math.MaxUint32 {
		if word, err = bus.Read32(offset); err != nil {
			return 0, err
		}
	}
	if err := bus.Write32(offset, word&^w.mask|w.value); err != nil {
		return 0, err
	}
	return bus.Read32(offset)
}
