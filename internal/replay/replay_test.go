package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"example.com/mcnic/internal/capture"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/joins"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

type sourceFunc func() (capture.Frame, error)

func (f sourceFunc) Next() (capture.Frame, error) { return f() }

type sinkFunc func(capture.Frame) error

func (f sinkFunc) Write(frame capture.Frame) error { return f(frame) }

// play gives count frames, going round the list, and then end.
func play(frames []capture.Frame, count int, end error) Source {
	given := 0
	return sourceFunc(func() (capture.Frame, error) {
		if given == count {
			return capture.Frame{}, end
		}
		given++
		return frames[(given-1)%len(frames)], nil
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parseFilter(t testing.TB, strict bool, lines ...string) Filter {
	t.Helper()
	var request joins.Request
	must(t, request.AddReader("joins", strings.NewReader(strings.Join(lines, "\n"))))
	filter, err := NewFilter(request.Joins(), strict)
	must(t, err)
	return filter
}

// joinLines writes an oracle's tables in the join syntax.
func joinLines(model *oracle.Filter) (lines []string) {
	for key, group := range model.Groups {
		line := fmt.Sprintf("%s vlan %d", key.Group, key.VLAN)
		for _, source := range group.Sources {
			if group.Exclude {
				line += " exclude " + source.String()
			} else {
				lines = append(lines, source.String()+"@"+line)
			}
		}
		if group.Exclude {
			lines = append(lines, line)
		}
	}
	return lines
}

// checkReplay compares the frames and the verdicts of a replay with the oracle's.
func checkReplay(t *testing.T, width int, model *oracle.Filter, frames []capture.Frame) (passed []capture.Frame) {
	t.Helper()
	model.Enable = true
	report, err := Run(t.Context(), Job{
		Card:   verilator.Config{DataWidth: width},
		Filter: parseFilter(t, model.Strict, joinLines(model)...),
		Source: play(frames, len(frames), io.EOF),
		Sink:   sinkFunc(func(frame capture.Frame) error { passed = append(passed, frame); return nil }),
	})
	must(t, err)

	want := Report{Width: width, Verdicts: map[string]uint64{}, Cycles: report.Cycles}
	for counter := range regmap.DropNotJoined + 1 {
		want.Verdicts[counter.String()] = 0
	}
	var wantPassed []capture.Frame
	for _, frame := range frames {
		if len(frame.Data) == 0 {
			want.FramesEmpty++
			continue
		}
		verdict := model.Judge(frame.Data)
		want.FramesIn++
		want.Beats += uint64((8*len(frame.Data) + width - 1) / width)
		if want.Verdicts[verdict.Outcome.String()]++; verdict.Passes() {
			want.FramesOut++
			wantPassed = append(wantPassed, frame)
		}
	}
	if diff := cmp.Diff(want, report); diff != "" {
		t.Fatalf("the report (-want +got):\n%s", diff)
	}
	if report.Cycles < report.Beats || report.Cycles > report.Beats+128 {
		t.Errorf("%d beats took %d cycles", report.Beats, report.Cycles)
	}
	same := func(a, b capture.Frame) bool {
		return slices.Equal(a.Data, b.Data) && a.Time.Equal(b.Time) && a.Length == b.Length
	}
	if !slices.EqualFunc(passed, wantPassed, same) {
		t.Errorf("the %d frames that passed are not the %d wanted ones with their times and lengths", len(passed), len(wantPassed))
	}
	return passed
}

func TestEveryWidthSeesTheWholeCaptureBackToBack(t *testing.T) {
	cosim.NeedTools(t)
	for _, width := range cosim.Widths {
		t.Run(fmt.Sprint(width), func(t *testing.T) {
			model := &oracle.Filter{}
			generator := oracle.NewGenerator(uint64(width), model, oracle.Size{Groups: 50, Sources: 50})
			model.Overflow, model.Strict = nil, width == 128
			for key := range model.Groups {
				if _, err := joins.Parse(key.Group.String()); err != nil {
					delete(model.Groups, key) // source-specific, or of a reserved scope
				}
			}
			// Every width gets several batches, and the widest more frames than there are numbers.
			frames := make([]capture.Frame, max(batchFrames+100, width*(frameNumbers+batchFrames)/512))
			for i := range frames {
				data := generator.Received()
				frames[i] = capture.Frame{Data: data, Time: time.Unix(int64(i), 123456789), Length: len(data) + i%3}
			}
			frames[7].Data = nil
			checkReplay(t, width, model, frames)
		})
	}
}

func readCapture(t *testing.T, path string) (frames []capture.Frame) {
	reader, err := capture.Open(path, nil)
	must(t, err)
	defer reader.Close()
	for {
		frame, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return frames
		}
		must(t, err)
		frame.Data = slices.Clone(frame.Data)
		frames = append(frames, frame)
	}
}

// firstSources finds each group in a capture with gopacket, and one source that sends to it.
func firstSources(frames []capture.Frame) map[oracle.Key]netip.Addr {
	sources := map[oracle.Key]netip.Addr{}
	for _, frame := range slices.Backward(frames) {
		packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.Default)
		if packet.NetworkLayer() == nil {
			continue
		}
		var key oracle.Key
		if tag, ok := packet.Layer(layers.LayerTypeDot1Q).(*layers.Dot1Q); ok {
			key.VLAN = tag.VLANIdentifier
		}
		from, to := packet.NetworkLayer().NetworkFlow().Endpoints()
		key.Group, _ = netip.AddrFromSlice(to.Raw())
		source, _ := netip.AddrFromSlice(from.Raw())
		if _, err := joins.Parse(source.String() + "@" + key.Group.String()); err == nil {
			sources[key] = source
		}
	}
	return sources
}

func TestPublicCapturesMatchTheOracle(t *testing.T) {
	cosim.NeedTools(t)
	var allPassed []capture.Frame
	passedBy := map[string]int{}
	for i, path := range testenv.Captures(t) {
		frames := readCapture(t, path)
		for _, kind := range []string{"none", "any-source", "include", "exclude"} {
			model := &oracle.Filter{Groups: map[oracle.Key]oracle.Group{}}
			for key, source := range firstSources(frames) {
				group := oracle.Group{Exclude: kind != "include"}
				if kind != "any-source" {
					group.Sources = []netip.Addr{source}
				}
				if kind != "none" && (!group.Exclude || !joins.IsSSM(key.Group)) {
					model.Groups[key] = group
				}
			}
			t.Run(filepath.Base(path)+"/"+kind, func(t *testing.T) {
				passed := checkReplay(t, cosim.Widths[i%len(cosim.Widths)], model, frames)
				allPassed, passedBy[kind] = append(allPassed, passed...), passedBy[kind]+len(passed)
			})
		}
	}
	t.Log("frames passed:", passedBy)
	if none, all := passedBy["none"], passedBy["any-source"]; min(passedBy["include"], passedBy["exclude"]) <= none || max(passedBy["include"], passedBy["exclude"]) >= all {
		t.Error("the kinds of join made no difference")
	}

	path := filepath.Join(t.TempDir(), "passed.pcap")
	output, err := CreateOutput(path)
	must(t, err)
	var want strings.Builder
	for _, frame := range allPassed {
		must(t, output.Write(frame))
		fmt.Fprintf(&want, "%d.%09d\t%d\n", frame.Time.Unix(), frame.Time.Nanosecond(), frame.Length)
	}
	must(t, output.Commit())
	if diff := cmp.Diff(want.String(), testenv.Run(t, "tshark", "-n", "-r", path, "-Tfields", "-eframe.time_epoch", "-eframe.len")); diff != "" {
		t.Errorf("tshark (-want +got):\n%s", diff)
	}
}

func minimumFrames(count int) (frames []capture.Frame) {
	for key := (oracle.Key{Group: netip.MustParseAddr("239.1.0.0")}); len(frames) < count; key.Group = key.Group.Next() {
		frames = append(frames, capture.Frame{Data: oracle.To(key, netip.MustParseAddr("10.0.0.1")).Frame()})
	}
	return frames
}

func TestJoinsThatDoNotFitAreReportedAndStillPass(t *testing.T) {
	cosim.NeedTools(t)
	lines := []string{"10.0.0.1@239.1.0.0/26", "10.0.0.2@239.1.0.0/26", "10.0.0.3@239.1.0.0/26"}
	for mac := range 6 {
		lines = append(lines, fmt.Sprint("01:1b:19:00:00:0", mac))
	}
	report, err := Run(t.Context(), Job{Card: cosim.Small(), Filter: parseFilter(t, false, lines...), Source: play(minimumFrames(64), 64, io.EOF)})
	must(t, err)
	if d := report.Degraded; report.FramesOut != 64 || d.AnySource == 0 || d.Overflow < 48 || d.MACs != 2 {
		t.Errorf("%d of 64 frames passed, with %+v", report.FramesOut, d)
	}
}

func TestEveryStageCanEndTheReplay(t *testing.T) {
	cosim.NeedTools(t)
	frames, failure := minimumFrames(1), errors.New("planted")
	filter := parseFilter(t, false, "239.1.0.0")
	if _, err := Run(t.Context(), Job{Source: play(frames, 3*batchFrames, failure)}); !errors.Is(err, failure) {
		t.Errorf("a failing source gave %v", err)
	}
	failingSink := sinkFunc(func(capture.Frame) error { return failure })
	if _, err := Run(t.Context(), Job{Filter: filter, Source: play(frames, 1000*batchFrames, io.EOF), Sink: failingSink}); !errors.Is(err, failure) {
		t.Errorf("a failing sink gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	silent := sourceFunc(func() (capture.Frame, error) {
		cancel()
		<-t.Context().Done()
		return capture.Frame{}, io.EOF
	})
	if _, err := Run(ctx, Job{Source: silent}); !errors.Is(err, context.Canceled) {
		t.Errorf("an interruption during a silence gave %v", err)
	}
}

func TestOutputReplacesAFileOnlyWhenWhole(t *testing.T) {
	directory := t.TempDir()
	path, link := filepath.Join(directory, "out.pcap"), filepath.Join(directory, "link.pcap")
	must(t, errors.Join(os.WriteFile(path, []byte("old"), 0o600), os.Symlink("out.pcap", link)))
	for _, commit := range []bool{false, true} {
		output, err := CreateOutput(link)
		must(t, err)
		must(t, errors.Join(output.Write(minimumFrames(1)[0]), output.Flush()))
		if commit {
			must(t, output.Commit())
		}
		output.Discard()
		info, err := os.Lstat(path)
		must(t, err)
		entries, err := os.ReadDir(directory)
		must(t, err)
		if wantSize := map[bool]int64{false: 3, true: 24 + 16 + 60}[commit]; info.Size() != wantSize || info.Mode() != 0o600 || len(entries) != 2 {
			t.Errorf("committed %v: %d bytes with mode %v, among %v", commit, info.Size(), info.Mode(), entries)
		}
	}
}

// BenchmarkReplay sends minimum-size frames, half of them wanted, and writes those as pcap.
func BenchmarkReplay(b *testing.B) {
	cosim.NeedTools(b)
	const frames = 1 << 20
	for _, width := range []int{64, 512} {
		b.Run(fmt.Sprint(width, "bits"), func(b *testing.B) {
			job := Job{Card: verilator.Config{DataWidth: width}, Filter: parseFilter(b, false, "239.1.0.0/23"), Sink: NewOutput(io.Discard)}
			cosim.Start(b, job.Card) // the build is not timed
			for b.Loop() {
				job.Source = play(minimumFrames(1024), frames, io.EOF)
				report, err := Run(b.Context(), job)
				if must(b, err); report.FramesOut != frames/2 {
					b.Fatalf("%d frames passed", report.FramesOut)
				}
			}
			b.ReportMetric(float64(b.N)*frames/b.Elapsed().Seconds(), "frames/s")
		})
	}
}
