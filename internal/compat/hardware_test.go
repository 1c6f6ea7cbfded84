package compat

import (
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
)

func TestRegisterMap(t *testing.T) {
	var facts Facts
	for _, register := range regmap.Registers() {
		addRegister(&facts, register.Name, register)
	}
	for _, w := range regmap.Windows() {
		facts.Addf("%s: window in bank %d at %#x, size %#x, stride %d, %v", w.Name, w.Bank, w.Offset, w.Size, w.Stride, w.Access)
		for _, word := range w.Words {
			addRegister(&facts, w.Name+"/"+word.Name, word)
		}
	}
	for _, c := range regmap.Counters() {
		facts.Addf("counter %v: at %#x, rule %d, drops %v", c, c.Offset(), c.Rule(), c.Drops())
	}
	addHashes(&facts)
	Check(t, "registers", facts)
}

func addRegister(facts *Facts, name string, register regmap.Register) {
	facts.Addf("%s: at %#x, %v", name, register.Offset, register.Access)
	for _, field := range register.Fields {
		facts.Addf("%s.%s: mask 0x%08x", name, field.Name, field.Mask())
		for value, meaning := range field.Values {
			facts.Addf("%s.%s: %d is %s", name, field.Name, value, meaning)
		}
	}
}

// A driver chooses the slots, so the hash is as much a part of the map as any
// offset. Other tests hold the RTL and the driver to the oracle.
func addHashes(facts *Facts) {
	const slots = 65536
	for _, pair := range [][2]string{{"232.17.93.201", "10.200.41.5"}, {"ff3e:30:2001:db8:91:a7:8000:c1", "2001:db8:5f:e2:77:3c:b9:14"}} {
		key, source := oracle.Key{Group: netip.MustParseAddr(pair[0]), VLAN: 2741}, netip.MustParseAddr(pair[1])
		facts.Addf("hash of %v on VLAN %d: overflow bit %d", key.Group, key.VLAN, oracle.OverflowBit(key))
		for way := range regmap.Ways {
			facts.Addf("hash of %v on VLAN %d: way %d of %d slots gives %d, and with %v gives %d", key.Group, key.VLAN,
				way, slots, oracle.GroupSlot(key, way, slots), source, oracle.SourceSlot(key, source, way, slots))
		}
	}
}

func TestCHeader(t *testing.T) {
	var facts Facts
	for _, define := range regexp.MustCompile(`(?m)^#define (\S+)(.*)`).FindAllStringSubmatch(readCode(t, "../../regmap/mcnic_regs.h"), -1) {
		if slices.Contains(growing, define[1]) {
			define[2] = ""
		}
		facts.Addf("%s", squeeze(define[1]+define[2]))
	}
	Check(t, "header", facts)
}

func TestHDLInterfaces(t *testing.T) {
	var facts Facts
	for module, folder := range map[string]string{"mcnic_core": "rtl", "mcnic_corundum": "corundum"} {
		header := regexp.MustCompile(`(?s)\bmodule ` + module + ` #\((.*?)\n\) \((.*?)\n\);`).
			FindStringSubmatch(readCode(t, "../../hdl/"+folder+"/"+module+".sv"))
		if header == nil {
			t.Fatalf("cannot find the parameters and ports of %s", module)
		}
		inputs := 0
		for declaration := range strings.SplitSeq(header[1]+","+header[2], ",") {
			declaration = squeeze(netKind.ReplaceAllString(declaration, ""))
			if strings.HasPrefix(declaration, "input ") {
				inputs++
			}
			facts.Addf("%s: %s", module, declaration)
		}
		// A new input would float in every design that has the module today.
		facts.Addf("%s: has %d inputs", module, inputs)
	}
	Check(t, "hdl", facts)
}

var (
	netKind = regexp.MustCompile(`\b(wire|reg|logic)\b`)
	comment = regexp.MustCompile(`//.*|(?s:/\*.*?\*/)`)
)

// readCode returns a C or Verilog file without its comments.
func readCode(t *testing.T, path string) string {
	code, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return comment.ReplaceAllString(string(code), "")
}

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }
