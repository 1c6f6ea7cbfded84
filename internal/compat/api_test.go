package compat

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// growing names the constants whose values change when something is added.
var growing = []string{"MinorVersion", "MCNIC_MINOR_VERSION"}

func TestGoAPI(t *testing.T) {
	var facts Facts
	for _, pkg := range Load(t, publicPackages(t)...) {
		facts.Addf("%s: package %s", pkg.Name, pkg.PkgPath)
		for _, name := range pkg.Types.Scope().Names() {
			if object := pkg.Types.Scope().Lookup(name); object.Exported() {
				addObject(&facts, pkg.Name+"."+name, object)
			}
		}
	}
	Check(t, "api", facts)
}

func publicPackages(t *testing.T) (paths []string) {
	all, err := packages.Load(&packages.Config{Mode: packages.NeedName, Dir: moduleRoot(t)}, "./...")
	if err != nil {
		t.Fatal(err)
	}
	for _, pkg := range all {
		if pkg.Name != "main" && !strings.Contains(pkg.PkgPath+"/", "/internal/") {
			paths = append(paths, pkg.PkgPath)
		}
	}
	return paths
}

func addObject(facts *Facts, name string, object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		if slices.Contains(growing, object.Name()) {
			facts.Addf("%s: const %s", name, spell(object.Type()))
		} else {
			facts.Addf("%s: const %s = %s", name, spell(object.Type()), object.Val().ExactString())
		}
	case *types.Var:
		facts.Addf("%s: var %s", name, spell(object.Type()))
	case *types.Func:
		facts.Addf("%s: %s", name, spell(object.Type()))
	case *types.TypeName:
		addType(facts, name, object.Type())
	}
}

func addType(facts *Facts, name string, typ types.Type) {
	switch underlying := typ.Underlying().(type) {
	case *types.Interface:
		// One fact, because a new method breaks those who implement it.
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name()+strings.TrimPrefix(spell(method.Type()), "func"))
		}
		facts.Addf("%s: interface { %s }", name, strings.Join(methods, "; "))
		return
	case *types.Struct:
		facts.Addf("%s: struct", name)
		// A type whose methods all take a pointer is a handle, and is not compared by value.
		if types.Comparable(typ) && (types.NewMethodSet(typ).Len() > 0 || types.NewMethodSet(types.NewPointer(typ)).Len() == 0) {
			facts.Addf("%s: comparable", name)
		}
		addStructFields(facts, name, underlying)
	default:
		facts.Addf("%s: type %s", name, spell(underlying))
	}
	for method := range types.NewMethodSet(types.NewPointer(typ)).Methods() {
		on := "pointer"
		if hasMethod(typ, method.Obj().Name()) {
			on = "value"
		}
		if method.Obj().Exported() {
			facts.Addf("%s.%s: %s method %s", name, method.Obj().Name(), on, spell(method.Type()))
		}
	}
}

func addStructFields(facts *Facts, name string, object *types.Struct) {
	for i := range object.NumFields() {
		field := object.Field(i)
		if field.Exported() {
			facts.Addf("%s", strings.TrimSpace(name+"."+field.Name()+": field "+spell(field.Type())+" "+object.Tag(i)))
		}
		if embedded, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			addStructFields(facts, name, embedded)
		}
	}
}

// spell leaves out the names of parameters, on which no program depends.
func spell(typ types.Type) string { return TypeName(unnamed(typ)) }

func unnamed(typ types.Type) types.Type {
	signature, ok := typ.(*types.Signature)
	if !ok || signature.TypeParams() != nil {
		return typ
	}
	strip := func(tuple *types.Tuple) *types.Tuple {
		var plain []*types.Var
		for variable := range tuple.Variables() {
			plain = append(plain, types.NewParam(0, nil, "", unnamed(variable.Type())))
		}
		return types.NewTuple(plain...)
	}
	return types.NewSignatureType(nil, nil, nil, strip(signature.Params()), strip(signature.Results()), signature.Variadic())
}
