package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	pagePath   = "docs/performance.md"
	tableStart = "<!-- make bench writes from here -->\n"
	tableEnd   = "<!-- to here -->\n"
)

// A line is one line of the table.
type line struct {
	what, measured, target string
	missed                 bool
}

func formatLines(rowName string, lines []line) string {
	var text strings.Builder
	label := "`" + rowName + "`"
	for _, l := range lines {
		if l.missed {
			l.target += ": **missed**"
		}
		fmt.Fprintf(&text, "| %s | %s | %s | %s |\n", label, l.what, l.measured, l.target)
		label = ""
	}
	return text.String()
}

func count(n int) string { return humanize.Comma(int64(n)) }

// number rounds to three significant digits.
func number(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64) // it reads what it writes
	return humanize.Commaf(rounded)
}

func seconds(value float64) string {
	scaled, prefix := humanize.ComputeSI(value)
	return number(scaled) + " " + prefix + "s"
}

// rewritePage replaces the table, and nothing else.
func rewritePage(path, table string) error {
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), tableStart)
	_, after, found := strings.Cut(rest, tableEnd)
	if !found {
		return fmt.Errorf("%s has no place for the table; put the lines %q and %q around it", path, tableStart, tableEnd)
	}
	return os.WriteFile(path, []byte(before+tableStart+table+"\n"+tableEnd+after), 0o644)
}
