package main

import (
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/replay"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func init() { register(newReplayCommand) }

// replayFlags holds the flags of "mcnic replay".
type replayFlags struct {
	card   *verilator.Config
	joins  *joinFlags
	join   []string
	output string
	strict bool
	asJSON *bool
}

func newReplayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay FILE",
		Short: "Send a capture through the simulated core",
		Long: `Send a capture through the simulated core back to back, and show from the core's
counters what passed, what was dropped, and why. FILE is pcap or pcapng, gzipped
or not; - is standard input. The first run at each width builds the simulator.

` + joinSyntaxHelp,
		Example: `  mcnic replay feed.pcap --join 239.1.1.1 --join 10.0.0.5@232.1.1.1 -w passed.pcap
  mcnic replay feed.pcapng.gz --joins feeds.txt --width 512 --json`,
		Args: cobra.ExactArgs(1),
	}
	f := &replayFlags{card: addSimulatorFlags(cmd), joins: addJoinFlags(cmd).withTag(cmd), asJSON: addJSONFlag(cmd)}
	cmd.Flags().StringArrayVar(&f.join, "join", nil, "a `JOIN` to pass (may repeat)")
	cmd.Flags().StringVarP(&f.output, "write", "w", "", "write the passed frames to `FILE` as pcap; - is standard output")
	cmd.Flags().BoolVar(&f.strict, "strict", false, "drop multicast frames that are not IP multicast, unless their MAC is joined")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.check(cmd, args[0]); err != nil {
			return err
		}
		outliveReader()
		report, err := f.replay(cmd, args[0])
		if err != nil {
			return err
		}
		noteImprecision(cmd, report)
		w := cmd.OutOrStdout()
		if f.output == "-" {
			w = cmd.ErrOrStderr()
		}
		if *f.asJSON {
			return printJSON(w, report)
		}
		return printReplayReport(w, report)
	}
	return cmd
}

// check refuses flags that contradict each other, or that would destroy a file.
func (f *replayFlags) check(cmd *cobra.Command, input string) error {
	if err := checkSimulatorFlags(f.card); err != nil {
		return err
	}
	if replay.LeadsTo(f.output, cmd.OutOrStdout()) {
		f.output = "-" // the report must not land in the capture
	}
	stdin := cmd.InOrStdin()
	switch {
	case input == "-" && isAnyTerminal(stdin):
		return usagef("standard input is a terminal; pipe a capture in, or name a file")
	case input == "-" && slices.Contains(f.joins.files, "-"):
		return usagef("the capture and the joins cannot both come from standard input; put one in a file")
	case f.output == "-" && isAnyTerminal(cmd.OutOrStdout()):
		return usagef("-w - would write pcap to the terminal; pipe it, or name a file")
	}
	inUse := append([]string{input}, f.joins.files...)
	if i := slices.Index(inUse, "-"); i >= 0 && stdin == os.Stdin {
		inUse[i] = "/dev/stdin"
	}
	for _, written := range []string{f.output, f.card.Trace} {
		if written == "" || written == "-" {
			continue
		}
		if slices.ContainsFunc(inUse, func(path string) bool { return replay.SameFile(path, written) }) {
			return usagef("writing %s would destroy a file that this command also uses; choose another name", written)
		}
		inUse = append(inUse, written)
	}
	return nil
}

// isAnyTerminal also counts one that understands no escape sequence.
func isAnyTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func (f *replayFlags) replay(cmd *cobra.Command, input string) (report replay.Report, err error) {
	wanted, err := f.joins.parse(cmd, f.join)
	if err != nil {
		return report, err
	}
	if len(wanted) == 0 && len(f.joins.files) > 0 {
		notef(cmd, "the joins file holds no join, so no group will pass")
	}
	filter, err := replay.NewFilter(wanted, f.strict)
	if err != nil {
		return report, err
	}
	reader, err := interruptibly(cmd.Context(), func() (*capture.Reader, error) { return capture.Open(input, cmd.InOrStdin()) })
	if err != nil {
		return report, err
	}
	defer reader.Close()
	shown := &replayProgress{buildProgress: buildProgress{terminal: cmd.ErrOrStderr()}, reader: reader}
	f.card.Progress = shown
	job := replay.Job{Card: *f.card, Filter: filter, Source: shown, Started: shown.start}
	commit := func() error { return nil }
	if f.output != "" {
		output, err := f.openOutput(cmd)
		if err != nil {
			return report, err
		}
		defer output.Discard()
		job.Sink, commit = output, output.Commit
	}
	report, err = replay.Run(cmd.Context(), job)
	shown.stop()
	if err != nil {
		return report, err
	}
	for _, warning := range reader.Warnings() {
		fmt.Fprintln(cmd.ErrOrStderr(), paint(cmd.ErrOrStderr(), yellow, "warning:"), printable(warning))
	}
	return report, commit()
}

func (f *replayFlags) openOutput(cmd *cobra.Command) (*replay.Output, error) {
	if f.output == "-" {
		return replay.NewOutput(cmd.OutOrStdout()), nil
	}
	if info, err := os.Stat(f.output); err == nil && info.Mode().Type() == os.ModeNamedPipe {
		return interruptibly(cmd.Context(), func() (*replay.Output, error) { return replay.CreateOutput(f.output) })
	}
	return replay.CreateOutput(f.output) // one that was given up on would leave its hidden file
}

// replayProgress shows the build, and then how much of the capture has been read.
type replayProgress struct {
	buildProgress
	reader *capture.Reader
}

func (p *replayProgress) start() { p.show("replaying") }

func (p *replayProgress) Next() (capture.Frame, error) {
	p.line.SetBytes(p.reader.Progress())
	return p.reader.Next()
}

func noteImprecision(cmd *cobra.Command, report replay.Report) {
	for _, note := range []struct {
		count int
		text  string
	}{
		{report.Degraded.AnySource, "the source table is full, so %d of the groups passed from every source"},
		{report.Degraded.Overflow, "the group table is full, so %d of the groups went to the overflow bitmap, which passes more than was joined"},
		{report.Degraded.MACs, "the MAC table is full, and %d of the MACs did not fit, so all multicast passed"},
		{int(report.FramesEmpty), "the capture holds no bytes for %d of its packets, which were left out"},
	} {
		if note.count > 0 {
			notef(cmd, note.text, note.count)
		}
	}
}

func printReplayReport(w io.Writer, report replay.Report) error {
	fmt.Fprintf(w, "%d frames in, %d passed, %d dropped\n", report.FramesIn, report.FramesOut, report.FramesIn-report.FramesOut)
	fmt.Fprintf(w, "%d beats of %d bits in %d cycles, %d stalled\n", report.Beats, report.Width, report.Cycles, report.StallCycles)
	if report.FramesIn == 0 {
		return nil
	}
	fmt.Fprintln(w)
	t := newTable("FRAMES", "RULE", "VERDICT", "WHY")
	for _, counter := range regmap.Counters() {
		name := painted{green, counter.String()}
		if counter.Drops() {
			name.colour = red
		}
		if count := report.Verdicts[name.text]; count > 0 {
			t.row(count, counter.Rule(), name, counter.Help())
		}
	}
	return t.print(w)
}
