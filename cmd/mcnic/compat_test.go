package main

import (
	"go/ast"
	"go/types"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/tools/go/types/typeutil"

	"example.com/mcnic/internal/compat"
)

// jsonResults names the type that each command prints for --json.
var jsonResults = map[string]string{
	"mcnic cam dump":   "cam.Dump",
	"mcnic cam lookup": "cam.Answer",
	"mcnic cam verify": "cam.Report",
	"mcnic demo":       "main.demoReport",
	"mcnic devices":    "[]device.Card",
	"mcnic doctor":     "diagnose.Checkup",
	"mcnic groups":     "[]control.Group",
	"mcnic join":       "control.JoinResult",
	"mcnic leave":      "control.JoinResult",
	"mcnic listeners":  "[]control.Listener",
	"mcnic map":        "[]main.addressMapping",
	"mcnic recv":       "main.recvResult",
	"mcnic regs dump":  "[]regs.Reading",
	"mcnic regs list":  "[]regs.Description",
	"mcnic regs read":  "[]regs.Reading",
	"mcnic regs watch": "regs.Change",
	"mcnic regs write": "[]regs.Reading",
	"mcnic replay":     "replay.Report",
	"mcnic send":       "the struct in send.go",
	"mcnic sim":        "main.simulatedCard",
	"mcnic stats":      "stats.Stats",
	"mcnic status":     "control.Status",
	"mcnic top":        "top.Rates",
	"mcnic version":    "main.build",
	"mcnic why":        "diagnose.Explanation",
}

func commandsFrom(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		all = append(all, commandsFrom(child)...)
	}
	return all
}

func TestPromisedCommandsAndFlags(t *testing.T) {
	t.Setenv("MCNIC_CONTROL", "")
	var facts compat.Facts
	for _, cmd := range commandsFrom(newRootCommand()) {
		for _, alias := range cmd.Aliases {
			facts.Addf("%s: is also %s", cmd.CommandPath(), alias)
		}
		add := func(flag *pflag.Flag) {
			facts.Addf("%s --%s: %s, default %q", cmd.CommandPath(), flag.Name, flag.Value.Type(), flag.DefValue)
			if flag.Shorthand != "" {
				facts.Addf("%s --%s: is also -%s", cmd.CommandPath(), flag.Name, flag.Shorthand)
			}
		}
		cmd.LocalFlags().VisitAll(add)
		cmd.InheritedFlags().VisitAll(add)
		facts.Addf("%s: is a command", cmd.CommandPath())
	}
	compat.Check(t, "commands", facts)
}

func TestPromisedJSON(t *testing.T) {
	printed := printedTypes(t)
	var facts compat.Facts
	for _, cmd := range commandsFrom(newRootCommand()) {
		if cmd.Flag("json") == nil || cmd.HasSubCommands() {
			continue
		}
		if typ, ok := printed[jsonResults[cmd.CommandPath()]]; ok {
			facts.AddJSON(cmd.CommandPath(), typ)
		} else {
			t.Errorf("jsonResults must give %q one of %q", cmd.CommandPath(), slices.Sorted(maps.Keys(printed)))
		}
	}
	for name := range printed {
		if !slices.Contains(slices.Collect(maps.Values(jsonResults)), name) {
			t.Errorf("%s is printed as JSON, but jsonResults gives it to no command", name)
		}
	}
	// The levels and causes of a finding, and the kinds of a table's problem.
	for _, pkg := range compat.Load(t, "./internal/diagnose", "./internal/cam") {
		facts.AddWords("word", pkg)
	}
	if !t.Failed() {
		compat.Check(t, "json", facts)
	}
}

// printedTypes finds what this package hands to the functions that print JSON.
func printedTypes(t *testing.T) map[string]types.Type {
	pkg := compat.Load(t, "./cmd/mcnic")[0]
	printed := map[string]types.Type{}
	for _, file := range pkg.Syntax {
		for node := range ast.Preorder(file) {
			typ := printedBy(node, pkg.TypesInfo)
			if typ == nil {
				continue
			}
			name := compat.TypeName(typ)
			if strings.HasPrefix(name, "struct") {
				name = "the struct in " + filepath.Base(pkg.Fset.File(file.Pos()).Name())
			}
			printed[name] = typ
		}
	}
	return printed
}

func printedBy(node ast.Node, info *types.Info) types.Type {
	call, ok := node.(*ast.CallExpr)
	if !ok {
		return nil
	}
	callee := typeutil.StaticCallee(info, call)
	if callee == nil {
		return nil
	}
	if callee.Name() == "printListing" {
		return types.NewSlice(info.TypeOf(call.Args[2]).(*types.Named).TypeArgs().At(1))
	}
	position, printsJSON := map[string]int{"printJSON": 1, "printJSONLine": 1, "printResult": 2}[callee.Name()]
	if !printsJSON {
		return nil
	}
	result := info.TypeOf(call.Args[position])
	if pointer, ok := result.(*types.Pointer); ok {
		return pointer.Elem()
	}
	if types.IsInterface(result) { // one of them, handing on to another
		return nil
	}
	return result
}
