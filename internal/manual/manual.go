// Package manual turns the help of commands into man pages. Cobra's own
// generator reads help as Markdown, which mangles the join syntax.
package manual

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Write puts a page for cmd and for each command below it into dir.
func Write(dir string, cmd *cobra.Command, version string) error {
	if err := os.WriteFile(filepath.Join(dir, name(cmd)+".1"), render(cmd, version), 0o644); err != nil {
		return err
	}
	for _, child := range children(cmd) {
		if err := Write(dir, child, version); err != nil {
			return err
		}
	}
	return nil
}

func name(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func children(cmd *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(cmd.Commands()), func(child *cobra.Command) bool { return !child.IsAvailableCommand() })
}

func render(cmd *cobra.Command, version string) []byte {
	var p page
	p.add(`.TH "%s" 1 "" "%s" "User Commands"`, strings.ToUpper(name(cmd)), cmd.Root().Name()+" "+version)
	p.add(".nh\n.ad l\n.SH NAME\n%s \\- %s", name(cmd), cmd.Short)
	if len(children(cmd)) > 0 {
		p.add(".SH SYNOPSIS\n\\fB%s\\fR COMMAND", cmd.CommandPath())
	} else {
		p.add(".SH SYNOPSIS\n\\fB%s\\fR", cmd.UseLine())
	}
	p.add(".SH DESCRIPTION")
	p.paragraphs(cmp.Or(cmd.Long, cmd.Short))
	for i, child := range children(cmd) {
		if i == 0 {
			p.add(".SH COMMANDS")
		}
		p.add(".TP\n\\fB%s\\fR(1)\n%s", name(child), child.Short)
	}
	p.add(".SH OPTIONS")
	cmd.InitDefaultHelpFlag()
	cmd.LocalFlags().VisitAll(p.flag)
	cmd.InheritedFlags().VisitAll(p.flag)
	if cmd.Example != "" {
		p.add(".SH EXAMPLES")
		p.paragraphs(cmd.Example)
	}
	if cmd.HasParent() {
		p.add(".SH SEE ALSO\n\\fB%s\\fR(1)", name(cmd.Parent()))
	}
	return p
}

// page is roff source.
type page []byte

// glyphs keeps roff from reading text as an escape, or from setting it in
// characters that a shell would not take.
var glyphs = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "§", `\(sc`)

// add appends lines of roff, with each text escaped.
func (p *page) add(roff string, texts ...string) {
	escaped := make([]any, len(texts))
	for i, text := range texts {
		escaped[i] = strings.ReplaceAll("\n"+glyphs.Replace(text), "\n.", "\n\\&.")[1:]
	}
	*p = fmt.Appendf(*p, roff+"\n", escaped...)
}

// paragraphs fills prose, and keeps the lines of a paragraph that has indented ones.
func (p *page) paragraphs(text string) {
	for paragraph := range strings.SplitSeq(strings.Trim(text, "\n"), "\n\n") {
		if paragraph = strings.ReplaceAll(paragraph, "\t", "  "); strings.Contains("\n"+paragraph, "\n ") {
			p.add(".PP\n.nf\n%s\n.fi", paragraph)
		} else {
			p.add(".PP\n%s", paragraph)
		}
	}
}

func (p *page) flag(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	value, usage := pflag.UnquoteUsage(flag)
	if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, flag.DefValue) {
		usage += " (default " + flag.DefValue + ")"
	}
	p.add(".TP\n\\fB%s\\fR \\fI%s\\fR\n%s", names, value, usage)
}
