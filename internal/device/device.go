package device

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"example.com/mcnic/driver"
	"example.com/mcnic/sim/verilator"
)

// defaultCoreSize is the size of a core with the default tables.
const defaultCoreSize = 1 << 20

// Device is one core of an open card.
type Device struct {
	// Bus reaches the core's registers, and nothing else of the card.
	Bus driver.Bus
	// Port is the core's place among the card's cores.
	Port int

	spec     Spec
	lockPath string
	lock     *os.File // while we are the owner
}

// Open opens the core of the port that s names, else of the port that the
// interface netdev belongs to, else of port 0. It writes no register, and does
// not make the caller the owner: see Lock.
func (s Spec) Open(netdev string) (*Device, error) {
	region, err := s.openRegion()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	device, err := s.selectCore(region, netdev)
	if err != nil {
		_ = region.Close() // nothing was written
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	return device, nil
}

func (s Spec) openRegion() (driver.Bus, error) {
	region, err := s.openBus()
	if err == nil && s.machine.Wrap != nil {
		region = s.machine.Wrap(region)
	}
	return region, err
}

func (s Spec) openBus() (driver.Bus, error) {
	node := s.machine.path("dev", s.kind+s.target)
	switch s.kind {
	case kindSim:
		conn, err := verilator.Dial(s.target)
		if err != nil {
			return nil, err
		}
		return conn, nil
	case kindPCI:
		return driver.OpenPCI(s.machine.path("sys/bus/pci/devices", s.target), s.region(s.pciCard()))
	case kindMqnic:
		return driver.OpenMqnic(node)
	case kindUIO:
		return driver.OpenUIO(node, s.classDir(), s.region(s.pciCard()))
	case kindMem:
		return driver.OpenMem(s.machine.path("dev/mem"), s.number, cmp.Or(s.options["size"], (s.options["port"]+1)*defaultCoreSize))
	}
	return nil, errors.New("no device is named")
}

func (s Spec) selectCore(region driver.Bus, netdev string) (*Device, error) {
	cores, _ := driver.FindCores(region) // SelectCore reports a break that hides the wanted core
	port, err := s.port(netdev, len(cores))
	if err != nil {
		return nil, err
	}
	bus, err := driver.SelectCore(region, port)
	if err != nil {
		return nil, err
	}
	if port >= len(cores) {
		return nil, errors.New("the card changed while it was being opened; try again")
	}
	return &Device{Bus: bus, Port: port, spec: s, lockPath: s.lockPath(cores[port])}, nil
}

// port chooses among a card's cores. Corundum's driver numbers dev_port across
// all of a card's interfaces, as its application block numbers the lanes.
func (s Spec) port(netdev string, cores int) (int, error) {
	if port, named := s.options["port"]; named || netdev == "" || s.kind == kindSim {
		return int(port), nil
	}
	dir := s.machine.path("sys/class/net", filepath.Base(netdev))
	if card := s.cardDir(); card != "" && card == realPath(filepath.Join(dir, "device")) {
		if port, err := strconv.Atoi(readAttribute(dir, "dev_port")); err == nil {
			return port, nil
		}
	}
	if cores > 1 {
		return 0, fmt.Errorf("the card has %d ports, and %q is not the interface of one; name the right interface, or add ,port=N", cores, netdev)
	}
	return 0, nil
}

// String is the device's canonical name.
func (d *Device) String() string { return d.spec.String() }

// Close closes the bus, and then gives up ownership.
func (d *Device) Close() error { return errors.Join(d.Bus.Close(), d.unlock()) }
