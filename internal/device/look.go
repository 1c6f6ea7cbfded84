package device

import (
	"maps"
	"path/filepath"
)

// Look is Open for a program that will not own the core, and so must leave
// its owner undisturbed.
func (s Spec) Look(netdev string) (*Device, error) {
	device, err := s.withoutInterrupt().Open(netdev)
	if err == nil {
		device.spec = s
	}
	return device, err
}

// withoutInterrupt reaches a UIO device on PCI through its BAR. Closing
// uio_pci_generic's node stops the DMA of whoever is using the card.
func (s Spec) withoutInterrupt() Spec {
	if s.kind != kindUIO {
		return s
	}
	card := s.pciCard()
	if card == nil {
		return s
	}
	options := maps.Clone(s.options)
	delete(options, "map")
	options["bar"] = uint64(s.region(card))
	return Spec{machine: s.machine, kind: kindPCI, target: card.Addr, options: options}
}

// Absolute returns a name that means the same to a process in another folder.
func (s Spec) Absolute() Spec {
	if s.kind == kindSim && !filepath.IsAbs(s.target) {
		if path, err := filepath.Abs(s.target); err == nil {
			s.target = path
		}
	}
	return s
}
