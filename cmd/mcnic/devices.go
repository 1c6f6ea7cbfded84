package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/device"
)

func init() { register(func() *cobra.Command { return newDevicesCommand(device.Machine{}) }) }

func newDevicesCommand(machine device.Machine) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "devices",
		Short: "List the cards, and whether they hold the core",
		Long: `List Corundum NICs, and UIO devices with "mcnic" in their name, with a row for
each core. Registers are only read, and other devices are left alone. Name any
other card with --device; then the exit status is 1 unless it holds a usable core.`,
		Example: `  mcnic devices
  mcnic devices --device pci:01:00.0,bar=0`,
		Args: cobra.NoArgs,
	}
	name, asJSON := addDeviceFlag(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		machine := logging(cmd, machine)
		if !cmd.Flags().Changed("device") {
			return printCards(cmd, machine.List(), *asJSON)
		}
		spec, err := machine.Parse(*name)
		if err != nil {
			return usageError{err}
		}
		card := spec.Describe()
		if err := printCards(cmd, []device.Card{card}, *asJSON); err != nil || card.Problem == "" {
			return err
		}
		return exitStatus(exitFailed)
	}
	return cmd
}

func printCards(cmd *cobra.Command, cards []device.Card, asJSON bool) error {
	defer func() {
		for _, card := range cards {
			if card.Problem != "" {
				notef(cmd, "%s: %s", card.Device, card.Problem)
			}
		}
	}()
	if asJSON {
		return printJSON(cmd.OutOrStdout(), cards)
	}
	if len(cards) == 0 {
		notef(cmd, "no card found; name one of another kind with --device, or start a simulated one with 'mcnic sim'")
		return nil
	}
	t := newTable("DEVICE", "ADDRESS", "ID", "DRIVER", "INTERFACES", "PORT", "CORE", "OWNER")
	for _, card := range cards {
		row := func(port, core any, owner string) {
			t.row(card.Device, cmp.Or(card.Address, "-"), cmp.Or(card.ID, "-"), cmp.Or(card.Driver, "-"),
				cmp.Or(strings.Join(card.Interfaces, ","), "-"), port, core, owner)
		}
		if len(card.Cores) == 0 {
			row("-", painted{red, "not found"}, "-")
		}
		for _, core := range card.Cores {
			owner := "-"
			if core.Owner != nil {
				owner = fmt.Sprint(core.Owner)
			}
			row(core.Port, painted{green, core.Version}, owner)
		}
	}
	return t.print(cmd.OutOrStdout())
}
