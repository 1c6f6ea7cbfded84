package compat

import (
	"go/ast"
	"go/constant"
	"go/types"
	"testing"

	"golang.org/x/tools/go/packages"

	"example.com/mcnic/internal/control"
)

func TestControlProtocol(t *testing.T) {
	t.Setenv("MCNIC_CONTROL", "")
	pkg := Load(t, "./internal/control")[0]
	var facts Facts
	facts.Addf("version %d at %s", control.Version, control.DefaultPath())
	scope := pkg.Types.Scope()
	for _, envelope := range []string{"request", "reply"} {
		facts.AddJSON(envelope, scope.Lookup(envelope).Type())
	}
	facts.AddWords("word", pkg)
	for _, initializer := range pkg.TypesInfo.InitOrder {
		addOperation(&facts, pkg, initializer.Rhs)
	}
	Check(t, "control", facts)
}

// addOperation describes a value of the form Call[Params, Result]{"name"}.
func addOperation(facts *Facts, pkg *packages.Package, value ast.Expr) {
	literal, isLiteral := value.(*ast.CompositeLit)
	op, isNamed := pkg.TypesInfo.TypeOf(value).(*types.Named)
	if !isLiteral || !isNamed {
		return
	}
	answer, isOperation := map[string]string{"Call": "result", "Stream": "item"}[op.Obj().Name()]
	if !isOperation {
		return
	}
	word := literal.Elts[0]
	if keyed, ok := word.(*ast.KeyValueExpr); ok {
		word = keyed.Value
	}
	name := constant.StringVal(pkg.TypesInfo.Types[word].Value)
	facts.AddJSON("op "+name+" params", op.TypeArgs().At(0))
	facts.AddJSON("op "+name+" "+answer, op.TypeArgs().At(1))
}
