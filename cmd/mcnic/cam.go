package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
)

func init() { register(newCAMCommand) }

func newCAMCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cam",
		Short: "Read, query and verify the tables in the hardware",
		Long:  "Look at the tables as the hardware holds them. It is safe beside a daemon, and needs none.",
		Example: `  mcnic cam dump --device pci:01:00.0
  mcnic cam verify`,
	}
	cmd.AddCommand(newCAMDumpCommand(), newCAMLookupCommand(), newCAMVerifyCommand())
	return cmd
}

// withCard calls work with a site whose card is usable.
func withCard(cmd *cobra.Command, f siteFlags, open site.Opener, work func(*site.Site) error) error {
	return f.with(cmd, open, func(s *site.Site) error {
		if s.CardErr != nil {
			return s.CardErr
		}
		return work(s)
	})
}

func newCAMDumpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dump",
		Short: "Read the tables back, with the load of each way",
		Example: `  mcnic cam dump
  mcnic cam dump --device sim:/tmp/card.sock --json`,
		Args: cobra.NoArgs,
	}
	f := addSiteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withCard(cmd, f, site.OpenCard, func(s *site.Site) error {
			dump, err := cam.Read(s.Card)
			if err != nil {
				return err
			}
			if dump.Changing {
				notef(cmd, "the tables were being changed: an entry that moved may be missing or shown twice")
			}
			return printResult(cmd, f, dump, func(w io.Writer) error { return printDump(w, dump) })
		})
	}
	return cmd
}

func printDump(w io.Writer, d *cam.Dump) error {
	groups, sources, macs := newTable("GROUP", "VLAN", "SLOT", "IN", "HANDLE", "MODE", "SOURCES", "TAG", "PACKETS", "BYTES"),
		newTable("SOURCE", "OF GROUP", "VLAN", "SLOT", "IN", "HANDLE"), newTable("MAC", "SLOT")
	for _, g := range d.Groups {
		var packets, bytes any = "-", "-"
		if d.Counted {
			packets, bytes = g.Packets, g.Bytes
		}
		groups.row(g.Group, g.VLAN, g.Slot, cam.WayName(g.Way), g.Handle, g.Mode, len(g.Sources), g.Tag, packets, bytes)
	}
	for _, s := range d.Sources {
		var group any = s.Group
		if !s.Group.IsValid() {
			group = painted{red, "none"}
		}
		sources.row(s.Source, group, s.VLAN, s.Slot, cam.WayName(s.Way), s.Handle)
	}
	for _, m := range d.MACs {
		macs.row(m.MAC, m.Slot)
	}
	for _, t := range []*table{groups, sources, macs} {
		if len(t.rows) > 1 {
			if err := t.print(w); err != nil {
				return err
			}
			fmt.Fprintln(w)
		}
	}
	return loadTable(d).print(w)
}

func loadTable(d *cam.Dump) *table {
	share := func(l control.Load) any { return fmt.Sprintf("%d/%d", l.Used, l.Slots) }
	parts := func(name string, l cam.TableLoad) []any {
		cells := []any{name, share(l.Load)}
		for _, way := range append(l.Ways[:], l.Stash) {
			cells = append(cells, share(way))
		}
		return cells
	}
	t := newTable("TABLE", "LOAD", "WAY 0", "WAY 1", "WAY 2", "WAY 3", "STASH")
	t.row(parts("group", d.Load.Groups)...)
	t.row(parts("source", d.Load.Sources)...)
	t.row("mac", share(d.Load.MACs))
	t.row("overflow", share(d.Load.Overflow))
	return t
}

func newCAMLookupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lookup [SOURCE@]GROUP",
		Short: "Ask the hardware's own lookup about a feed",
		Long: `Send a key through the pipeline that frames take, and show what it finds and the
rule that decides. With no source the key has the unspecified one. Only the PROBE
registers are written, which the daemon does not use.`,
		Example: `  mcnic cam lookup 239.1.1.1
  mcnic cam lookup 10.0.0.5@232.1.1.1 --vlan 100 --device pci:01:00.0`,
	}
	parseFeed, f := addFeedFlag(cmd), addSiteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		feed, err := parseFeed(args)
		if err != nil {
			return err
		}
		return withCard(cmd, f, site.OpenCard, func(s *site.Site) error {
			answer, err := cam.Lookup(s.Card, s.Device.Bus, feed)
			if err != nil {
				return err
			}
			return printResult(cmd, f, answer, answerTable(answer).print)
		})
	}
	return cmd
}

func answerTable(a cam.Answer) *table {
	t := newTable()
	t.row("key", a.Feed)
	if a.Found {
		t.row("group", fmt.Sprintf("found: handle %d, %s, tag %d", a.Handle, a.Mode, a.Tag))
		t.row("source", map[bool]string{true: "listed", false: "not listed"}[a.Listed])
	} else {
		t.row("group", "not found")
		t.row("overflow", map[bool]string{true: "bit set", false: "bit clear"}[a.Overflow])
	}
	if a.Tables != a.Verdict {
		t.row("tables", "alone, "+a.Tables.String())
	}
	t.row("verdict", painted{map[bool]colour{true: green, false: red}[a.Verdict.Passes], a.Verdict.String()})
	return t
}

func newCAMVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Find faulty entries, and differences from the daemon's table",
		Long: `Find misplaced, duplicate, orphaned and malformed entries, and with a daemon what
is missing, unwanted or different. A change under way is not taken for a problem:
only what lasts through several readings counts. The exit status is 1 if any does.`,
		Example: `  mcnic cam verify
  mcnic cam verify --device pci:01:00.0 --json`,
		Args: cobra.NoArgs,
	}
	f := addSiteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withCard(cmd, f, site.Open, func(s *site.Site) error {
			report, err := cam.Verify(cmd.Context(), s)
			if err != nil {
				return err
			}
			if s.Status == nil && s.Owner != nil {
				notef(cmd, "not compared with the card's owner, %v: %v", s.Owner, s.DaemonErr)
			}
			t := newTable()
			for _, p := range report.Problems {
				t.row(painted{red, p.String()})
			}
			if len(report.Problems) == 0 {
				t.row(report.Summary())
			}
			if err := printResult(cmd, f, report, t.print); err != nil || len(report.Problems) == 0 {
				return err
			}
			return exitStatus(exitFailed)
		})
	}
	return cmd
}
