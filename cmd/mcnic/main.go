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
	if readerHasGone(err) {
		return exitClosedPipe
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
		Version:       thisBuild().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.Flags().Bool("version", false, "show the version") // cobra's own would take -v
	for _, constructor := range constructors {
		root.AddCommand(constructor())
	}
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil && help != root {
		help.Args = knownHelpTopic
	}
	return root
}

// exitStatus is returned by a command that has already said all there is to say.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// interruptibly gives up on work that may wait for ever on a pipe or a terminal,
// and leaves it to end with the process.
func interruptibly[T any](ctx context.Context, work func() (T, error)) (none T, _ error) {
	var result T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = work()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
