package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/qemutest"
	"example.com/mcnic/regmap"
)

const (
	pciAddress = "0000:00:" + qemutest.Slot + ".0"
	pciDir     = "/sys/bus/pci/devices/" + pciAddress
	pciDevice  = "pci:" + pciAddress
	uioDevice  = "uio:0"

	patience = 4 * time.Minute
)

var scenarios = map[string]func() error{
	"pci": func() error {
		return inOrder(discover(pciDevice, ""), serve(pciDevice))
	},
	"mem": func() error {
		resources, err := os.ReadFile(pciDir + "/resource")
		if err != nil {
			return err
		}
		const bar, wordsEach = 2, 3 // start, end, flags
		return serve("mem:" + strings.Fields(string(resources))[bar*wordsEach])()
	},
	"uio": func() error {
		return inOrder(bindUIO, discover(uioDevice, "uio_pci_generic"), serve(uioDevice), countInterrupts, wakeOnInterrupt)
	},
	// Lockdown lasts until power-off, so this goes last.
	"refusals": func() error {
		return inOrder(refuseOrdinaryUser, refuseDisabledDevice, refuseInLockdown)
	},
}

func discover(name, kernelDriver string) func() error {
	return func() error {
		var cards []device.Card
		if err := mcnic(&cards, "devices"); err != nil {
			return err
		}
		if len(cards) != 1 || cards[0].Device != name || cards[0].Driver != kernelDriver || len(cards[0].Cores) != 1 {
			return fmt.Errorf("want one core on %s, found %+v", name, cards)
		}
		return nil
	}
}

func bindUIO() error {
	for _, path := range []string{"/uio.ko", "/uio_pci_generic.ko"} {
		module, err := os.ReadFile(path)
		if err == nil {
			err = unix.InitModule(module, "")
		}
		if err != nil && !errors.Is(err, unix.EEXIST) {
			return fmt.Errorf("loading %s: %w", path, err)
		}
	}
	return errors.Join(
		os.WriteFile(pciDir+"/driver_override", []byte("uio_pci_generic"), 0),
		os.WriteFile("/sys/bus/pci/drivers_probe", []byte(pciAddress), 0))
}

// countInterrupts asks the kernel what it delivered. It masks the interrupt each
// time, so a second one shows that the daemon unmasked it.
func countInterrupts() error {
	text, err := os.ReadFile("/sys/class/uio/uio0/event")
	if err != nil {
		return err
	}
	count, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || count < qemutest.Queries {
		return fmt.Errorf("%d queries caused %d interrupts", qemutest.Queries, count)
	}
	fmt.Printf("%d queries caused %d interrupts\n", qemutest.Queries, count)
	return nil
}

// wakeOnInterrupt shows what the daemon cannot, as it polls too: that an
// interrupt ends a wait.
func wakeOnInterrupt() error {
	spec, err := device.Parse(uioDevice)
	if err != nil {
		return err
	}
	card, err := spec.Open("")
	if err != nil {
		return err
	}
	defer card.Close()
	interrupter, ok := card.Bus.(driver.Interrupter)
	if !ok {
		return errors.New("the bus has no interrupt")
	}
	if err := card.Bus.Write32(regmap.IRQEnableOffset, regmap.IRQEnable{RxPending: true}.Encode()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	woken := make(chan error, 1)
	go func() { woken <- interrupter.WaitInterrupt(ctx, 2*patience) }()
	select {
	case err := <-woken:
		return errors.Join(errors.New("the wait ended with no interrupt"), err)
	case <-time.After(200 * time.Millisecond):
	}
	return errors.Join(cue(qemutest.CueAsleep), <-woken, card.Bus.Write32(regmap.IRQEnableOffset, 0))
}

func refuseOrdinaryUser() error {
	const nobody = 65534
	cmd := command("devices", "--device", pciDevice)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return refused(cmd, "udev rule")
}

// refuseDisabledDevice also tries the remedy.
func refuseDisabledDevice() error {
	const commandRegister = 4
	config, err := os.OpenFile(pciDir+"/config", os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer config.Close()
	_ = os.WriteFile(pciDir+"/driver/unbind", []byte(pciAddress), 0) // there may be no driver
	if _, err := config.WriteAt([]byte{0}, commandRegister); err != nil {
		return err
	}
	return errors.Join(
		refused(command("devices", "--device", pciDevice), "echo 1 > "+pciDir+"/enable"),
		os.WriteFile(pciDir+"/enable", []byte("1"), 0),
		mcnic(nil, "devices", "--device", pciDevice))
}

func refuseInLockdown() error {
	if err := os.WriteFile("/sys/kernel/security/lockdown", []byte("integrity"), 0); err != nil {
		return err
	}
	return refused(command("devices", "--device", pciDevice), "lockdown")
}
