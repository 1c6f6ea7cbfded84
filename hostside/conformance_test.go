package hostside_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	testDeclaration = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz|Example)\w*)\(`)
	testMention     = regexp.MustCompile("`(?:\\w+\\.)?((?:Test|Fuzz|Example)\\w*)[^`]*`")
)

func declaredTests(t *testing.T, root string) map[string]bool {
	declared := map[string]bool{}
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, "_test.go") {
			return nil // what cannot be read declares nothing
		}
		source, err := os.ReadFile(path)
		for _, match := range testDeclaration.FindAllSubmatch(source, -1) {
			declared[string(match[1])] = true
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return declared
}

// conformanceFaults finds tests that do not exist, and rows of a table with a
// "Test" column that name none and do not say why.
func conformanceFaults(page string, declared map[string]bool) (faults []string) {
	inTestTable := false
	for line := range strings.Lines(page) {
		line = strings.TrimSpace(line)
		mentions := testMention.FindAllStringSubmatch(line, -1)
		for _, match := range mentions {
			if !declared[match[1]] {
				faults = append(faults, "no such test: "+match[1])
			}
		}
		switch {
		case !strings.HasPrefix(line, "| "):
			inTestTable = inTestTable && strings.HasPrefix(line, "|-")
		case strings.HasSuffix(line, "| Test |"):
			inTestTable = true
		case inTestTable && len(mentions) == 0 && !strings.Contains(line, "Does not apply"):
			faults = append(faults, `neither a test nor "Does not apply": `+line)
		}
	}
	return faults
}

func TestConformancePageNamesRealTests(t *testing.T) {
	page, err := os.ReadFile("../docs/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	declared := declaredTests(t, "..")
	for _, fault := range conformanceFaults(string(page), declared) {
		t.Error("docs/conformance.md:", fault)
	}
	const bad = "| Rule | Test |\n|---|---|\n| One | `TestThatIsMissing` |\n| Two | Soon |\n| Three | `TestArcJoin` |\n"
	if faults := conformanceFaults(bad, declared); len(faults) != 2 {
		t.Errorf("found %q in a page with two faults", faults)
	}
}
