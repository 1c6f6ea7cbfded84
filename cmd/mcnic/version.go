package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/control"
	"example.com/mcnic/regmap"
)

func init() { register(newVersionCommand) }

// release, if the linker sets it, replaces the version that Go derives from git.
var release string

// build describes this program.
type build struct {
	Version string `json:"version"`
	// Commit is known only for a build in a git checkout.
	Commit          string `json:"commit,omitempty"`
	Go              string `json:"go"`
	Platform        string `json:"platform"`
	RegisterMap     string `json:"register_map"`
	ControlProtocol int    `json:"control_protocol"`
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Show the build, and the version of the register map",
		Long: `Show this program's version, and those of the register map and the control
protocol that it speaks. It drives any core whose map has the same major version.`,
		Example: "  mcnic version --json",
		Args:    cobra.NoArgs,
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		b := thisBuild()
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), b)
		}
		t := newTable()
		t.row("mcnic", b.Version)
		t.row("commit", cmp.Or(b.Commit, "unknown"))
		t.row("built with", b.Go+" for "+b.Platform)
		t.row("register map", b.RegisterMap)
		t.row("control protocol", fmt.Sprint(b.ControlProtocol))
		return t.print(cmd.OutOrStdout())
	}
	return cmd
}

func thisBuild() build {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	return describeBuild(release, info)
}

func describeBuild(release string, info *debug.BuildInfo) build {
	b := build{
		Version:         cmp.Or(release, info.Main.Version),
		Go:              runtime.Version(),
		Platform:        runtime.GOOS + "/" + runtime.GOARCH,
		RegisterMap:     fmt.Sprintf("%d.%d", regmap.MajorVersion, regmap.MinorVersion),
		ControlProtocol: control.Version,
	}
	if b.Version == "" || b.Version == "(devel)" {
		b.Version = "v0.0.0-unknown"
	}
	for _, setting := range info.Settings {
		if setting.Key == "vcs.revision" {
			b.Commit = setting.Value
		}
	}
	return b
}
