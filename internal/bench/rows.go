package main

import (
	"fmt"
	"strings"
)

// A row is a name for some benchmarks, and for the lines that they give the table.
type row struct {
	name       string
	benchmarks []benchmark
	lines      func(*reader) []line
}

func (r row) measure(all results) ([]line, error) {
	for _, b := range r.benchmarks {
		if err := b.run(all); err != nil {
			return nil, err
		}
	}
	figures := &reader{results: all}
	lines := r.lines(figures)
	return lines, figures.err()
}

const (
	cosim = "internal/cosim"
	e2e   = "internal/e2e"
)

var rows = []row{
	{"stream", []benchmark{{cosim, "Stream$", "1x"}}, streamLines},
	{"latency", []benchmark{{cosim, "Latency$", "1x"}}, latencyLines},
	{"load", []benchmark{{"driver", "Load$", "1x"}}, loadLines},
	{"accesses", []benchmark{{"driver", "Accesses$", "1x"}}, accessLines},
	{"unwanted", []benchmark{{cosim, "Unwanted$", "1x"}}, unwantedLines},
	{"join", []benchmark{{e2e, "JoinAndLeave$", "5x"}, {e2e, "LinuxSockets$", "3x"}}, joinLines},
	{"first-frame", []benchmark{{e2e, "FirstFrame$", "300x"}}, firstFrameLines},
	{"kernel", []benchmark{{"internal/daemon", "(Window|Idle)$", "1x"}}, kernelLines},
	{"table", []benchmark{{"hostside", "(JoinAndLeave|AddAndRemoveThe6000thSource)$", "0.5s"}, {"driver", "JoinAndLeaveBeside$", "0.5s"}}, tableLines},
	{"memory", []benchmark{{"hostside", "BytesPerGroup$", "1x"}, {e2e, "DaemonMemory$", "1x"}}, memoryLines},
	{"query", []benchmark{{"hostside", "(AnswerFor100000Groups|Datagram)$", "0.5s"}, {e2e, "GeneralQuery$", "5x"}}, queryLines},
	{"replay", []benchmark{{e2e, "Replay$", "3x"}}, replayLines},
}

// byWidth lists a figure of the core at each width, and returns the greatest too.
func byWidth(r *reader, name, unit string) (widths, values string, most float64) {
	var w, v []string
	for _, p := range r.series(name, unit) {
		w, v, most = append(w, fmt.Sprint(p.n)), append(v, number(p.value)), max(most, p.value)
	}
	return strings.Join(w, ", ") + " bits", strings.Join(v, ", "), most
}

func streamLines(r *reader) []line {
	widths, stalls, most := byWidth(r, "cosim/Stream", "stalls")
	_, clocks, _ := byWidth(r, "cosim/Stream", "clocks/frame")
	fewestBeats, _ := r.span("cosim/Stream", "beats")
	return []line{
		{"Stalls during table writes, at " + widths, fmt.Sprintf("%s, in %s beats or more each", stalls, number(fewestBeats)), "0", most > 0},
		{"Clocks for a 60-byte frame, at the same widths", clocks, "1 at 512 bits", r.get("cosim/Stream/512", "clocks/frame") > 1.005},
	}
}

func latencyLines(r *reader) []line {
	widths, clocks, most := byWidth(r, "cosim/Latency", "clocks")
	return []line{{"Clocks after the header's last beat, at " + widths, clocks, "at most 12", most > 12}}
}

func loadLines(r *reader) []line {
	worst, _ := r.span("driver/Load", "worst-%load")
	return []line{{"Table load at the first refusal, at worst over 100 seeds of each pattern", number(worst) + "%", "at least 95%", worst < 95}}
}

func accessLines(r *reader) []line {
	_, most := r.span("driver/Accesses", "accesses/join")
	_, reads := r.span("driver/Accesses", "reads/join")
	plain := r.get("driver/Accesses/consecutive", "accesses/join")
	return []line{
		{"Register accesses for a join, on average up to 90% load", fmt.Sprintf("%s for IPv4 groups; %s for the worst pattern", number(plain), number(most)), "at most 16", most > 16},
		{"Reads among them", number(reads) + " at the end of a batch of any size", "none for an insert", reads > 1},
	}
}

func unwantedLines(r *reader) (lines []line) {
	for _, p := range r.series("cosim/Unwanted", "core-%") {
		name := fmt.Sprint("cosim/Unwanted/", p.n)
		lines = append(lines, line{
			what:     fmt.Sprintf("Unwanted frames passed, with %s feeds joined", count(p.n)),
			measured: fmt.Sprintf("%s%%; exact MACs %s%%; a 4,096-bit hash %s%%", number(p.value), number(r.get(name, "exact-%")), number(r.get(name, "hash-%"))),
		})
	}
	return lines
}

// A form is a way to name groups to a command, or to hold them in Linux's sockets.
type form struct{ name, description string }

var (
	forms      = []form{{"prefixes", "prefixes"}, {"lines", "consecutive lines"}, {"scattered", "scattered lines"}}
	socketUses = []form{{"one", "one socket"}, {"many", "20 groups a socket"}}
)

// joinLines holds the target against one socket. Over many sockets Linux is not quadratic.
func joinLines(r *reader) []line {
	one, many := r.get("e2e/LinuxSockets/one/30000", "median-s"), r.get("e2e/LinuxSockets/many/30000", "median-s")
	lines := []line{
		{what: "Join and then leave 30,000 groups: one Linux socket", measured: seconds(one)},
		{what: "The same over 1,500 Linux sockets", measured: seconds(many)},
	}
	for _, f := range forms {
		ours := r.get("e2e/JoinAndLeave/"+f.name+"/30000", "median-s")
		measured := fmt.Sprintf("%s: %s times the speed of one socket, %s times that of 1,500", seconds(ours), number(one/ours), number(many/ours))
		lines = append(lines, line{"The same with `mcnic`, as " + f.description, measured, "20 times one socket", one/ours < 20})
	}
	return lines
}

func percentiles(median, p99 float64) string {
	return fmt.Sprintf("median %s; 99th percentile %s", seconds(median), seconds(p99))
}

func firstFrameLines(r *reader) []line {
	of := func(name string) string { return percentiles(r.get(name, "median-s"), r.get(name, "p99-s")) }
	return []line{
		{what: "From starting `mcnic join` to the first frame passed", measured: of("e2e/FirstFrame/command")},
		{what: "From a program's join on the control socket", measured: of("e2e/FirstFrame/program")},
	}
}

func kernelLines(r *reader) []line {
	window := func(name string) string {
		return percentiles(r.get("daemon/Window", name+"-p50-ms")/1000, r.get("daemon/Window", name+"-p99-ms")/1000)
	}
	idle := func(name string) string { return number(r.get("daemon/Idle", name+"-%cpu")) + "%" }
	return []line{
		{what: "From a kernel socket's join on `--netdev` to the first frame passed", measured: window("group")},
		{what: "The same beside 1,000 kernel groups", measured: window("among-1000")},
		{what: "The same for a change that only the poll finds, such as a MAC", measured: window("mac")},
		{
			what:     "An idle daemon's share of a CPU: alone, with `--netdev`, and with 1,000 kernel groups",
			measured: idle("no-netdev") + ", " + idle("netdev") + " and " + idle("1000-groups"),
		},
	}
}

func tableLines(r *reader) []line {
	perRound := func(name string) string { return seconds(r.get(name, "ns/op") / 1e9) }
	return []line{
		{"A join and a leave in `hostside`, beside 1,000 and 1,000,000 groups", perRound("hostside/JoinAndLeave/beside_1000") + " and " + perRound("hostside/JoinAndLeave/beside_1000000"), "constant", false},
		{"The same in `driver` with a full table, beside 10,000 and 1,000,000", perRound("driver/JoinAndLeaveBeside/10000") + " and " + perRound("driver/JoinAndLeaveBeside/1000000"), "constant", false},
		{what: "Adding and removing a group's 6,000th source in `hostside`", measured: perRound("hostside/AddAndRemoveThe6000thSource")},
	}
}

func memoryLines(r *reader) []line {
	anySource, oneSource := r.get("hostside/BytesPerGroup/EX", "B/group"), r.get("hostside/BytesPerGroup/IN_a", "B/group")
	lines := []line{{
		"Bytes a group at 1,000,000 groups: the heap of `hostside`",
		fmt.Sprintf("%s; %s with a source each", number(anySource), number(oneSource)), "at most 256", max(anySource, oneSource) > 256,
	}}
	for _, f := range forms {
		name := "e2e/DaemonMemory/" + f.name
		held := r.get(name, "B/group")
		measured := fmt.Sprintf("%s; %s at the peak", number(held), number(r.get(name, "peak-B/group")))
		lines = append(lines, line{"The whole daemon's resident size, joined as " + f.description, measured, "at most 256", held > 256})
	}
	return lines
}

func queryLines(r *reader) []line {
	const answer = "hostside/AnswerFor100000Groups"
	fastest, slowest := r.span(answer, "ns/op")
	_, perAnswer := r.span(answer, "allocs/op")
	perDatagram := r.get("hostside/Datagram", "allocs/op")
	return []line{
		{what: "Building the answer to a General Query for 100,000 groups, IGMP or MLD", measured: seconds(fastest/1e9) + " to " + seconds(slowest/1e9)},
		{
			what:     "From an IGMP query that allows 0.1 s to its last record out of the RTL",
			measured: fmt.Sprintf("%s, for %s reports", seconds(r.get("e2e/GeneralQuery", "median-s")), number(r.get("e2e/GeneralQuery", "reports"))),
		},
		{"Allocations for that answer, and for a datagram in and out", number(perAnswer) + " and " + number(perDatagram), "0", perAnswer+perDatagram > 0},
	}
}

func replayLines(r *reader) []line {
	times, peaks := r.series("e2e/Replay", "median-s"), r.series("e2e/Replay", "peak-B")
	longest, small, large := times[len(times)-1], peaks[0], peaks[len(peaks)-1]
	rate := float64(longest.n) / longest.value
	return []line{
		{"Minimum-size frames a second in `mcnic replay`, at 512 bits", number(rate), "500,000", rate < 500_000},
		{
			fmt.Sprintf("Its peak memory with the simulator's, for %s and %s frames", count(small.n), count(large.n)),
			fmt.Sprintf("%s and %s MiB", number(small.value/(1<<20)), number(large.value/(1<<20))), "constant", large.value > 1.5*small.value,
		},
	}
}
