// Package devicetest lays out a machine's /sys and /dev in a temporary folder,
// with plain files in place of registers.
package devicetest

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"example.com/mcnic/regmap"
)

// CoreSize is the size of the cores that Region makes.
const CoreSize = 0x1000

// Machine is a machine that has no devices until they are added.
type Machine struct {
	Root string
	t    testing.TB
}

// New makes an empty machine.
func New(t testing.TB) Machine { return Machine{t.TempDir(), t} }

// Region returns the registers of some chained cores, each with its port in SCRATCH.
func Region(cores int) []byte {
	region := make([]byte, max(1, cores)*CoreSize)
	for port := range cores {
		for offset, value := range map[int]int{
			regmap.BlockTypeOffset:    regmap.BlockType,
			regmap.BlockVersionOffset: regmap.MajorVersion << 24,
			regmap.BlockNextOffset:    (port + 1) % cores * CoreSize,
			regmap.BankSizeOffset:     CoreSize / regmap.Banks,
			regmap.ScratchOffset:      port,
		} {
			binary.LittleEndian.PutUint32(region[port*CoreSize+offset:], uint32(value))
		}
	}
	return region
}

// Write makes a file, and the folders above it.
func (m Machine) Write(path, content string) {
	m.check(os.WriteFile(m.makeRoom(path), []byte(content), 0o600))
}

// Link makes a symbolic link to a folder of the machine, and that folder.
func (m Machine) Link(path, target string) {
	target = filepath.Join(m.Root, target)
	m.check(os.MkdirAll(target, 0o700))
	m.check(os.Symlink(target, m.makeRoom(path)))
}

func (m Machine) makeRoom(path string) string {
	path = filepath.Join(m.Root, path)
	m.check(os.MkdirAll(filepath.Dir(path), 0o700))
	return path
}

func (m Machine) check(err error) {
	if err != nil {
		m.t.Fatal(err)
	}
}

// AddPCI adds an enabled device with an id such as "1234:1001" and one BAR at
// the physical address base, and returns its folder.
func (m Machine) AddPCI(address, id string, bar int, base uint64, region []byte) string {
	dir := "sys/devices/pci0000:00/" + address
	m.Link("sys/bus/pci/devices/"+address, dir)
	var resources string
	for index := range 7 {
		if index == bar {
			resources += fmt.Sprintf("%#016x %#016x %#016x\n", base, base+uint64(len(region))-1, 0x40200)
		} else {
			resources += fmt.Sprintf("%#016[1]x %#016[1]x %#016[1]x\n", 0)
		}
	}
	for name, content := range map[string]string{
		"vendor": "0x" + id[:4] + "\n", "device": "0x" + id[5:] + "\n", "class": "0x020000\n", "irq": "16\n",
		"resource": resources, "config": "\x00\x00\x00\x00\x02\x00", fmt.Sprint("resource", bar): string(region),
	} {
		m.Write(dir+"/"+name, content)
	}
	return dir
}

// Bind gives the device in dir a kernel driver, and interfaces in port order.
func (m Machine) Bind(dir, driver string, interfaces ...string) {
	m.Link(dir+"/driver", "sys/bus/pci/drivers/"+driver)
	for port, name := range interfaces {
		m.addToClass("net", name, dir)
		m.Write("sys/class/net/"+name+"/dev_port", fmt.Sprintln(port))
	}
}

// AddNode gives the device in dir a node of a class, such as "uio0" of "uio".
func (m Machine) AddNode(class, name, dir string, content []byte) {
	m.addToClass(class, name, dir)
	m.Write("dev/"+name, string(content))
}

func (m Machine) addToClass(class, name, dir string) {
	m.Link(filepath.Join("sys/class", class, name), filepath.Join(dir, class, name))
	m.Link(filepath.Join(dir, class, name, "device"), dir)
}
