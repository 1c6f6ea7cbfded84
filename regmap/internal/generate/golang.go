package main

import (
	"fmt"
	"go/format"
	"strings"

	"example.com/mcnic/regmap"
)

// goSource generates offsets, a struct for each register with fields, and
// the counters' names.
func goSource() ([]byte, error) {
	var t text
	t.linef("// %s\n\npackage regmap", generatedNotice)

	goOffsets(&t, "Offsets of the registers from the core's block.", regmap.Registers())
	goOffsets(&t, "Offsets of the words within a window's entry.", entryWords())

	t.linef("\n// Places of the windows. One with a bank starts at that many times BANK_SIZE.\nconst (")
	for _, w := range regmap.Windows() {
		name := goName(w.Name)
		if w.Bank == 0 {
			t.linef("%sOffset = 0x%04X\n%sSize = 0x%04X", name, w.Offset, name, w.Size)
		} else {
			t.linef("%sBank = %d", name, w.Bank)
		}
		t.linef("%sStride = %d", name, w.Stride)
	}
	t.linef(")\n\n// The event counters.\nconst (")
	for _, c := range regmap.Counters() {
		t.linef("%s Counter = %d // %s", goName(c.String()), c, c.Help())
	}
	t.linef(")")

	for _, r := range append(regmap.Registers(), entryWords()...) {
		if len(r.Fields) > 0 {
			goStruct(&t, r)
		}
	}
	return format.Source(t.Bytes())
}

func goOffsets(t *text, comment string, registers []regmap.Register) {
	t.linef("\n// %s\nconst (", comment)
	for _, r := range registers {
		t.linef("%sOffset = 0x%03X // %s", goName(r.Name), r.Offset, r.Help)
	}
	t.linef(")")
}

func goStruct(t *text, r regmap.Register) {
	name := goName(r.Name)
	var encoded []string
	var decoded text
	t.linef("\n// %s holds the fields of %s. %s\ntype %s struct {", name, r.Name, r.Help, name)
	for _, f := range r.Fields {
		field, ones := goName(f.Name), f.Mask()>>f.Shift
		if f.Width == 1 {
			t.linef("%s bool // %s", field, f.Help)
			encoded = append(encoded, fmt.Sprintf("bit(r.%s)<<%d", field, f.Shift))
			decoded.linef("%s: word>>%d&1 != 0,", field, f.Shift)
		} else {
			t.linef("%s uint32 // %s", field, f.Help)
			encoded = append(encoded, fmt.Sprintf("r.%s&0x%X<<%d", field, ones, f.Shift))
			decoded.linef("%s: word>>%d&0x%X,", field, f.Shift, ones)
		}
	}
	t.linef("}\n\n// Encode returns the word. A field that is too wide loses its high bits.")
	t.linef("func (r %s) Encode() uint32 {\nreturn %s\n}", name, strings.Join(encoded, " |\n"))
	t.linef("\n// Decode%s splits a word of %s into its fields.", name, r.Name)
	t.linef("func Decode%s(word uint32) %s {\nreturn %s{\n%s}\n}", name, name, name, decoded.String())

	for _, f := range r.Fields {
		if len(f.Values) == 0 {
			continue
		}
		t.linef("\n// Values of %s.%s.\nconst (", name, goName(f.Name))
		for value, valueName := range f.Values {
			t.linef("%s = %d", goName(f.Name+"_"+valueName), value)
		}
		t.linef(")")
	}
}

var initialisms = map[string]string{"ip": "IP", "ipv6": "IPv6", "irq": "IRQ", "mac": "MAC", "vlan": "VLAN"}

// goName turns OWN_MAC_LOW into OwnMACLow.
func goName(name string) string {
	var joined strings.Builder
	for word := range strings.SplitSeq(strings.ToLower(name), "_") {
		if initialism, ok := initialisms[word]; ok {
			joined.WriteString(initialism)
		} else {
			joined.WriteString(strings.ToUpper(word[:1]) + word[1:])
		}
	}
	return joined.String()
}
