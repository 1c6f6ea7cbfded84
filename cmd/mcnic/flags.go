package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/joins"
)

// addJSONFlag gives cmd the --json flag.
func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print the result as JSON")
}

// addControlFlag gives cmd the --control flag. Its value is the socket to use,
// also when the flag is not given.
func addControlFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("control", control.DefaultPath(),
		"`PATH` of the daemon's control socket; $MCNIC_CONTROL sets the default")
}

// addDeviceFlag gives cmd the --device flag, whose value is empty when it is not
// given, and --log-registers, for which see logging.
func addDeviceFlag(cmd *cobra.Command) *string {
	cmd.Flags().Bool("log-registers", false, "log each register access by name, to standard error")
	return cmd.Flags().String("device", "",
		"the card, `DEV`: sim:SOCKET, pci:BDF[,bar=N], mqnic:N, uio:N or mem:0xADDR[,size=N]; each takes ,port=N")
}

// joinSyntaxHelp describes joins, for the help of commands that take them.
const joinSyntaxHelp = `A join is [SOURCE@]GROUP[/LEN] or a multicast MAC, with the options "vlan N",
"tag N" and "exclude SOURCE". The flags of the same names apply to every join;
a join's own vlan or tag comes first. A joins file has one join a line, and
comments that start with #. One bad join rejects the whole request.`

// joinFlags holds the flags that go with joins.
type joinFlags struct {
	vlan, tag string
	exclude   []string
	files     []string
}

// addJoinFlags gives cmd --vlan, --exclude and --joins.
func addJoinFlags(cmd *cobra.Command) *joinFlags {
	f := &joinFlags{}
	cmd.Flags().StringVar(&f.vlan, "vlan", "", "VLAN `N` of the joins, 0 (untagged) to 4094")
	cmd.Flags().StringSliceVar(&f.exclude, "exclude", nil, "take every source but this `SOURCE` (may repeat)")
	cmd.Flags().StringArrayVar(&f.files, "joins", nil, "read joins from `FILE`, one a line; - is standard input (may repeat)")
	return f
}

// withTag adds --tag, for a command whose joins may have one.
func (f *joinFlags) withTag(cmd *cobra.Command) *joinFlags {
	cmd.Flags().StringVar(&f.tag, "tag", "", "tag `N` that the groups' frames carry, 0 to 255")
	return f
}

// parse returns the distinct joins in args and in the files, and prints the
// notes on them. The result may be empty.
func (f *joinFlags) parse(cmd *cobra.Command, args []string) ([]joins.Join, error) {
	var request joins.Request
	for _, option := range f.options(cmd) {
		if err := request.SetDefault(option[0], option[1]); err != nil {
			return nil, usagef("--%s: %w", option[0], err)
		}
	}
	if err := request.AddArgs(args); err != nil {
		return nil, usageError{err}
	}
	stdin := cmd.InOrStdin()
	list, err := interruptibly(cmd.Context(), func() ([]joins.Join, error) { return f.addFiles(&request, stdin) })
	if err != nil {
		return nil, err
	}
	for _, note := range request.Notes() {
		notef(cmd, "%s", note)
	}
	return list, nil
}

func (f *joinFlags) addFiles(request *joins.Request, stdin io.Reader) (_ []joins.Join, err error) {
	for _, path := range f.files {
		if path == "-" {
			err = request.AddReader("standard input", stdin)
		} else {
			err = request.AddFile(path)
		}
		if err != nil {
			return nil, fmt.Errorf("joins file: %w", err)
		}
	}
	return request.Joins(), nil
}

// options lists the option flags that were given, as names and values.
func (f *joinFlags) options(cmd *cobra.Command) [][2]string {
	var options [][2]string
	if cmd.Flags().Changed("vlan") {
		options = append(options, [2]string{"vlan", f.vlan})
	}
	if cmd.Flags().Changed("tag") {
		options = append(options, [2]string{"tag", f.tag})
	}
	for _, source := range f.exclude {
		options = append(options, [2]string{"exclude", source})
	}
	return options
}

// parseVLANFlag reads the value of a --vlan that goes with no join.
func parseVLANFlag(text string) (uint16, error) {
	vlan, err := joins.ParseVLAN(strings.TrimSpace(text))
	if err != nil {
		return 0, usagef("--vlan: %w", err)
	}
	return vlan, nil
}
