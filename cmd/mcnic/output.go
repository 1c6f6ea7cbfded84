package main

import (
	"bufio"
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

// painted is a table cell with a colour.
type painted struct {
	colour colour
	text   string
}

// table gathers rows and prints them in aligned columns.
type table struct {
	rows    [][]painted
	widths  []int
	numeric []bool // by column: it holds integers, so it is aligned to the right
}

// newTable starts a table. Without headings it has no heading row.
func newTable(headings ...string) *table {
	t := &table{}
	if len(headings) > 0 {
		cells := make([]any, len(headings))
		for i, heading := range headings {
			cells[i] = painted{bold, heading}
		}
		t.row(cells...)
	}
	return t
}

// row adds a row. A cell is a painted, or any value that fmt can print.
func (t *table) row(cells ...any) {
	row := make([]painted, len(cells))
	for i, value := range cells {
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
			t.numeric = append(t.numeric, false)
		}
		switch value.(type) {
		case int, int32, int64, uint, uint8, uint16, uint32, uint64:
			t.numeric[i] = true
		}
		cell, ok := value.(painted)
		if !ok {
			cell.text = fmt.Sprint(value)
		}
		cell.text = printable(cell.text)
		t.widths[i] = max(t.widths[i], utf8.RuneCountInString(cell.text))
		row[i] = cell
	}
	t.rows = append(t.rows, row)
}

func (t *table) print(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, row := range t.rows {
		var line strings.Builder
		for i, cell := range row {
			padding := strings.Repeat(" ", t.widths[i]-utf8.RuneCountInString(cell.text))
			text := cell.text
			if cell.colour != "" {
				text = paint(w, cell.colour, text)
			}
			if t.numeric[i] {
				line.WriteString(padding + text + "  ")
			} else {
				line.WriteString(text + padding + "  ")
			}
		}
		fmt.Fprintln(out, strings.TrimRight(line.String(), " "))
	}
	return out.Flush()
}
