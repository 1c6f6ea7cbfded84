package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"example.com/mcnic/internal/progress"
)

// printJSON writes a command's result as indented JSON.
func printJSON(w io.Writer, result any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// printJSONLine writes one of a stream of results.
func printJSONLine(w io.Writer, result any) error { return json.NewEncoder(w).Encode(result) }

// printError writes err, which may have several lines and hold users' text.
func printError(w io.Writer, err error) {
	lines := strings.Split(strings.TrimRight(err.Error(), "\n"), "\n")
	for i, line := range lines {
		lines[i] = printable(strings.ReplaceAll(line, "\t", "  "))
	}
	fmt.Fprintf(w, "%s %s\n", paint(w, red, "mcnic:"), strings.Join(lines, "\n"))
}

// notef tells the user, on standard error, of something that is not a failure.
func notef(cmd *cobra.Command, format string, args ...any) {
	w := cmd.ErrOrStderr()
	fmt.Fprintf(w, "%s %s\n", paint(w, yellow, "note:"), printable(fmt.Sprintf(format, args...)))
}

// printable spells out whatever in text a terminal would obey rather than show.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r != utf8.RuneError && strconv.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// colour is the parameter of an ANSI "select graphic rendition" sequence.
type colour string

const (
	bold   colour = "1"
	red    colour = "31"
	green  colour = "32"
	yellow colour = "33"
)

// paint colours text that is bound for w, if w is a terminal and NO_COLOR is not set.
func paint(w io.Writer, c colour, text string) string {
	if os.Getenv("NO_COLOR") != "" || !progress.IsTerminal(w) {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}

// printWrapped writes text after a label, in lines that fit 80 columns.
func printWrapped(w io.Writer, label string, indent int, text string) {
	const width = 80
	line, used := label, indent
	for i, word := range strings.Fields(printable(text)) {
		if i > 0 && used+1+len(word) > width {
			line, used = line+"\n"+strings.Repeat(" ", indent), indent
		} else if i > 0 {
			line, used = line+" ", used+1
		}
		line, used = line+word, used+len(word)
	}
	fmt.Fprintln(w, line)
}
