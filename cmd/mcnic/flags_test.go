package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestJoinFlags(t *testing.T) {
	withCommand(t, func() *cobra.Command {
		cmd := &cobra.Command{Use: "parse"}
		flags := addJoinFlags(cmd).withTag(cmd)
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			parsed, err := flags.parse(cmd, args)
			fmt.Fprint(cmd.OutOrStdout(), parsed)
			return err
		}
		return cmd
	})
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{"good": "239.2.2.2:5004\n239.3.3.3 vlan 3\n", "bad": "239.2.2.2\n10.0.0.1\n"} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]result{
		"239.1.1.1 --vlan 100 --tag 7 --exclude 10.0.0.2,10.0.0.1": {0, "[239.1.1.1 vlan 100 tag 7 exclude 10.0.0.1 exclude 10.0.0.2]", ""},
		"239.1.1.1 --joins good --vlan 9":                          {0, "[239.1.1.1 vlan 9 239.2.2.2 vlan 9 239.3.3.3 vlan 3]", "note: good, line 1: the port"},
		"--joins -":                                                {0, "[]", ""},
		"239.1.1.1 --vlan 5000":                                    {2, "[]", `--vlan: VLAN "5000"`},
		"232.1.1.1":                                                {2, "[]", "SOURCE@232.1.1.1"},
		"239.1.1.1 --joins bad":                                    {1, "[]", "bad, line 2: 10.0.0.1"},
		"--joins missing":                                          {1, "[]", "missing: no such file"},
	} {
		got := run(t, strings.Fields("parse "+line)...)
		if got.status != want.status || got.stdout != want.stdout || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestControlFlagComesBeforeTheEnvironment(t *testing.T) {
	for _, test := range []struct{ environment, flags, want string }{
		{"", "", "/run/mcnic/control.sock"},
		{"/a", "", "/a"},
		{"/a", "--control /b", "/b"},
	} {
		t.Setenv("MCNIC_CONTROL", test.environment)
		cmd := &cobra.Command{}
		path := addControlFlag(cmd)
		if err := cmd.ParseFlags(strings.Fields(test.flags)); err != nil || *path != test.want {
			t.Errorf("%+v: got %q, %v", test, *path, err)
		}
	}
}
