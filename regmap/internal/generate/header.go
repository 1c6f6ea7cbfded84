package main

import (
	"strings"

	"example.com/mcnic/regmap"
)

// cHeader generates the map for drivers that are written in C.
func cHeader() ([]byte, error) {
	var t text
	define := func(name string, value uint32) {
		t.linef("#define %-48s 0x%Xu", "MCNIC_"+strings.ToUpper(name), value)
	}
	registers := func(prefix string, list []regmap.Register) {
		for _, r := range list {
			t.linef("\n/* %s (%s) */", strings.TrimSuffix(r.Help, "."), r.Access)
			define(prefix+r.Name, r.Offset)
			for _, f := range r.Fields {
				field := r.Name + "_" + f.Name
				define(field+"_SHIFT", uint32(f.Shift))
				define(field+"_MASK", f.Mask())
				for value, name := range f.Values {
					define(field+"_"+name, uint32(value))
				}
			}
		}
	}

	t.linef("/* %s */\n/* SPDX-License-Identifier: BSD-2-Clause */", generatedNotice)
	t.linef("\n/* The registers of mcnic_core. Offsets are in bytes, and masks are in place. */")
	t.linef("\n#ifndef MCNIC_REGS_H\n#define MCNIC_REGS_H\n")
	define("BLOCK_TYPE", regmap.BlockType)
	define("MAJOR_VERSION", regmap.MajorVersion)
	define("MINOR_VERSION", regmap.MinorVersion)
	registers("REG_", regmap.Registers())

	t.linef("\n/* A window starts at BANK * the value of BANK_SIZE + OFFSET. */")
	for _, w := range regmap.Windows() {
		define(w.Name+"_BANK", w.Bank)
		define(w.Name+"_OFFSET", w.Offset)
		define(w.Name+"_STRIDE", w.Stride)
	}
	registers("WORD_", entryWords())

	t.linef("\n/* Entries of the COUNTERS window. */")
	for _, c := range regmap.Counters() {
		define("COUNTER_"+c.String(), uint32(c))
	}
	t.linef("\n#endif")
	return t.Bytes(), nil
}
