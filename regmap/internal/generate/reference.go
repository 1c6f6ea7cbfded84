package main

import (
	"fmt"
	"strings"

	"example.com/mcnic/regmap"
)

const referenceIntroduction = `# Registers

This is version %d.%d of the register map of ` + "`mcnic_core`" + `. Go programs get it from package
` + "`regmap`" + `, and C programs from ` + "`regmap/mcnic_regs.h`" + `.

- Every access is one aligned 32-bit word. A write with partial strobes is ignored and gets SLVERR.
- No read has a side effect, so looking is always safe beside a running driver.
- An address that is not listed reads 0 and ignores writes. So do bits that are not listed.
- ` + "`rw`" + ` registers are 0 after reset. ` + "`wo`" + ` registers are commands, and read 0.
- The core takes %d banks of BANK_SIZE bytes, 1 MiB in all with the default tables. The registers are in bank 0.
  It ignores address bits above its banks.
`

// reference generates the manual's page.
func reference() ([]byte, error) {
	var t text
	t.linef("<!-- %s -->", generatedNotice)
	t.linef(referenceIntroduction, regmap.MajorVersion, regmap.MinorVersion, regmap.Banks)
	registerTable(&t, regmap.Registers())

	t.linef("\n## Windows\n\nA window is an array. It starts at bank × BANK_SIZE + offset.\n")
	t.linef("| Window | Bank | Offset | Bytes an entry | Access | Words | Holds |\n|---|---|---|---|---|---|---|")
	for _, w := range regmap.Windows() {
		words := ""
		if len(w.Words) > 0 {
			words = w.Words[0].Name + " to " + w.Words[len(w.Words)-1].Name
		}
		t.linef("| %s | %d | 0x%04X | %d | %s | %s | %s |", w.Name, w.Bank, w.Offset, w.Stride, w.Access, words, w.Help)
	}
	t.linef("\nThe words of an entry, by offset from its start:\n")
	registerTable(&t, entryWords())

	t.linef("\n## Counters\n\nEach has 64 bits, and only a reset clears it. A received frame counts in exactly one of those")
	t.linef("that have a [rule](architecture.md#the-verdict).\n")
	t.linef("| Offset | Counter | Rule | Meaning |\n|---|---|---|---|")
	for _, c := range regmap.Counters() {
		rule := ""
		if c.Rule() != 0 {
			rule = fmt.Sprint(c.Rule())
		}
		t.linef("| 0x%03X | `%s` | %s | %s |", c.Offset(), c, rule, c.Help())
	}
	return t.Bytes(), nil
}

func registerTable(t *text, registers []regmap.Register) {
	t.linef("| Offset | Register | Access | Bits | Meaning |\n|---|---|---|---|---|")
	for _, r := range registers {
		t.linef("| 0x%03X | **%s** | %s | | %s |", r.Offset, r.Name, r.Access, r.Help)
		for _, f := range r.Fields {
			help := f.Help
			if len(f.Values) > 0 {
				help += " From 0: " + strings.Join(f.Values, ", ") + "."
			}
			t.linef("| | `.%s` | | %s | %s |", f.Name, bitRange(f), help)
		}
	}
}
