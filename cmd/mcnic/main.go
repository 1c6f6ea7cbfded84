// Mcnic runs, operates and debugs the mcnic multicast filter.
//
// Each command lives in a file of its own, which calls register from an init
// function. Commands hold flags and printing only.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// constructors build the top-level commands.
var constructors []func() *cobra.Command

// register adds a top-level command. It takes a constructor so that every run
// starts with fresh flags.
func register(constructor func() *cobra.Command) {
	constructors = append(constructors, constructor)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for an orderly end; a second one ends the process.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit status.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of nil
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd()
	started := false
	prepare(root, &started)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	printError(stderr, err)
	// Whatever cobra refuses before a command starts is wrong usage too.
	if _, ok := errors.AsType[usageError](err); ok || !started {
		fmt.Fprintf(stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailed
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "mcnic",
		Short: "IP multicast for open FPGA NICs",
		Long: `mcnic drives a filter core that is exact on (VLAN, group, source), and speaks
IGMP and MLD so that the network's switches stay in step with it.

Exit status: 0 done, 1 failed, 2 wrong usage.`,
		Example: `  mcnic demo
  mcnic replay feed.pcap --join 10.0.0.5@232.1.1.1 -w wanted.pcap`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, constructor := range constructors {
		root.AddCommand(constructor())
	}
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil && help != root {
		help.Args = knownHelpTopic
	}
	return root
}

// prepare makes cmd and its descendants set *started when they begin their
// work, and makes a mere group of commands refuse to run.
func prepare(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	} else if cmd.Run == nil {
		cmd.Args = cobra.ArbitraryArgs
		cmd.RunE = needSubcommand
	}
	if cmd.Args != nil {
		cmd.Args = explained(cmd.Args)
	}
	for _, child := range cmd.Commands() {
		prepare(child, started)
	}
}

// explained replaces cobra's "accepts 1 arg(s)" with what is wrong and what to write.
func explained(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		err := check(cmd, args)
		if _, ours := errors.AsType[usageError](err); err == nil || ours {
			return err
		}
		for i, arg := range slices.Backward(args) {
			if check(cmd, args[:i]) == nil {
				return usagef("%q is an argument too many; write %s", arg, cmd.UseLine())
			}
		}
		return usagef("an argument is missing; write %s", cmd.UseLine())
	}
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), cmd.UsageString())
		return usagef("name a command")
	}
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return usagef("unknown command %q", args[0])
}

func knownHelpTopic(help *cobra.Command, args []string) error {
	if _, rest, err := help.Root().Find(args); err != nil || len(rest) > 0 {
		return usagef("no help on %q: there is no such command", strings.Join(args, " "))
	}
	return nil
}

// usageError marks an error in the command line itself.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usagef formats an error that ends the program with the status for wrong usage.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// exitStatus is returned by a command that has already said all there is to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }
