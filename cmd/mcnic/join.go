package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joinset"
)

func init() { register(newJoinCommand) }

func newJoinCommand() *cobra.Command {
	return asChangeCommand(&cobra.Command{
		Use:   "join [JOIN]...",
		Short: "Join groups",
		Long: `Ask the daemon to join groups. On return the joins are stored and the card is
programmed. Joining twice is joining once.

` + joinSyntaxHelp,
		Example: `  mcnic join 239.1.1.1 10.0.0.5@232.1.1.1
  mcnic join 239.2.0.0/22 --vlan 100 --tag 7
  mcnic join --joins feeds.txt`,
	}, control.Join, "joined", "already joined")
}

// asChangeCommand makes cmd send its joins to the daemon. The last arguments
// name the two counts of the result.
func asChangeCommand(cmd *cobra.Command, op control.Call[control.JoinParams, control.JoinResult], changed, unchanged string) *cobra.Command {
	cmd.Args = cobra.ArbitraryArgs
	flags, socket, asJSON := addJoinFlags(cmd).withTag(cmd), addControlFlag(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 && len(flags.files) == 0 {
			return usagef("name a join, such as 239.1.1.1, or a file of them with --joins")
		}
		list, err := flags.parse(cmd, args)
		if err != nil {
			return err
		}
		if len(list) == 0 {
			notef(cmd, "there is no join in %s", strings.Join(flags.files, " or "))
		}
		result, err := ask(cmd, *socket, op, control.JoinParams{Joins: joinset.Coalesce(list)})
		if err != nil {
			return err
		}
		for _, note := range result.Notes {
			notef(cmd, "%s", note)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), result)
		}
		summary := fmt.Sprintf("%d %s", result.Changed, changed)
		if result.Unchanged > 0 {
			summary += fmt.Sprintf(", %d %s", result.Unchanged, unchanged)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), summary)
		return err
	}
	return cmd
}

// ask makes one call to the daemon.
func ask[Params, Result any](cmd *cobra.Command, socket string, op control.Call[Params, Result], params Params) (result Result, err error) {
	client, err := control.Dial(cmd.Context(), socket)
	if err != nil {
		return result, err
	}
	defer client.Close()
	return op.Do(cmd.Context(), client, params)
}
