package device

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/u-root/u-root/pkg/pci"

	"example.com/mcnic/driver"
	"example.com/mcnic/regmap"
)

// Card is what can be learned of a card by looking.
type Card struct {
	Device     string   `json:"device"`  // the name to open it by
	Address    string   `json:"address"` // on its bus; empty if unknown
	ID         string   `json:"id"`      // PCI vendor and device; empty for others
	Driver     string   `json:"driver"`  // the kernel's; empty if none
	Interfaces []string `json:"interfaces"`
	Cores      []Core   `json:"cores"`
	Problem    string   `json:"problem,omitempty"` // why cores are missing or unusable
}

// Core is one of a card's cores.
type Core struct {
	Port    int    `json:"port"`
	Version string `json:"version"` // of its register map
	Owner   *Owner `json:"owner,omitempty"`
}

// List describes the cards that may hold a core: Corundum NICs, and UIO devices
// with "mcnic" in their name. It touches no other device's registers, since
// even a read can upset one.
func (m Machine) List() []Card {
	cards := []Card{}
	var seen []string
	for _, name := range m.candidates() {
		spec, err := m.Parse(name)
		if err != nil || slices.Contains(seen, spec.cardDir()) {
			continue
		}
		seen = append(seen, spec.cardDir())
		cards = append(cards, spec.Describe())
	}
	return cards
}

// candidates may name a card more than once. Its best name comes first.
func (m Machine) candidates() []string {
	var names []string
	for _, node := range namesIn(m.path("sys/class/misc")) {
		if number, ok := strings.CutPrefix(node, kindMqnic); ok {
			names = append(names, kindMqnic+":"+number)
		}
	}
	for _, node := range namesIn(m.path("sys/class/uio")) {
		dir := m.path("sys/class/uio", node)
		if holdsCorundum(filepath.Join(dir, "device")) || strings.Contains(readAttribute(dir, "name"), "mcnic") {
			names = append(names, kindUIO+":"+strings.TrimPrefix(node, kindUIO))
		}
	}
	for _, address := range namesIn(m.path("sys/bus/pci/devices")) {
		if holdsCorundum(m.path("sys/bus/pci/devices", address)) {
			names = append(names, kindPCI+":"+address)
		}
	}
	return names
}

func holdsCorundum(dir string) bool {
	card, err := pci.OnePCI(dir)
	return err == nil && isCorundum(card)
}

// Describe looks at the card that s names. It writes no register.
func (s Spec) Describe() Card {
	card := Card{Device: s.String(), Interfaces: []string{}, Cores: []Core{}}
	if dir := s.cardDir(); dir != "" {
		card.Address = filepath.Base(dir)
		card.Interfaces = namesIn(filepath.Join(dir, "net"))
		if bound := realPath(filepath.Join(dir, "driver")); bound != "" {
			card.Driver = filepath.Base(bound)
		}
	}
	if found := s.pciCard(); found != nil {
		card.ID = fmt.Sprintf("%04x:%04x", found.Vendor, found.Device)
	}
	if err := s.withoutInterrupt().addCores(&card); err != nil {
		card.Problem = strings.ReplaceAll(err.Error(), "\n", "; ")
	}
	return card
}

func (s Spec) addCores(card *Card) error {
	region, err := s.openRegion()
	if err != nil {
		return err
	}
	defer region.Close()
	offsets, chainErr := driver.FindCores(region)
	for port, offset := range offsets {
		word, err := region.Read32(offset + regmap.BlockVersionOffset)
		if err != nil {
			return err
		}
		version := regmap.DecodeBlockVersion(word)
		core := Core{Port: port, Version: fmt.Sprintf("%d.%d.%d", version.Major, version.Minor, version.Patch)}
		if owner, held, _ := ownerOf(s.lockPath(offset)); held {
			core.Owner = &owner
		}
		card.Cores = append(card.Cores, core)
	}
	if _, err := driver.SelectCore(region, 0); err != nil {
		return err
	}
	return chainErr
}
