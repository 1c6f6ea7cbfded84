package main

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"

	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/device/devicetest"
)

func TestDevices(t *testing.T) {
	fake := devicetest.New(t)
	withCommand(t, func() *cobra.Command {
		cmd := newDevicesCommand(device.Machine{Root: fake.Root})
		cmd.Use = "fake-devices"
		return cmd
	})
	check := func(flags string, want result) {
		t.Helper()
		got := run(t, strings.Fields("fake-devices "+flags)...)
		if diff := cmp.Diff(want.stdout, got.stdout); diff != "" || got.status != want.status || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%q: status %d and %q\n%s", flags, got.status, got.stderr, diff)
		}
	}
	check("", result{0, "", "no card found"})
	check("--json", result{0, "[]\n", ""})
	check("--device eth0", result{2, "", "no known kind"})

	fake.Bind(fake.AddPCI("0000:01:00.0", "1234:1001", 2, 0x2000, devicetest.Region(2)), "mqnic", "eth0", "eth1")
	fake.AddPCI("0000:02:00.0", "5543:1001", 2, 0x4000, devicetest.Region(0))
	fake.AddPCI("0000:03:00.0", "10ee:903f", 0, 0x8000, devicetest.Region(1))
	check("", result{0, `DEVICE            ADDRESS       ID         DRIVER  INTERFACES  PORT  CORE       OWNER
pci:0000:01:00.0  0000:01:00.0  1234:1001  mqnic   eth0,eth1      0  1.0.0      -
pci:0000:01:00.0  0000:01:00.0  1234:1001  mqnic   eth0,eth1      1  1.0.0      -
pci:0000:02:00.0  0000:02:00.0  5543:1001  -       -              -  not found  -
`, "note: pci:0000:02:00.0: not an mcnic core"})
	check("--device pci:03:00.0 --json", result{0, `[
  {
    "device": "pci:0000:03:00.0",
    "address": "0000:03:00.0",
    "id": "10ee:903f",
    "driver": "",
    "interfaces": [],
    "cores": [
      {
        "port": 0,
        "version": "1.0.0"
      }
    ]
  }
]
`, ""})
	if got := run(t, "fake-devices", "--device", "pci:02:00.0"); got.status != 1 {
		t.Errorf("a named card with no core: %+v", got)
	}
}
