package repo

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/mcnic/internal/testenv"
)

const (
	root   = "../.."
	module = "example.com/mcnic"
)

// A layer is a row of the table in docs/architecture.md.
type layer struct {
	folders []string // the root package is ""
	imports []string // the folders that it may import, beside its own
}

var quoted = regexp.MustCompile("`([^`]+)`")

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func readLayers(t *testing.T) (layers []layer) {
	_, table, found := strings.Cut(read(t, root+"/docs/architecture.md"), "| Folder | Holds | Imports |\n|---|---|---|\n")
	if !found {
		t.Fatal("docs/architecture.md has no table of folders")
	}
	table, _, _ = strings.Cut(table, "\n\n")
	var above []string
	for row := range strings.Lines(table) {
		cells := strings.Split(row, "|")
		l := layer{folders: foldersIn(cells[1]), imports: foldersIn(cells[3])}
		if strings.Contains(cells[3], "the above") {
			l.imports = append(l.imports, above...)
		}
		layers, above = append(layers, l), append(above, l.folders...)
	}
	return layers
}

func foldersIn(cell string) (folders []string) {
	for _, name := range quoted.FindAllStringSubmatch(cell, -1) {
		folders = append(folders, "/"+strings.TrimSuffix(name[1], "/"))
	}
	if strings.Contains(cell, "the root") {
		folders = append(folders, "")
	}
	return folders
}

func inAny(path string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool {
		return path == module+folder || folder != "" && strings.HasPrefix(path, module+folder+"/")
	})
}

// listImports returns a field of "go list" for each package. Test files do not count.
func listImports(t *testing.T, field string) map[string][]string {
	lists := map[string][]string{}
	format := `{{.ImportPath}} {{join .` + field + ` " "}}`
	for line := range strings.Lines(testenv.Run(t, "go", "list", "-C", root, "-tags", "manual", "-f", format, "./...")) {
		words := strings.Fields(line)
		lists[words[0]] = words[1:]
	}
	return lists
}

func TestImportsFollowTheArchitecture(t *testing.T) {
	layers := readLayers(t)
	for path, imports := range listImports(t, "Imports") {
		i := slices.IndexFunc(layers, func(l layer) bool { return inAny(path, l.folders) })
		if i < 0 {
			t.Errorf("%s has no row in docs/architecture.md", path)
			continue
		}
		for _, imported := range imports {
			if strings.HasPrefix(imported+"/", module+"/") && !inAny(imported, slices.Concat(layers[i].folders, layers[i].imports)) {
				t.Errorf("%s imports %s, which docs/architecture.md does not allow", path, imported)
			}
		}
	}
}

// The filter that runs is the RTL: nothing may fall back on the model.
func TestOnlyTestsUseTheOracle(t *testing.T) {
	const oracle = module + "/internal/oracle"
	dependencies := listImports(t, "Deps")
	if _, ok := dependencies[oracle]; !ok {
		t.Fatalf("there is no %s", oracle)
	}
	for _, path := range slices.Sorted(maps.Keys(dependencies)) {
		testRig := slices.Contains(dependencies[path], "testing")
		if slices.Contains(dependencies[path], oracle) && !testRig {
			t.Errorf("%s depends on the oracle", path)
		}
		if testRig && !strings.Contains(path, "/internal/") {
			t.Errorf("%s is for users, yet depends on a test rig", path)
		}
	}
}
