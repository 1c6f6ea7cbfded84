package top

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/gdamore/tcell/v2"

	"example.com/mcnic/internal/control"
)

var (
	plain   = tcell.StyleDefault
	heading = plain.Reverse(true)
	warning = plain.Foreground(tcell.ColorOlive)
	alarm   = plain.Foreground(tcell.ColorMaroon).Bold(true)
)

const (
	// headerLines come before the groups, and one line of keys after them.
	headerLines = 6
	// shortestSparkline is what a column must leave in order to be shown.
	shortestSparkline = 8
)

// A view is the model as the user has chosen to see it.
type view struct {
	model
	// problem is why the last sample failed, so that the figures are old.
	problem error
	order   int
	first   int // row at the top
	search  string
	typing  bool
	ascii   bool
}

type line struct {
	text  string
	style tcell.Style
}

func pageSize(height int) int { return max(height-headerLines-1, 1) }

// rows returns the groups that match the search, in order.
func (v *view) rows() []Row {
	rows := slices.DeleteFunc(slices.Clone(v.Groups), func(r Row) bool { return !strings.Contains(r.Group.String(), v.search) })
	slices.SortFunc(rows, orders[v.order].compare)
	return rows
}

// render returns the lines of a screen, and brings the scrolling within range.
func (v *view) render(width, height int) []line {
	rows, page := v.rows(), pageSize(height)
	v.first = max(0, min(v.first, len(rows)-page))
	shown := rows[v.first:min(v.first+page, len(rows))]

	lines := append(v.summary(width), v.table(shown, width)...)
	if !v.Counted {
		lines = append(lines, line{"This core has no group counters. 'mcnic groups' lists the joins.", plain})
	} else if len(rows) == 0 && v.search == "" {
		lines = append(lines, line{"No group has an entry. Join one with 'mcnic join'.", plain})
	}
	for len(lines) < height-1 {
		lines = append(lines, line{})
	}
	footer := fmt.Sprintf("%d-%d of %d", min(v.first+1, len(rows)), v.first+len(shown), len(rows))
	switch {
	case v.typing:
		footer += "  find: " + v.search + "_  Enter keeps, Esc clears"
	case v.search != "":
		footer += " with " + v.search
		fallthrough
	default:
		footer += " by " + orders[v.order].name + "  q quit  s sort  / find  arrows PgUp PgDn scroll"
	}
	// On a very short screen the summary gives way.
	return append(lines[max(0, len(lines)-max(height-1, 0)):], line{footer, heading})
}

func (v *view) summary(width int) []line {
	title := line{fmt.Sprintf("mcnic top  filter %s  %s", v.Filter, v.Device), plain.Bold(true)}
	if v.Filter != control.FilterOn {
		title.style = warning
	}
	var notice line
	if d := v.Degraded; v.problem != nil {
		notice = line{"stale: " + v.problem.Error(), alarm}
	} else if d != (control.Degraded{}) {
		notice = line{fmt.Sprintf("degraded %d groups in overflow (not listed), %d any-source, %d MACs", d.Overflow, d.AnySource, d.MACs), warning}
	}
	drops := "drops   "
	for _, d := range v.Drops {
		if item := fmt.Sprintf(" %s %s/s ", strings.TrimPrefix(d.Reason, "drop_"), scaled(d.Rate)); d.Frames > 0 && len(drops+item) <= width+1 {
			drops += item
		}
	}
	if !slices.ContainsFunc(v.Drops, func(d Drop) bool { return d.Frames > 0 }) {
		drops += " none"
	}
	return []line{
		title,
		{fmt.Sprintf("frames   %s/s passed  %s/s dropped", scaled(v.Passed), scaled(v.Dropped)), plain},
		{drops, plain},
		{"tables   " + v.Load.String(), plain},
		notice,
	}
}

func (l Load) String() string {
	share := func(name string, l control.Load) string {
		return fmt.Sprintf("%s %d/%d (%d%%)", name, l.Used, l.Slots, 100*l.Used/max(l.Slots, 1))
	}
	return share("groups", l.Groups) + "  " + share("sources", l.Sources) + "  " + share("MACs", l.MACs)
}

// table drops columns from the right until a sparkline fits.
func (v *view) table(rows []Row, width int) []line {
	groupWidth := len("255.255.255.255")
	for _, r := range rows {
		groupWidth = max(groupWidth, len(r.Group.String()))
	}
	const cellWidth = 8
	columns := max(1, min(4, (width-groupWidth-shortestSparkline-2)/cellWidth))
	format := func(group string, cells ...string) string {
		text := fmt.Sprintf("%-*s", groupWidth, group)
		if columns == 1 {
			cells = cells[1:] // the rate matters more than the VLAN
		}
		for _, cell := range cells[:columns] {
			text += fmt.Sprintf("%*s", cellWidth, cell)
		}
		return text + "  "
	}
	head := format("GROUP", "VLAN", "PKT/S", "BIT/S", "PACKETS")
	lines := []line{{head + "HISTORY", heading}}
	for _, r := range rows {
		l := line{format(r.Group.String(), fmt.Sprint(r.VLAN), scaled(r.PacketRate), scaled(r.BitRate), scaled(float64(r.Packets))), plain}
		l.text += sparkline(r.history, width-len(head), v.ascii)
		if r.Placement != control.Exact {
			l.style = warning
		}
		lines = append(lines, l)
	}
	return lines
}

// sparkline draws the newest rates against their peak. Only silence is blank.
func sparkline(history []float32, width int, ascii bool) string {
	bars := []rune(" ▁▂▃▄▅▆▇█")
	if ascii {
		bars = []rune(" _.-=+*%#")
	}
	history = history[len(history)-max(0, min(width, len(history))):]
	peak := slices.Max(append([]float32{math.SmallestNonzeroFloat32}, history...))
	var text strings.Builder
	for _, rate := range history {
		text.WriteRune(bars[int(math.Ceil(float64(rate/peak)*float64(len(bars)-1)))])
	}
	return text.String()
}

// scaled writes a number in at most six characters, with an SI prefix.
func scaled(value float64) string {
	switch {
	case value > 0 && value < 0.95:
		return fmt.Sprintf("%.1f", value)
	case value < 999.5:
		return fmt.Sprintf("%.0f", value)
	}
	const prefixes = "kMGTPE"
	i := 0
	for value /= 1000; value >= 999.95 && i < len(prefixes)-1; i++ {
		value /= 1000
	}
	return fmt.Sprintf("%.1f%c", value, prefixes[i])
}
