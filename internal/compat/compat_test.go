package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyAdditionsCanBeRecorded(t *testing.T) {
	const before = "a\nb\n"
	for _, test := range []struct {
		name, facts  string
		record       bool
		refusal, now string
	}{
		{"same", "b a a", false, "", before},
		{"added", "a b c", false, "make record", before},
		{"added and recorded", "c a b", true, "", "a\nb\nc\n"},
		{"removed", "a", false, "- b", before},
		{"removed and recorded", "a", true, "- b", before},
		{"changed and recorded", "a c", true, "- b\n+ c", before},
		{"blind", "", true, "found nothing", before},
	} {
		path := filepath.Join(t.TempDir(), "record.txt")
		if err := os.WriteFile(path, []byte(before), 0o644); err != nil {
			t.Fatal(err)
		}
		err := compare(path, strings.Fields(test.facts), test.record)
		if (err == nil) != (test.refusal == "") || err != nil && !strings.Contains(err.Error(), test.refusal) {
			t.Errorf("%s: got %v, want %q", test.name, err, test.refusal)
		}
		if now := string(must(os.ReadFile(path))(t)); now != test.now {
			t.Errorf("%s: the record is %q, want %q", test.name, now, test.now)
		}
	}
	if compare(filepath.Join(t.TempDir(), "lost.txt"), Facts{"a"}, false) == nil {
		t.Error("a missing record passes")
	}
}

// In these cases ' stands for the quote of a field's tag.
func TestWhichChangesBreak(t *testing.T) {
	api := func(facts *Facts, object types.Object) { addObject(facts, "T", object) }
	json := func(facts *Facts, object types.Object) { facts.AddJSON("T", object.Type()) }
	for _, test := range []struct {
		describe      func(*Facts, types.Object)
		before, after string
		breaks        bool
	}{
		{api, "func T(a int, f func(x int)) {}", "func T(b int, g func(y int)) {}", false},
		{api, "func T(a int) {}", "func T(a ...int) {}", true},
		{api, "const T = 1", "const T = 2", true},
		{api, "type T struct{ A int }", "type T struct{ A, B int }", false},
		{api, "type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{api, "type T struct{ u }; type u struct{ A int }", "type T struct{ u }; type u struct{}", true},
		{api, "type T interface{ A() }", "type T interface{ A(); B() }", true},
		{api, "type T int; func (T) A() {}", "type T int; func (*T) A() {}", true},
		{json, "type T struct{ A int8 'json:\"a\"' }", "type T struct{ u }; type u struct{ B int64 'json:\"a\"' }", false},
		{json, "type T struct{ A int 'json:\"a\"' }", "type T struct{ A int 'json:\"b\"' }", true},
		{json, "type T struct{ A int }", "type T struct{ A int 'json:\",omitzero\"' }", true},
		{json, "type T struct{ A int }", "type T struct{ A *int }", true},
		{json, "type T []map[string]int", "type T []map[string]string", true},
		{json, "type T int", "type T int; func (T) MarshalText() ([]byte, error) { return nil, nil }", true},
		{json, "type T struct{ A *T }", "type T struct{ A *T; B int }", false},
	} {
		var before, after Facts
		test.describe(&before, declare(t, test.before))
		test.describe(&after, declare(t, test.after))
		if gone := without(before, sortedSet(after)); (len(gone) > 0) != test.breaks {
			t.Errorf("%s\nbecomes %s\nand loses %q; want a break: %v", test.before, test.after, gone, test.breaks)
		}
	}
}

func declare(t *testing.T, source string) types.Object {
	files := token.NewFileSet()
	file := must(parser.ParseFile(files, "", "package p; "+strings.ReplaceAll(source, "'", "`"), 0))(t)
	return must(new(types.Config).Check("p", files, []*ast.File{file}, nil))(t).Scope().Lookup("T")
}
