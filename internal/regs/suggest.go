package regs

import (
	"fmt"
	"slices"
	"strings"

	"example.com/mcnic/regmap"
)

// fold makes the spellings of one name equal.
func fold(name string) string { return strings.ReplaceAll(strings.ToLower(name), "-", "_") }

// find returns the index of the item with a name, or an error that suggests the nearest.
func find[T any](items []T, name, kind string, nameOf func(T) string) (int, error) {
	if i := slices.IndexFunc(items, func(item T) bool { return fold(nameOf(item)) == fold(name) }); i >= 0 {
		return i, nil
	}
	var names []string
	for _, item := range items {
		names = append(names, nameOf(item))
	}
	if kind == "register" {
		names = append(names, fieldNames(Named())...)
	}
	if near := nearest(name, names); len(near) > 0 {
		return 0, fmt.Errorf("there is no %s named %q; did you mean %s?", kind, name, strings.Join(near, " or "))
	}
	return 0, fmt.Errorf("there is no %s named %q; 'mcnic regs list' has them all", kind, name)
}

// nearest returns the few names that are the least edits away, or else that contain the text.
func nearest(text string, names []string) []string {
	const most = 4
	text = fold(text)
	var near, containing []string
	least := len(text)/3 + 1
	for _, name := range names {
		last := fold(name[strings.LastIndexByte(name, '.')+1:])
		if d := distance(text, last); d < least {
			least, near = d, []string{name}
		} else if d == least {
			near = append(near, name)
		}
		if len(text) > 2 && strings.Contains(last, text) {
			containing = append(containing, name)
		}
	}
	if near == nil || least > 1 && containing != nil {
		near = containing
	}
	return near[:min(len(near), most)]
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

func fieldNames(targets []Target) (names []string) {
	for _, t := range targets {
		for _, f := range t.Fields {
			names = append(names, t.Name+"."+f.Name)
		}
	}
	return names
}

// Complete returns the names that begin with prefix, each with a tab and its
// help. Fields appear once the prefix has a whole register.
func Complete(prefix string, writable bool) (completions []string) {
	offer := func(name, help string, access regmap.Access) {
		if len(prefix) > len(name) || fold(name[:len(prefix)]) != fold(prefix) || writable && access == regmap.ReadOnly {
			return
		}
		// Shells drop what does not begin as typed.
		if rest := name[len(prefix):]; prefix != strings.ToUpper(prefix) && prefix == strings.ToLower(prefix) {
			name = prefix + strings.ToLower(rest)
		} else {
			name = prefix + rest
		}
		completions = append(completions, name+"\t"+help)
	}
	targets := Named()
	if parts := strings.Split(prefix, "."); len(parts) > 2 {
		targets, _ = Parse(parts[0] + "." + parts[1])
	}
	for _, t := range targets {
		offer(t.Name, t.Help, t.Access)
		for _, f := range t.Fields {
			if len(prefix) >= len(t.Name) {
				offer(t.Name+"."+f.Name, f.Help, t.Access)
			}
		}
	}
	for _, w := range regmap.Windows() {
		offer(w.Name+".0", w.Help, w.Access)
	}
	return completions
}
