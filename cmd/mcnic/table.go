package main

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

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

// addToPage adds a row, and prints the page if that fills it. Columns only ever widen.
func (t *table) addToPage(w io.Writer, cells []any) error {
	const page = 8192
	if t.row(cells...); len(t.rows) < page {
		return nil
	}
	err := t.print(w)
	t.rows = t.rows[:0]
	return err
}
