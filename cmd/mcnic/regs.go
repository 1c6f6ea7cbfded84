package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/regs"
	"example.com/mcnic/internal/site"
)

func init() { register(newRegsCommand) }

const registerNameHelp = `A register is named in any letter case: CONTROL, a field as CONTROL.enable, a
counter as pass_group, an offset as 0x48, a window's entry as GROUP_TABLE.7, and
one word of that as GROUP_TABLE.7.ENTRY_INFO. A * matches several, as in 'drop_*'.`

func newRegsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "regs",
		Short: "Read, write and watch the core's registers",
		Long: `Reach the core's registers by name, with or without a daemon. No read has a side
effect, so looking is always safe.

` + registerNameHelp,
		Example: `  mcnic regs dump --device pci:01:00.0
  mcnic regs watch 'drop_*'`,
	}
	cmd.AddCommand(newRegsListCommand(), newRegsWriteCommand(), newRegsWatchCommand(),
		asRegsReader(&cobra.Command{
			Use: "dump [REGISTER]...", Short: "Read every register and counter",
			Long:    "Read and decode every register and counter, or those named. Commands, which read\n0, are left out; \"mcnic cam dump\" reads the tables.",
			Example: "  mcnic regs dump --device sim:/tmp/card.sock\n  mcnic regs dump 'PROBE_*' --json",
		}, regs.Readable),
		asRegsReader(&cobra.Command{
			Use: "read REGISTER...", Short: "Read registers or fields",
			Long:    "Read and decode registers, fields and counters.\n\n" + registerNameHelp,
			Example: "  mcnic regs read STATUS CONTROL.enable 0x40 --device pci:01:00.0\n  mcnic regs read GROUP_TABLE.7",
		}, nil))
	return cmd
}

func completeRegisters(writable bool) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
		return regs.Complete(prefix, writable), cobra.ShellCompDirectiveNoFileComp
	}
}

// parseTargets takes all, if there is such a function, for no arguments.
func parseTargets(args []string, all func() []regs.Target) ([]regs.Target, error) {
	if len(args) == 0 && all == nil {
		return nil, usagef("name a register, such as STATUS; 'mcnic regs dump' reads them all")
	} else if len(args) == 0 {
		return all(), nil
	}
	targets, err := regs.ParseAll(args)
	if err != nil {
		return nil, usageError{err}
	}
	return targets, nil
}

// withRegisters calls work with an open device.
func withRegisters(cmd *cobra.Command, f siteFlags, work func(*site.Site) error) error {
	return f.with(cmd, site.OpenDevice, func(s *site.Site) error {
		if s.DeviceErr != nil {
			return s.DeviceErr
		}
		err := work(s)
		if _, outside := errors.AsType[*regs.RangeError](err); outside {
			return usageError{err}
		}
		return err
	})
}

func printReadings(cmd *cobra.Command, f siteFlags, readings []regs.Reading) error {
	return printResult(cmd, f, readings, func(w io.Writer) error {
		t := newTable()
		for _, r := range readings {
			t.row(fmt.Sprintf("0x%03x", r.Offset), painted{bold, r.Name}, r.Text(), r.Decoded())
		}
		return t.print(w)
	})
}

func newRegsListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list [REGISTER]...",
		Short: "Describe the registers, their fields, the counters and the windows",
		Long:  "Describe the register map, or the named parts of it. It needs no card. An offset\nsuch as 1:0x010 is in bank 1, which starts at 1 x BANK_SIZE.",
		Example: `  mcnic regs list
  mcnic regs list CONTROL GROUP_TABLE`,
		Args: cobra.ArbitraryArgs, ValidArgsFunction: completeRegisters(false),
	}
	f := addSiteFlags(cmd) // so that a script may give every regs command the same flags
	for _, unused := range []string{"device", "control", "log-registers"} {
		cmd.Flags().Lookup(unused).Hidden = true
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		list, err := regs.List(args)
		if err != nil {
			return usageError{err}
		}
		return printResult(cmd, f, list, func(w io.Writer) error {
			t := newTable("OFFSET", "NAME", "ACCESS", "BITS", "MEANING")
			for _, d := range list {
				t.row(d.Place(), painted{bold, d.Name}, d.Access, "", cmp.Or(d.Help, "Not in the map: it reads 0 and ignores writes."))
				for _, field := range d.Fields {
					t.row("", "  ."+field.Name, "", field.Bits(), field.Meaning())
				}
			}
			return t.print(w)
		})
	}
	return cmd
}

func asRegsReader(cmd *cobra.Command, all func() []regs.Target) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction = cobra.ArbitraryArgs, completeRegisters(false)
	f := addSiteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		targets, err := parseTargets(args, all)
		if err != nil {
			return err
		}
		return withRegisters(cmd, f, func(s *site.Site) error {
			readings, err := regs.Read(s.Device.Bus, targets)
			if err != nil {
				return err
			}
			return printReadings(cmd, f, readings)
		})
	}
	return cmd
}

func newRegsWriteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "write REGISTER=VALUE...",
		Short: "Write registers or fields",
		Long: `Write registers in order, and show what each then reads. A space may stand for the
=. A field's write keeps the other fields, and fields of one register that follow
each other make one write. A value is decimal, 0x..., 0b..., on or off, an IPv4
address, or a name that "mcnic regs list" gives. One bad pair refuses them all.

A write can make the filter drop wanted frames, so beside a daemon it needs
--force. The daemon undoes changes to its settings and tables.`,
		Example: `  mcnic regs write SCRATCH 0x1234 --device pci:01:00.0
  mcnic regs write CONTROL.promiscuous=on --force
  mcnic regs write TABLE_WRITE.table=mac TABLE_WRITE.slot=3 TABLE_WRITE.valid=0`,
		Args: cobra.ArbitraryArgs, ValidArgsFunction: completeRegisters(true),
	}
	f := addSiteFlags(cmd)
	force := cmd.Flags().Bool("force", false, "write even though a daemon or another program owns the card")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		writes, err := regs.ParseWrites(args)
		if err != nil {
			return usageError{err}
		}
		return withRegisters(cmd, f, func(s *site.Site) error {
			if s.Owner != nil && !*force {
				return fmt.Errorf("%s is owned by %v, and a write could make it drop wanted frames; stop that, or add --force", s.Name, s.Owner)
			}
			readings, err := regs.Apply(s.Device.Bus, writes)
			if err != nil {
				return err
			}
			return printReadings(cmd, f, readings)
		})
	}
	return cmd
}

func newRegsWatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch [REGISTER]...",
		Short: "Show registers as they change, and the counters' rates",
		Long: `Read the registers again and again: those named, or all. After the first reading
only changes are shown, marked *, with the fields that changed or a counter's rate.
--json prints one object a line.`,
		Example: `  mcnic regs watch STATUS 'drop_*'
  mcnic regs watch --interval 100ms --count 50 --device pci:01:00.0`,
		Args: cobra.ArbitraryArgs, ValidArgsFunction: completeRegisters(false),
	}
	f := addSiteFlags(cmd)
	interval := cmd.Flags().Duration("interval", time.Second, "the `TIME` between readings")
	count := cmd.Flags().Uint64("count", 0, "stop after `N` readings; 0 is no limit")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		targets, err := parseTargets(args, regs.Readable)
		if err = cmp.Or(err, checkInterval("interval", *interval)); err != nil {
			return err
		}
		show := changePrinter(cmd.OutOrStdout(), *f.asJSON)
		return withRegisters(cmd, f, func(s *site.Site) error {
			return regs.Watch(cmd.Context(), s.Device.Bus, targets, *interval, uint(min(*count, math.MaxUint)), show)
		})
	}
	return cmd
}

// changePrinter keeps one table, so that the columns stay where they are.
func changePrinter(w io.Writer, asJSON bool) func([]regs.Change) error {
	t := newTable()
	return func(changes []regs.Change) error {
		t.rows = nil
		for _, c := range changes {
			switch clock := c.Time.Format("15:04:05.000"); {
			case asJSON:
				if err := printJSONLine(w, c); err != nil {
					return err
				}
			case c.Previous == nil:
				t.row(clock, " ", c.Name, c.Text(), c.Describe())
			default:
				t.row(clock, painted{yellow, "*"}, c.Name, painted{yellow, c.Text()}, c.Describe())
			}
		}
		return t.print(w)
	}
}
