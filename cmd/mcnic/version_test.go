package main

import (
	"encoding/json"
	"fmt"
	"runtime/debug"
	"strings"
	"testing"

	"example.com/mcnic/regmap"
)

func TestVersionOfEachKindOfBuild(t *testing.T) {
	checkout := []debug.BuildSetting{{Key: "vcs", Value: "git"}, {Key: "vcs.revision", Value: "0123abcd"}}
	for _, test := range []struct {
		kind, release, module string
		settings              []debug.BuildSetting
		version, commit       string
	}{
		{"go install in a clone", "", "v1.2.0+dirty", checkout, "v1.2.0+dirty", "0123abcd"},
		{"go install of a module", "", "v1.2.0", nil, "v1.2.0", ""},
		{"make package VERSION=", "v2.0.0", "v1.2.0", checkout, "v2.0.0", "0123abcd"},
		{"sources without git", "", "(devel)", nil, "v0.0.0-unknown", ""},
		{"no build information", "", "", nil, "v0.0.0-unknown", ""},
	} {
		got := describeBuild(test.release, &debug.BuildInfo{Main: debug.Module{Version: test.module}, Settings: test.settings})
		if got.Version != test.version || got.Commit != test.commit {
			t.Errorf("%s: version %q of commit %q, want %q of %q", test.kind, got.Version, got.Commit, test.version, test.commit)
		}
	}
}

func TestVersionNamesTheRegisterMap(t *testing.T) {
	want := fmt.Sprint(regmap.MajorVersion, ".", regmap.MinorVersion)
	var got build
	if err := json.Unmarshal([]byte(run(t, "version", "--json").stdout), &got); err != nil || got.RegisterMap != want {
		t.Errorf("register map %q (%v), want %q", got.RegisterMap, err, want)
	}
	if text := run(t, "version").stdout; !strings.Contains(strings.Join(strings.Fields(text), " "), "register map "+want) {
		t.Errorf("no register map %s in:\n%s", want, text)
	}
}
