package main

import (
	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
)

func init() { register(newLeaveCommand) }

func newLeaveCommand() *cobra.Command {
	return asChangeCommand(&cobra.Command{
		Use:   "leave [JOIN]...",
		Short: "Leave groups",
		Long: `Undo "mcnic join". A leave repeats its join's source, VLAN and excluded sources;
the tag does not matter, and a part of a prefix may be left. What was not joined
gets a note, and is no failure. A group stays while another owner holds it.

` + joinSyntaxHelp,
		Example: `  mcnic leave 10.0.0.5@232.1.1.1
  mcnic leave 239.2.0.0/22 --vlan 100`,
	}, control.Leave, "left", "not joined")
}
