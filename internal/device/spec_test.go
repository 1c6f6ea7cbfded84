package device

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"sim:/tmp/A,b=c.sock":         "sim:/tmp/A,b=c.sock",
		"sim:card.sock,port=1":        "sim:card.sock,port=1",
		"pci:0A:00.1":                 "pci:0000:0a:00.1",
		"PCI:10000:01:1f.7, port=01":  "pci:10000:01:1f.7,port=1",
		"pci:01:00.0,port=0,bar=2":    "pci:0000:01:00.0,bar=2,port=0",
		"mqnic:0,port=3":              "mqnic:0,port=3",
		"uio:010,map=1":               "uio:10,map=1",
		"mem:0x1000,size=1_048_576":   "mem:0x1000,size=1048576",
		"mem:0xA000_0000,size=0x2000": "mem:0xa0000000,size=8192",
	} {
		for _, text := range []string{text, want} {
			if got, err := Parse(text); err != nil || got.String() != want {
				t.Errorf("Parse(%q) = %s, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestParseRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                        "give --device",
		"eth0":                    "no known kind",
		"01:00.0":                 "no known kind",
		"sim:":                    "socket is missing",
		"sim:a,port=x":            "give a number",
		"pci:../../..":            "not a PCI address",
		"pci:01:00":               "not a PCI address",
		"pci:01:00.0,bar=6":       "up to 5",
		"pci:01:00.0,bar=1,bar=2": "given twice",
		"mqnic:0,bar=2":           "takes port=N",
		"mqnic:/dev/mqnic0":       "mqnic:0 for /dev/mqnic0",
		"uio:-1":                  "uio:0 for /dev/uio0",
		"uio:0,bar=2,map=1":       "keep one",
		"mem:40000000":            "hexadecimal",
		"mem:0x1002":              "multiple of 4",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %s, %v; want an error with %q", text, got, err, want)
		}
	}
}
