//go:build manual

package main

import (
	"github.com/spf13/cobra"

	"example.com/mcnic/internal/manual"
)

// "go run -tags manual ./cmd/mcnic manual DIR VERSION" writes the man pages of
// the packages. No other build has this command.
func init() {
	register(func() *cobra.Command {
		return &cobra.Command{
			Use:    "manual DIR VERSION",
			Hidden: true,
			Args:   cobra.ExactArgs(2),
			RunE:   func(cmd *cobra.Command, args []string) error { return manual.Write(args[0], cmd.Root(), args[1]) },
		}
	})
}
