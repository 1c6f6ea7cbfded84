package main

import (
	"image/color"
	"os"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const plotPath = "docs/join-time.svg"

// curveColors stay apart for the colour-blind. The warm ones are Linux's.
var curveColors = []color.RGBA{{213, 94, 0, 255}, {230, 159, 0, 255}, {0, 114, 178, 255}, {0, 158, 115, 255}, {90, 90, 90, 255}}

// writePlot draws the time to join and leave against the number of groups.
func writePlot(path string, all results) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	p, figures := plot.New(), &reader{results: all}
	p.Title.Text, p.X.Label.Text = "Time to join and then leave", "Groups"
	p.X.Scale, p.Y.Scale = plot.LogScale{}, plot.LogScale{}
	p.X.Tick.Marker, p.Y.Tick.Marker = logTicks(number), logTicks(seconds)
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.TextStyle.Font.Size = true, true, 8, 10
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	p.Add(grid)

	var labels []string
	var curves [][]point
	for _, use := range socketUses {
		labels, curves = append(labels, "Linux, "+use.description), append(curves, figures.series("e2e/LinuxSockets/"+use.name, "median-s"))
	}
	for _, f := range forms {
		labels, curves = append(labels, "mcnic, "+f.description), append(curves, figures.series("e2e/JoinAndLeave/"+f.name, "median-s"))
	}
	if err := figures.err(); err != nil {
		return err
	}
	for i, points := range curves {
		var xys plotter.XYs
		for _, pt := range points {
			xys = append(xys, plotter.XY{X: float64(pt.n), Y: pt.value})
		}
		curve, marks, err := plotter.NewLinePoints(xys)
		if err != nil {
			return err
		}
		curve.Color, curve.Width = curveColors[i], 1.5
		marks.GlyphStyle = draw.GlyphStyle{Color: curveColors[i], Radius: 3, Shape: plotutil.Shape(i)}
		p.Add(curve, marks)
		p.Legend.Add(labels[i], curve, marks)
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = p.X.Min/1.2, p.X.Max*1.3, p.Y.Min/1.5, p.Y.Max*1.5
	return saveSVG(p, path)
}

func saveSVG(p *plot.Plot, path string) error {
	const margin = 8
	canvas := vgsvg.New(6.5*vg.Inch, 4*vg.Inch)
	page := draw.New(canvas)
	page.SetColor(color.White) // the margin too, for a reader with a dark theme
	page.Fill(page.Path())
	p.Draw(draw.Crop(page, margin, -margin, margin, -margin))
	var svg strings.Builder
	if _, err := canvas.WriteTo(&svg); err != nil {
		return err
	}
	// Arial has the same metrics.
	return os.WriteFile(path, []byte(strings.ReplaceAll(svg.String(), "Liberation Sans", "Liberation Sans,Arial,sans-serif")), 0o644)
}

// logTicks labels the powers of ten.
func logTicks(label func(float64) string) plot.Ticker {
	return plot.TickerFunc(func(least, most float64) []plot.Tick {
		ticks := plot.LogTicks{}.Ticks(least, most)
		for i, tick := range ticks {
			if !tick.IsMinor() {
				ticks[i].Label = label(tick.Value)
			}
		}
		return ticks
	})
}
