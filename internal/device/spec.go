// Package device turns the name of a card, as users write it, into a register
// bus for one of its cores, and sees to it that a core has one owner.
package device

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"example.com/mcnic/internal/number"
)

// The kinds of device.
const (
	kindSim   = "sim"
	kindPCI   = "pci"
	kindMqnic = "mqnic"
	kindUIO   = "uio"
	kindMem   = "mem"
)

const syntax = "sim:SOCKET, pci:BDF[,bar=N], mqnic:N, uio:N or mem:0xADDR[,size=N]"

// optionsOf lists the options that each kind takes.
var optionsOf = map[string][]string{
	kindSim:   {"port"},
	kindPCI:   {"bar", "port"},
	kindMqnic: {"port"},
	kindUIO:   {"bar", "map", "port"},
	kindMem:   {"size", "port"},
}

// optionLimits holds the largest value of each option.
var optionLimits = map[string]uint64{"port": 255, "bar": 5, "map": 4, "size": 1 << 30}

var pciAddress = regexp.MustCompile(`^([0-9a-f]{4,8}:)?[0-9a-f]{2}:[01][0-9a-f]\.[0-7]$`)

// Spec names a card, and perhaps one of its ports.
type Spec struct {
	machine Machine
	kind    string
	target  string // the socket, the PCI address, or the canonical text of number
	number  uint64 // of the device node, or the physical address
	options map[string]uint64
}

// Parse reads the name of one of this machine's devices. It touches nothing.
func Parse(text string) (Spec, error) { return Machine{}.Parse(text) }

// Parse reads the name of one of m's devices.
func (m Machine) Parse(text string) (Spec, error) {
	if text == "" {
		return Spec{}, errors.New("no device is named; give --device " + syntax)
	}
	kind, rest, _ := strings.Cut(text, ":")
	spec := Spec{machine: m, kind: strings.ToLower(strings.TrimSpace(kind)), options: map[string]uint64{}}
	if optionsOf[spec.kind] == nil {
		return Spec{}, fmt.Errorf("device %q is of no known kind; write %s ('mcnic devices' lists the cards)", text, syntax)
	}
	target, err := spec.cutOptions(rest)
	if err == nil {
		err = spec.setTarget(target)
	}
	if spec.has("bar") && spec.has("map") {
		err = errors.New("bar and map both name the region; keep one")
	}
	if err != nil {
		return Spec{}, fmt.Errorf("device %q: %w", text, err)
	}
	return spec, nil
}

func (s Spec) has(option string) bool {
	_, given := s.options[option]
	return given
}

// cutOptions takes the options off the end of text. A socket's path may itself hold commas.
func (s *Spec) cutOptions(text string) (string, error) {
	for {
		comma := strings.LastIndexByte(text, ',')
		name, value, _ := strings.Cut(text[comma+1:], "=")
		name = strings.ToLower(strings.TrimSpace(name))
		known := slices.Contains(optionsOf[s.kind], name)
		if comma < 0 || s.kind == kindSim && !known {
			return text, nil
		}
		if !known {
			return "", fmt.Errorf("%q is not an option; %s: takes %s=N", name, s.kind, strings.Join(optionsOf[s.kind], "=N and "))
		}
		if s.has(name) {
			return "", fmt.Errorf("%s is given twice; keep one", name)
		}
		parsed, err := number.Parse(value)
		if err != nil || parsed > optionLimits[name] {
			return "", fmt.Errorf("%s is %q; give a number up to %d", name, value, optionLimits[name])
		}
		s.options[name], text = parsed, text[:comma]
	}
}

func (s *Spec) setTarget(text string) (err error) {
	if s.kind != kindSim {
		text = strings.ToLower(strings.TrimSpace(text))
	}
	s.target = text
	switch s.kind {
	case kindSim:
		if text == "" {
			return errors.New("the socket is missing; give the path that 'mcnic sim --socket' was given")
		}
	case kindPCI:
		match := pciAddress.FindStringSubmatch(text)
		if match == nil {
			return errors.New("that is not a PCI address; write it as lspci does, such as pci:01:00.0 or pci:0000:01:00.0")
		}
		if match[1] == "" {
			s.target = "0000:" + text
		}
	case kindMem:
		// Without the prefix, 40000000 would be a different address than was meant.
		if s.number, err = number.Parse(text); err != nil || !strings.HasPrefix(text, "0x") || s.number%4 != 0 {
			return errors.New("the address must be hexadecimal and a multiple of 4, such as mem:0xa0000000")
		}
		s.target = fmt.Sprintf("%#x", s.number)
	default:
		if s.number, err = strconv.ParseUint(text, 10, 20); err != nil {
			return fmt.Errorf("the device's number is wanted, such as %[1]s:0 for /dev/%[1]s0", s.kind)
		}
		s.target = fmt.Sprint(s.number)
	}
	return nil
}

// String is the canonical form, which Parse reads back.
func (s Spec) String() string {
	text := s.kind + ":" + s.target
	for _, name := range optionsOf[s.kind] {
		if value, ok := s.options[name]; ok {
			text += fmt.Sprintf(",%s=%d", name, value)
		}
	}
	return text
}
