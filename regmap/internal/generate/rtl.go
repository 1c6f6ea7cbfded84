package main

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"example.com/mcnic/regmap"
)

// wordAddressBits covers the registers and the smallest bank's windows.
const wordAddressBits = 13

// fixedValues are the registers that the description alone decides.
var fixedValues = map[string]uint32{
	"BLOCK_TYPE":    regmap.BlockType,
	"BLOCK_VERSION": regmap.MajorVersion<<24 | regmap.MinorVersion<<16,
}

// hasStrobePort reports whether logic outside the register file acts on a write to r.
func hasStrobePort(r regmap.Register) bool {
	return r.Access == regmap.WriteOnly || r.Name == "WATCHDOG_TIMEOUT"
}

const registerFileHead = `// %s
// SPDX-License-Identifier: BSD-2-Clause
//
// The register file: decodes one access at a time, holds the read-write
// registers, and hands each window's accesses to the module behind it.
//
// bus_request lasts one clock, and the other bus inputs hold until bus_done.
// A command's strobe lasts one clock, and its fields hold for two more.
// A window answers its request with done, in any later clock.

` + "`default_nettype none" + `

module mcnic_regs #(
    parameter integer BANK_BITS = 18
) (
    input  wire                 clk,
    input  wire                 rst,

    input  wire                 bus_request,
    input  wire                 bus_write,
    input  wire [BANK_BITS+1:2] bus_address,
    input  wire [31:0]          bus_wdata,
    output reg                  bus_done,
    output reg  [31:0]          bus_rdata,
`

// A signal is a field, or a register that has none, as a port.
type signal struct {
	name  string
	field regmap.Field
}

func signalsOf(r regmap.Register) []signal {
	name := strings.ToLower(r.Name)
	switch {
	case len(r.Fields) == 0 && r.Access == regmap.WriteOnly:
		return nil
	case len(r.Fields) == 0:
		return []signal{{name, regmap.Field{Width: 32}}}
	case len(r.Fields) == 1 && r.Fields[0].Width > 1:
		return []signal{{name, r.Fields[0]}}
	}
	var signals []signal
	for _, f := range r.Fields {
		signals = append(signals, signal{name + "_" + f.Name, f})
	}
	return signals
}

// registerFile generates module mcnic_regs.
func registerFile() ([]byte, error) {
	var t text
	t.linef(registerFileHead, generatedNotice)
	t.linef("%s\n);", strings.Join(rtlPorts(), ",\n"))
	rtlDecode(&t)
	rtlStorage(&t)
	rtlRead(&t)
	rtlCounters(&t)
	t.linef("\nendmodule\n\n`default_nettype wire")
	return t.Bytes(), nil
}

func rtlPorts() []string {
	var ports []string
	port := func(kind string, width int, name string) {
		vector := ""
		if width > 1 {
			vector = fmt.Sprintf("[%d:0]", width-1)
		}
		ports = append(ports, fmt.Sprintf("    %-11s %-15s %s", kind, vector, name))
	}
	kinds := map[regmap.Access]string{regmap.ReadOnly: "input  wire", regmap.ReadWrite: "output reg", regmap.WriteOnly: "output wire"}
	for _, r := range regmap.Registers() {
		if _, fixed := fixedValues[r.Name]; fixed {
			continue
		}
		if hasStrobePort(r) {
			port("output reg", 1, strings.ToLower(r.Name)+"_strobe")
		}
		for _, s := range signalsOf(r) {
			port(kinds[r.Access], int(s.field.Width), s.name)
		}
	}
	for _, w := range regmap.Windows() {
		name := strings.ToLower(w.Name)
		port("output reg", 1, name+"_request")
		port("input  wire", 1, name+"_done")
		port("input  wire", 32, name+"_rdata")
	}
	port("input  wire", verdictCount(), "verdict_outcome")
	for _, c := range regmap.Counters()[verdictCount():] {
		port("input  wire", 1, "count_"+c.String())
	}
	port("output wire", len(regmap.Counters()), "counter_events")
	return ports
}

func rtlDecode(t *text) {
	t.linef("\n    wire [1:0] bank = bus_address[BANK_BITS+1:BANK_BITS];")
	t.linef("    wire [%d:0] word = bus_address[%d:2];", wordAddressBits-1, wordAddressBits+1)
	t.linef("    wire in_first_32k = bus_address >> %d == 0;", wordAddressBits)
	t.linef("    wire in_registers = in_first_32k && word >> 7 == 0;")
	var selects []string
	for _, w := range regmap.Windows() {
		condition := fmt.Sprintf("bank == 2'd%d", w.Bank)
		if w.Bank == 0 {
			low := bits.TrailingZeros32(w.Size / 4)
			condition = fmt.Sprintf("in_first_32k && word >> %d == %d", low, w.Offset/4>>low)
		}
		if w.Access == regmap.ReadOnly {
			condition += " && !bus_write"
		}
		name := "in_" + strings.ToLower(w.Name)
		t.linef("    wire %s = %s;", name, condition)
		selects = append(selects, name)
	}
	t.linef("\n    // The address is decoded in the clock of the request, and used in the next.")
	t.linef("    reg local_request_reg;\n    reg local_write_reg;\n    reg [6:0] register_reg;")
	t.linef("\n    always @(posedge clk) begin")
	t.linef("        local_request_reg <= !rst && bus_request && !(%s);", strings.Join(selects, " || "))
	t.linef("        local_write_reg <= !rst && bus_request && bus_write && in_registers;")
	t.linef("        register_reg <= word[6:0];")
	for _, w := range regmap.Windows() {
		t.linef("        %[1]s_request <= !rst && bus_request && in_%[1]s;", strings.ToLower(w.Name))
	}
	t.linef("    end")
}

func rtlStorage(t *text) {
	var writes, resets text
	t.linef("")
	for _, r := range regmap.Registers() {
		if r.Access == regmap.ReadOnly {
			continue
		}
		strobe := strings.ToLower(r.Name) + "_strobe"
		if !hasStrobePort(r) {
			t.linef("    reg %s;", strobe)
		}
		writes.linef("        %s <= !rst && local_write_reg && register_reg == 7'h%02X;", strobe, r.Offset/4)
		for _, s := range signalsOf(r) {
			if r.Access == regmap.WriteOnly {
				t.linef("    assign %s = bus_wdata[%s];", s.name, bitRange(s.field))
				continue
			}
			writes.linef("        if (%s) %s <= bus_wdata[%s];", strobe, s.name, bitRange(s.field))
			resets.linef("            %s <= %d'd0;", s.name, s.field.Width)
		}
	}
	t.linef("\n    always @(posedge clk) begin\n%s\n        if (rst) begin\n%s        end\n    end", writes.String(), resets.String())
}

// rtlRead selects a register in two steps, which keeps the multiplexer small:
// one of four within each row, and then an OR of rows that are zero unless addressed.
func rtlRead(t *text) {
	done, rdata := "local_done_reg", "32'd0"
	for _, row := range readableRows() {
		number := row[0].Offset / 16
		name := fmt.Sprintf("row_%02X", number)
		rdata += fmt.Sprintf("\n            | %s_reg", name)
		t.linef("\n    reg %[1]s_idle_reg;\n    reg [31:0] %[1]s_reg;\n\n    always @(posedge clk) begin", name)
		t.linef("        %s_idle_reg <= !(bus_request && in_registers && word[6:2] == 5'h%02X);", name, number)
		t.linef("        %s_reg <= 32'd0;", name)
		for _, r := range row {
			selected := fmt.Sprintf("if (register_reg[1:0] == 2'd%d) %s_reg", r.Offset/4%4, name)
			if value, fixed := fixedValues[r.Name]; fixed {
				t.linef("        %s <= 32'h%08X;", selected, value)
				continue
			}
			for _, s := range signalsOf(r) {
				t.linef("        %s[%s] <= %s;", selected, bitRange(s.field), s.name)
			}
		}
		t.linef("        if (%[1]s_idle_reg) %[1]s_reg <= 32'd0;\n    end", name)
	}
	for _, w := range regmap.Windows() {
		name := strings.ToLower(w.Name)
		done += fmt.Sprintf(" || %s_done", name)
		rdata += fmt.Sprintf("\n            | {32{%[1]s_done}} & %[1]s_rdata", name)
	}
	t.linef("\n    reg local_done_reg;\n\n    always @(posedge clk) begin")
	t.linef("        local_done_reg <= !rst && local_request_reg;")
	t.linef("        bus_done <= !rst && (%s);\n        bus_rdata <= %s;\n    end", done, rdata)
}

// readableRows groups the registers that can be read by their 16 bytes of address.
func readableRows() [][]regmap.Register {
	var rows [][]regmap.Register
	for _, r := range regmap.Registers() {
		if r.Access == regmap.WriteOnly {
			continue
		}
		if len(rows) == 0 || rows[len(rows)-1][0].Offset/16 != r.Offset/16 {
			rows = append(rows, nil)
		}
		rows[len(rows)-1] = append(rows[len(rows)-1], r)
	}
	return rows
}

func rtlCounters(t *text) {
	t.linef("\n    assign counter_events[%d:0] = verdict_outcome;", verdictCount()-1)
	for _, c := range regmap.Counters()[verdictCount():] {
		t.linef("    assign counter_events[%d] = count_%s;", c, c)
	}
}

// verdictCount is the number of counters, from the first, that are verdicts.
func verdictCount() int {
	return slices.IndexFunc(regmap.Counters(), func(c regmap.Counter) bool { return c.Rule() == 0 })
}
