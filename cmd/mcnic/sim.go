package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/progress"
	"example.com/mcnic/sim/verilator"
)

func init() { register(newSimCommand) }

// simulatedCard describes a running simulator.
type simulatedCard struct {
	Device string `json:"device"`
	Width  int    `json:"width"`
	Wire   string `json:"wire,omitempty"`
	Netdev string `json:"netdev,omitempty"`
}

func newSimCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim --socket PATH",
		Short: "Run a simulated card",
		Long: `Run the RTL as a simulated card until interrupted. Other commands reach it with
--device sim:PATH; the socket appears once the card is ready.

--wire and --netdev create TAP devices and bring them up, which needs root or a
network namespace of your own. The first run at each width builds the simulator.`,
		Example: `  mcnic sim --socket /tmp/card.sock
  sudo mcnic sim --socket /tmp/card.sock --wire cable0 --netdev mc0`,
		Args: cobra.NoArgs,
	}
	config := addSimulatorFlags(cmd)
	cmd.Flags().StringVar(&config.Socket, "socket", "", "`PATH` of the socket for the card's registers")
	cmd.Flags().StringVar(&config.Wire, "wire", "", "create the `TAP` device that is the cable")
	cmd.Flags().StringVar(&config.Netdev, "netdev", "", "create the `TAP` device that is the NIC's kernel interface")
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if config.Socket == "" {
			return usagef("--socket is missing; give a path such as /tmp/card.sock")
		}
		if err := checkSimulatorFlags(config); err != nil {
			return err
		}
		outliveReader()
		building := &buildProgress{terminal: cmd.ErrOrStderr()}
		config.Progress = building
		simulator, err := verilator.Start(cmd.Context(), *config)
		building.stop()
		if err != nil {
			return err
		}
		card := simulatedCard{"sim:" + config.Socket, config.DataWidth, config.Wire, config.Netdev}
		if err := card.print(cmd.OutOrStdout(), *asJSON); err != nil {
			return errors.Join(err, simulator.Close())
		}
		select {
		case <-cmd.Context().Done():
		case <-simulator.Done():
		}
		return simulator.Close()
	}
	return cmd
}

func (c simulatedCard) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return printJSON(w, c)
	}
	t := newTable()
	t.row("device", c.Device)
	t.row("width", fmt.Sprint(c.Width, " bits"))
	t.row("wire", cmp.Or(c.Wire, "none"))
	t.row("netdev", cmp.Or(c.Netdev, "none"))
	return t.print(w)
}

// addSimulatorFlags gives cmd --width and --trace.
func addSimulatorFlags(cmd *cobra.Command) *verilator.Config {
	config := &verilator.Config{}
	cmd.Flags().IntVar(&config.DataWidth, "width", 64, "width of the core's streams in `BITS`: 8, 16, 32, 64, 128, 256 or 512")
	cmd.Flags().StringVar(&config.Trace, "trace", "", "write FST waveforms to `FILE`, for GTKWave or Surfer")
	return config
}

func checkSimulatorFlags(config *verilator.Config) error {
	switch {
	case config.DataWidth == 0: // the library would take it for the default
		return usagef("--width 0: use a power of two from 8 to 512")
	case config.Trace == "-":
		return usagef("--trace needs a file: FST cannot be streamed")
	}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	return nil
}

// buildProgress shows each step of a simulator's build as a progress line.
type buildProgress struct {
	terminal io.Writer
	line     *progress.Line
}

func (b *buildProgress) Write(step []byte) (int, error) {
	b.show(strings.TrimSpace(string(step)))
	return len(step), nil
}

func (b *buildProgress) show(label string) {
	b.stop()
	b.line = progress.Start(b.terminal, label)
}

func (b *buildProgress) stop() {
	if b.line != nil {
		b.line.Stop()
	}
}
