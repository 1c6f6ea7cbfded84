package device

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/device/devicetest"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// testMachine has a two-port Corundum at 01:00.0, which is also uio:0 and
// mem:0x2000; another vendor's card; and a platform device, uio:1.
func testMachine(t *testing.T) (Machine, devicetest.Machine) {
	fake := devicetest.New(t)
	corundum := fake.AddPCI("0000:01:00.0", "1234:1001", 2, 0x2000, devicetest.Region(2))
	fake.Bind(corundum, "uio_pci_generic", "eth0", "eth1")
	fake.AddNode("uio", "uio0", corundum, nil)
	fake.Write("dev/mem", string(slices.Concat(make([]byte, 0x2000), devicetest.Region(2), make([]byte, 0x100), devicetest.Region(1))))

	fake.Bind(fake.AddPCI("0000:02:00.0", "10ee:903f", 1, 0x8000, devicetest.Region(1)), "onic", "eth2")

	fake.AddNode("uio", "uio1", "sys/devices/platform/4100.mcnic", slices.Concat(make([]byte, 0x100), devicetest.Region(1)))
	for name, content := range map[string]string{"name": "mcnic\n", "maps/map0/addr": "0x4000\n", "maps/map0/offset": "0x100\n", "maps/map0/size": "0x1100\n"} {
		fake.Write("sys/class/uio/uio1/"+name, content)
	}
	return Machine{Root: fake.Root}, fake
}

func tryOpen(t *testing.T, m Machine, name, netdev string) (*Device, error) {
	t.Helper()
	spec, err := m.Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	device, err := spec.Open(netdev)
	if err == nil {
		t.Cleanup(func() { device.Close() })
	}
	return device, err
}

func open(t *testing.T, m Machine, name, netdev string) *Device {
	t.Helper()
	device, err := tryOpen(t, m, name, netdev)
	if err != nil {
		t.Fatal(err)
	}
	return device
}

func TestOpenChoosesTheRegionAndPort(t *testing.T) {
	m, _ := testMachine(t)
	for _, test := range []struct {
		name, netdev string
		port         int
	}{
		{"pci:01:00.0", "", 0},
		{"pci:01:00.0,bar=2,port=1", "", 1},
		{"pci:01:00.0", "eth1", 1},
		{"pci:01:00.0,port=0", "eth1", 0},
		{"uio:0", "eth1", 1},
		{"mem:0x2000,port=1", "", 1},
		{"mem:0x4100,size=0x1000", "", 0},
		{"pci:02:00.0", "eth2", 0},
		{"uio:1", "eth1", 0},
	} {
		device := open(t, m, test.name, test.netdev)
		if got, err := device.Bus.Read32(regmap.ScratchOffset); err != nil || int(got) != test.port || device.Port != test.port {
			t.Errorf("%+v: opened port %d, and reached port %d (%v)", test, device.Port, got, err)
		}
	}
}

func TestOpenNamesTheRemedy(t *testing.T) {
	m, fake := testMachine(t)
	fake.AddPCI("0000:03:00.0", "5543:1001", 2, 0x10000, devicetest.Region(0))
	fake.AddPCI("0000:04:00.0", "1234:1001", 0, 0x20000, devicetest.Region(0))
	fake.AddPCI("0000:05:00.0", "1234:1001", 2, 0x30000, slices.Repeat([]byte{0xff}, 4096))
	fake.Write(fake.AddPCI("0000:06:00.0", "1234:1001", 2, 0x40000, devicetest.Region(1))+"/config", "\x00\x00\x00\x00\x00\x00")
	fake.Write(fake.AddPCI("0000:07:00.0", "1234:1001", 2, 0x50000, devicetest.Region(1))+"/config", "\xff\xff\xff\xff\xff\xff")
	for _, test := range []struct {
		name, netdev, want string
		is                 error
	}{
		{"pci:03:00.0", "", "load a bitstream", driver.ErrIdentity},
		{"pci:04:00.0", "", "APP_ENABLE=1", nil},
		{"pci:05:00.0", "", "rescan", driver.ErrDead},
		{"pci:06:00.0", "", "echo 1 > " + m.Root + "/sys/bus/pci/devices/0000:06:00.0/enable", nil},
		{"pci:07:00.0", "", "rescan", driver.ErrDead},
		{"pci:08:00.0", "", "lspci", nil},
		{"pci:01:00.0,port=2", "", "no port 2", nil},
		{"pci:01:00.0", "eth2", "add ,port=N", nil},
		{"mem:0x2000,size=256", "", "map a larger region", nil},
		{"mem:0xfffffffffffffff0", "", "not a physical address", nil},
		{"mqnic:0", "", "load Corundum's mqnic module", nil},
		{"uio:7", "", "bind the device", nil},
		{"uio:1,map=1", "", "no map 1", nil},
		{"sim:" + m.Root + "/absent", "", "mcnic sim", nil},
	} {
		_, err := tryOpen(t, m, test.name, test.netdev)
		if err == nil || !strings.Contains(err.Error(), test.want) || test.is != nil && !errors.Is(err, test.is) {
			t.Errorf("%s: got %v, want %q", test.name, err, test.want)
		}
	}
}

func TestListLooksOnlyAtCandidates(t *testing.T) {
	m, fake := testMachine(t)
	// Listing must not open this node, and shows that by doing without it.
	if err := os.Remove(filepath.Join(m.Root, "dev/uio0")); err != nil {
		t.Fatal(err)
	}
	fake.AddNode("uio", "uio2", "sys/devices/platform/gpio", devicetest.Region(1))
	fake.AddPCI("0000:03:00.0", "5543:1001", 2, 0x10000, devicetest.Region(0))
	bound := fake.AddPCI("0000:04:00.0", "1234:1001", 2, 0x20000, devicetest.Region(1))
	fake.AddNode("misc", "mqnic0", bound, nil)
	fake.Bind(bound, "mqnic")
	if err := open(t, m, "pci:01:00.0,port=1", "").Lock("mcnic run"); err != nil {
		t.Fatal(err)
	}
	want := []Card{
		{"mqnic:0", "0000:04:00.0", "1234:1001", "mqnic", []string{}, []Core{}, "does not describe its regions"},
		{"uio:0", "0000:01:00.0", "1234:1001", "uio_pci_generic", []string{"eth0", "eth1"},
			[]Core{{0, "1.0.0", nil}, {1, "1.0.0", &Owner{os.Getpid(), "mcnic run"}}}, ""},
		{"uio:1", "4100.mcnic", "", "", []string{}, []Core{{0, "1.0.0", nil}}, ""},
		{"pci:0000:03:00.0", "0000:03:00.0", "5543:1001", "", []string{}, []Core{}, "load a bitstream"},
	}
	got := m.List()
	for i := range min(len(got), len(want)) {
		if want[i].Problem != "" && strings.Contains(got[i].Problem, want[i].Problem) {
			got[i].Problem = want[i].Problem
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestSimulatedCardHasOneOwnerUnderAnyPath(t *testing.T) {
	sim, err := verilator.Start(t.Context(), verilator.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer sim.Close()
	t.Chdir(t.TempDir())
	if err := os.Symlink(sim.Socket(), "alias"); err != nil {
		t.Fatal(err)
	}
	first, second := open(t, Machine{}, "sim:"+sim.Socket(), "tap0"), open(t, Machine{}, "sim:alias,port=0", "")
	if _, err := driver.Probe(first.Bus); err != nil {
		t.Error(err)
	}
	if _, ok := first.Bus.(driver.Interrupter); !ok {
		t.Error("the simulator's interrupt is lost")
	}
	checkExclusive(t, first, second)
}
