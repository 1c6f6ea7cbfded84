package regs

import (
	"fmt"
	"strings"

	"example.com/mcnic/regmap"
)

// A Description is what the register map says of a register, counter or window.
type Description struct {
	Name   string `json:"name"`
	Bank   uint32 `json:"bank"`
	Offset uint32 `json:"offset"`
	Access string `json:"access"`
	// Bits is 32, or 64 for a counter.
	Bits int `json:"bits"`
	// Stride is the distance between a window's entries, and absent elsewhere.
	Stride uint32             `json:"stride,omitempty"`
	Help   string             `json:"help"`
	Fields []FieldDescription `json:"fields,omitempty"`
}

// A FieldDescription is a regmap.Field with names for JSON.
type FieldDescription struct {
	Name   string   `json:"name"`
	Shift  uint8    `json:"shift"`
	Width  uint8    `json:"width"`
	Help   string   `json:"help"`
	Values []string `json:"values,omitempty"`
}

// Place is the offset, after the bank unless that is 0.
func (d Description) Place() string {
	if d.Bank != 0 {
		return fmt.Sprintf("%d:0x%03x", d.Bank, d.Offset)
	}
	return fmt.Sprintf("0x%03x", d.Offset)
}

// Bits is the field's place in its word, such as 11:0.
func (f FieldDescription) Bits() string {
	if f.Width == 1 {
		return fmt.Sprint(f.Shift)
	}
	return fmt.Sprintf("%d:%d", f.Shift+f.Width-1, f.Shift)
}

// Meaning is the help, and the names of the values.
func (f FieldDescription) Meaning() string {
	if len(f.Values) == 0 {
		return f.Help
	}
	return f.Help + " From 0: " + strings.Join(f.Values, ", ") + "."
}

// List describes what the names stand for, or with none, everything. A window
// is followed by the words of its first entry.
func List(names []string) (list []Description, err error) {
	if len(names) == 0 {
		names = topNames()
	}
	for _, name := range names {
		for _, w := range cachedWindows() {
			if fold(w.Name) == fold(name) {
				list = append(list, Description{w.Name, w.Bank, w.Offset, w.Access.String(), 32, w.Stride, w.Help, nil})
				name += ".0"
			}
		}
		targets, err := Parse(name)
		if err != nil {
			return nil, err
		}
		for _, t := range targets {
			if t.unplaced {
				return nil, fmt.Errorf("what is at %s depends on the core's BANK_SIZE; 'mcnic regs read %[1]s' names it", t)
			}
			list = append(list, describe(t))
		}
	}
	return list, nil
}

func describe(t Target) Description {
	d := Description{Name: t.Name, Bank: t.Bank, Offset: t.Offset, Access: t.Access.String(), Bits: 32, Help: t.Help}
	if t.Counter {
		d.Bits = 64
	}
	if t.Field != nil {
		t.Fields = []regmap.Field{*t.Field}
	}
	for _, f := range t.Fields {
		d.Fields = append(d.Fields, FieldDescription(f))
	}
	return d
}
