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

	"example.com/mcnic/internal/compat"
)

// jsonResults names the type that each command prints for --json.
var jsonResults = map[string]string{
	"mcnic demo":      "main.demoReport",
	"mcnic devices":   "[]device.Card",
	"mcnic groups":    "[]control.Group",
	"mcnic join":      "control.JoinResult",
	"mcnic leave":     "control.JoinResult",
	"mcnic listeners": "[]control.Listener",
	"mcnic map":       "[]main.addressMapping",
	"mcnic recv":      "main.recvResult",
	"mcnic replay":    "replay.Report",
	"mcnic send":      "the struct in send.go",
	"mcnic sim":       "main.simulatedCard",
	"mcnic status":    "control.Status",
	"mcnic version":   "main.build",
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
	if !t.Failed() {
		compat.Check(t, "json", facts)
	}
}

// printedTypes finds what this package hands to printJSON and printListing.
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
	switch function, _ := call.Fun.(*ast.Ident); function.String() {
	case "printJSON":
		if pointer, ok := info.TypeOf(call.Args[1]).(*types.Pointer); ok {
			return pointer.Elem()
		}
		return info.TypeOf(call.Args[1])
	case "printListing":
		return types.NewSlice(info.Instances[function].TypeArgs.At(1))
	}
	return nil
}
