package device

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/u-root/u-root/pkg/pci"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/number"
)

// Machine is where devices are looked for. The zero value is this machine.
type Machine struct {
	// Root holds the sys, dev and run folders. Tests set it.
	Root string
	// Wrap, if set, is put around each region that is opened, to log its accesses.
	Wrap func(driver.Bus) driver.Bus
}

func (m Machine) path(elements ...string) string {
	return filepath.Join(cmp.Or(m.Root, "/"), filepath.Join(elements...))
}

const (
	corundumAppBAR = 2
	resourceMemory = 0x200 // the kernel's IORESOURCE_MEM
)

func isCorundum(card *pci.PCI) bool {
	return card.Device == 0x1001 && (card.Vendor == 0x1234 || card.Vendor == 0x5543)
}

// classDir is the sysfs folder of an mqnic: or uio: device's node.
func (s Spec) classDir() string {
	if s.kind == kindMqnic {
		return s.machine.path("sys/class/misc", s.kind+s.target)
	}
	return s.machine.path("sys/class/uio", s.kind+s.target)
}

// cardDir is the real sysfs folder of the card behind s, or "" if none is known.
func (s Spec) cardDir() string {
	switch s.kind {
	case kindPCI:
		return realPath(s.machine.path("sys/bus/pci/devices", s.target))
	case kindMqnic, kindUIO:
		return realPath(filepath.Join(s.classDir(), "device"))
	}
	return ""
}

// pciCard describes the card behind s. It is nil if that is not a PCI device.
func (s Spec) pciCard() *pci.PCI {
	dir := s.cardDir()
	if dir == "" {
		return nil
	}
	card, _ := pci.OnePCI(dir)
	return card
}

// region is the number of the BAR or UIO map that holds the cores: the one
// named, else Corundum's application BAR, else the first that is memory.
func (s Spec) region(card *pci.PCI) int {
	for _, option := range []string{"bar", "map"} {
		if named, ok := s.options[option]; ok {
			return int(named)
		}
	}
	if card == nil {
		return 0
	}
	if s.kind == kindMqnic || isCorundum(card) {
		return corundumAppBAR
	}
	if i := slices.IndexFunc(card.BARS, func(bar pci.BAR) bool { return bar.Attr&resourceMemory != 0 }); i >= 0 {
		return card.BARS[i].Index
	}
	return 0
}

// physicalAddress is where s's region starts. All the names of a card agree on it.
func (s Spec) physicalAddress() (address uint64, known bool) {
	card := s.pciCard()
	region := s.region(card)
	switch {
	case s.kind == kindMem:
		return s.number, true
	case card != nil:
		if i := slices.IndexFunc(card.BARS, func(bar pci.BAR) bool { return bar.Index == region }); i >= 0 {
			return card.BARS[i].Base, true
		}
	case s.kind == kindUIO:
		dir := filepath.Join(s.classDir(), "maps", fmt.Sprint("map", region))
		page, pageErr := number.Parse(readAttribute(dir, "addr"))
		skip, skipErr := number.Parse(readAttribute(dir, "offset"))
		return page + skip, pageErr == nil && skipErr == nil
	}
	return 0, false
}

// realPath resolves links. It is "" for a path that does not exist.
func realPath(path string) string {
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return ""
	}
	return resolved
}

// readAttribute reads a sysfs file. It is "" for one that cannot be read.
func readAttribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(text))
}

// namesIn lists a sysfs folder. It is empty for one that cannot be read.
func namesIn(dir string) []string {
	entries, _ := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names
}
