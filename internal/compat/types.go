package compat

import (
	"cmp"
	"go/constant"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// Load type-checks packages of this module.
func Load(t testing.TB, patterns ...string) []*packages.Package {
	t.Helper()
	const mode = packages.NeedName | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo
	loaded, err := packages.Load(&packages.Config{Context: t.Context(), Mode: mode, Dir: moduleRoot(t)}, patterns...)
	if err != nil {
		t.Fatal(err)
	}
	if packages.PrintErrors(loaded) > 0 {
		t.Fatalf("%v do not compile", patterns)
	}
	return loaded
}

// TypeName spells a type as its users do.
func TypeName(typ types.Type) string { return types.TypeString(typ, (*types.Package).Name) }

// AddWords adds the values of a package's exported string constants, which are
// the fixed words of its JSON.
func (f *Facts) AddWords(subject string, pkg *packages.Package) {
	scope := pkg.Types.Scope()
	for _, name := range scope.Names() {
		if word, ok := scope.Lookup(name).(*types.Const); ok && word.Exported() && word.Val().Kind() == constant.String {
			f.Addf("%s %s", subject, word.Val().ExactString())
		}
	}
}

// AddJSON adds the path and kind of each value in the JSON encoding of a type.
// Go's own names play no part, so they are free to change.
func (f *Facts) AddJSON(subject string, typ types.Type) { f.addValue(subject+" $", typ, "", nil) }

func (f *Facts) addValue(path string, typ types.Type, remark string, enclosing []types.Type) {
	say := func(kind string) { f.Addf("%s: %s%s", path, kind, remark) }
	switch {
	case slices.Contains(enclosing, typ):
		say("the same as around it")
		return
	case TypeName(typ) == "time.Time":
		say("time")
		return
	case hasMethod(typ, "MarshalJSON"):
		say("JSON of its own")
		return
	case hasMethod(typ, "MarshalText"):
		say("string")
		return
	}
	enclosing = append(enclosing, typ)
	switch typ := typ.Underlying().(type) {
	case *types.Pointer:
		f.addValue(path, typ.Elem(), cmp.Or(remark, " or null"), enclosing)
	case *types.Basic:
		say(basicKind(typ))
	case *types.Struct:
		say("object")
		f.addFields(path, typ, "", enclosing)
	case *types.Map:
		say("object")
		f.addValue(path+".*", typ.Elem(), "", enclosing)
	case *types.Array:
		say("array")
		f.addValue(path+"[]", typ.Elem(), "", enclosing)
	case *types.Slice:
		if types.Identical(typ.Elem(), types.Typ[types.Byte]) {
			say("base64")
			return
		}
		say("array")
		f.addValue(path+"[]", typ.Elem(), "", enclosing)
	default:
		say("any")
	}
}

func (f *Facts) addFields(path string, object *types.Struct, remark string, enclosing []types.Type) {
	const optional = ", may be absent"
	for i := range object.NumFields() {
		field := object.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(object.Tag(i)).Get("json"), ",")
		inner, remark := field.Type(), remark
		pointer, isPointer := inner.(*types.Pointer)
		if isPointer {
			inner = pointer.Elem()
		}
		embedded, isStruct := inner.Underlying().(*types.Struct)
		flattened := isStruct && field.Embedded() && name == ""
		if strings.Contains(options, "omit") || flattened && isPointer {
			remark = optional
		}
		if strings.Contains(options, "string") {
			remark += ", quoted"
		}
		if flattened {
			f.addFields(path, embedded, remark, enclosing)
		} else if field.Exported() && name != "-" {
			f.addValue(path+"."+cmp.Or(name, field.Name()), field.Type(), remark, enclosing)
		}
	}
}

func basicKind(typ *types.Basic) string {
	switch info := typ.Info(); {
	case info&types.IsBoolean != 0:
		return "boolean"
	case info&types.IsInteger != 0:
		return "integer"
	case info&types.IsFloat != 0:
		return "number"
	}
	return "string"
}

func hasMethod(typ types.Type, name string) bool {
	_, isPointer := typ.(*types.Pointer)
	return !isPointer && types.NewMethodSet(typ).Lookup(nil, name) != nil
}
