package main

import (
	_ "embed"
	"fmt"
	"io/fs"
	"strings"
)

//go:embed mutants.txt
var mutantList string

// mutant is one fault, and where to look for it first. mutants.txt explains the fields.
type mutant struct {
	name, file         string
	original, faulty   string
	tests, core, proof string
	harmless           string
}

// parseList reads the format of mutants.txt.
func parseList(list string) ([]mutant, error) {
	var mutants []mutant
	var section mutant
	current := &section
	for i, line := range strings.Split(list, "\n") {
		var err error
		switch mark, text, _ := strings.Cut(line, " "); {
		case line == "" || line[0] == '#':
		case strings.HasPrefix(mark, "["):
			section = mutant{file: strings.Trim(mark, "[]"), core: smallCore}
			current = &section
			err = current.setHints(text)
		case mark == "-":
			current.original = text
		case mark == "+":
			current.faulty = text
		case mark == "=":
			current.harmless = text
		default:
			mutants = append(mutants, section)
			current = &mutants[len(mutants)-1]
			current.name = strings.TrimSuffix(strings.TrimPrefix(section.file, "mcnic_"), ".sv") + "/" + mark
			err = current.setHints(text)
		}
		if err == nil && section.original+section.faulty+section.harmless != "" {
			err = fmt.Errorf("%q needs a mutant's name on a line above it", line)
		}
		if err != nil {
			return nil, fmt.Errorf("mutants.txt:%d: %w", i+1, err)
		}
	}
	return mutants, nil
}

func (m *mutant) setHints(text string) error {
	fields := map[string]*string{"tests": &m.tests, "core": &m.core, "proof": &m.proof}
	for hint := range strings.FieldsSeq(text) {
		key, value, _ := strings.Cut(hint, "=")
		if fields[key] == nil {
			return fmt.Errorf("unknown hint %q: use tests=, core= or proof=", hint)
		}
		*fields[key] = value
	}
	return nil
}

// apply returns the mutant's file, from sources that hold rtl/, with the fault in it.
func (m mutant) apply(sources fs.FS) (string, error) {
	text, err := fs.ReadFile(sources, "rtl/"+m.file)
	if err != nil {
		return "", fmt.Errorf("%s: %w", m.name, err)
	}
	if m.original == "" || m.faulty == "" || m.original == m.faulty {
		return "", fmt.Errorf("%s needs a - line and a different + line", m.name)
	}
	if count := strings.Count(string(text), m.original); count != 1 {
		return "", fmt.Errorf("%s: %q occurs %d times in %s, not once; bring internal/mutate/mutants.txt up to date",
			m.name, m.original, count, m.file)
	}
	return strings.Replace(string(text), m.original, m.faulty, 1), nil
}

// checks lists what may catch the mutant, the likeliest and cheapest first.
func (m mutant) checks() []check {
	var checks []check
	if m.tests != "" {
		checks = append(checks, check{tests: cosimTests, only: "(" + m.tests + ")/^" + m.core + "$"})
	}
	if m.proof != "" {
		checks = append(checks, check{only: m.proof})
	}
	if m.harmless != "" {
		return checks
	}
	onItsCore := check{tests: cosimTests, only: "/^" + m.core + "$"}
	return append(checks, onItsCore, check{tests: cosimTests}, check{tests: driverTests}, check{})
}
