package device

import (
	"os"
	"path/filepath"
	"testing"

	"example.com/mcnic/internal/device/devicetest"
	"example.com/mcnic/regmap"
)

func TestLookLeavesAUIONodeShutAndFindsItsOwner(t *testing.T) {
	fake := devicetest.New(t)
	fake.AddNode("uio", "uio0", fake.AddPCI("0000:01:00.0", "1234:1001", 2, 0xF0000000, devicetest.Region(2)), nil)
	machine := Machine{Root: fake.Root}
	if err := open(t, machine, "uio:0,port=1", "").Lock("the daemon"); err != nil {
		t.Fatal(err)
	}
	spec, _ := machine.Parse("uio:0,port=1")
	if err := os.Remove(filepath.Join(fake.Root, "dev/uio0")); err != nil {
		t.Fatal(err)
	}
	device, err := spec.Look("")
	if err != nil {
		t.Fatal(err)
	}
	defer device.Close()
	port, _ := device.Bus.Read32(regmap.ScratchOffset)
	if owner, _, _ := device.Owner(); port != 1 || owner.Who != "the daemon" || device.String() != "uio:0,port=1" {
		t.Errorf("%v is port %d, owned by %v", device, port, owner)
	}
}
