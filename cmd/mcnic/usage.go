package main

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// usageError marks an error in the command line itself.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usagef formats an error that ends the program with the status for wrong usage.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// prepare gives cmd and its descendants the checks that all commands share, and
// makes them set *started when they begin their work.
func prepare(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := refuseEmptyFlags(cmd.Flags()); err != nil {
				return err
			}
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
	cmd.SetFlagErrorFunc(explainFlagError)
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if strings.Contains(flag.Value.Type(), "int") {
			flag.Value = decimal{flag.Value}
		}
	})
	for _, child := range cmd.Commands() {
		prepare(child, started)
	}
}

// refuseEmptyFlags catches a script's unset variable, which would otherwise
// stand for the flag's default.
func refuseEmptyFlags(flags *pflag.FlagSet) (err error) {
	flags.Visit(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if len(values) == 0 || slices.Contains(values, "") {
			name, _ := pflag.UnquoteUsage(flag)
			err = cmp.Or(err, usagef("--%s is empty; write --%[1]s %s, or leave the flag out", flag.Name, name))
		}
	})
	return err
}

// decimal is an integer flag that does not read 05004 as octal.
type decimal struct{ pflag.Value }

var leadingZeros = regexp.MustCompile(`^0+(\d)`)

func (d decimal) Set(text string) error {
	return d.Value.Set(leadingZeros.ReplaceAllString(strings.TrimSpace(text), "$1"))
}

// explainFlagError replaces strconv's words with what to write.
func explainFlagError(cmd *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		if name, _, _ := strings.Cut(unknown.GetSpecifiedShortnames(), "="); cmd.Flag(name) != nil {
			return usagef("-%s needs two dashes; write --%[1]s", name)
		}
	}
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	wanted, known := map[string]string{
		"bool": "true or false", "duration": "a time with its unit, such as 500ms or 10s", "float64": "a number",
		"int": "a whole number", "uint8": "a whole number up to 255", "uint16": "a whole number up to 65535", "uint64": "a whole number, 0 or more",
	}[invalid.GetFlag().Value.Type()]
	if !known {
		return err
	}
	return usagef("--%s %q: use %s", invalid.GetFlag().Name, invalid.GetValue(), wanted)
}

// checkInterval refuses a time between readings that would only load the machine.
func checkInterval(flag string, interval time.Duration) error {
	const shortest, longest = 10 * time.Millisecond, time.Hour
	if interval < shortest || interval > longest {
		return usagef("--%s %v: use 10ms to 1h", flag, interval)
	}
	return nil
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
