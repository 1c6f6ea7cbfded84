package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/mcnic/internal/testenv"
)

func TestEveryKindOfFileReadsAlike(t *testing.T) {
	for name, content := range sampleFiles() {
		got, warnings, err := readAll(iotest.OneByteReader(bytes.NewReader(content)))
		if diff := cmp.Diff(samples, got); diff != "" || err != nil || warnings != nil {
			t.Errorf("%s: %v, %q\n%s", name, err, warnings, diff)
		}
	}
}

func TestCutOffFileGivesItsWholePackets(t *testing.T) {
	files := sampleFiles()
	// Only a cut between two records looks like a whole file.
	for name, quietCuts := range map[string]int{"pcap": len(samples), "pcapng": len(samples) + 4, "pcap.gz": 0} {
		content, most := files[name], 0
		for size := 1; size < len(content); size++ {
			got, warnings, err := readAll(bytes.NewReader(content[:size]))
			if err != nil && (most > 0 || !strings.Contains(err.Error(), "ends before")) {
				t.Fatalf("%s cut at %d: %v", name, size, err)
			}
			if !cmp.Equal(got, samples[:len(got)], cmpopts.EquateEmpty()) || len(got) < most {
				t.Fatalf("%s cut at %d: got %v", name, size, got)
			}
			if err == nil && warnings == nil {
				quietCuts--
			}
			most = len(got)
		}
		if quietCuts != 0 || most < len(samples)-1 {
			t.Errorf("%s: %d cuts too many had a warning, and at most %d packets were read", name, quietCuts, most)
		}
	}
}

func TestDataAfterAGzipStreamIsAWarning(t *testing.T) {
	got, warnings, err := readAll(bytes.NewReader(append(sampleFiles()["pcap.gz"], make([]byte, 512)...)))
	if len(got) != len(samples) || len(warnings) != 1 || err != nil {
		t.Errorf("got %d frames, %q, %v", len(got), warnings, err)
	}
}

func TestPcapngTimesAndOlderBlocks(t *testing.T) {
	frame := samples[0]
	content := slices.Concat(big.section(),
		big.block(blockInterface, uint16(1), uint16(0), 58),
		big.iface(1, big.option(optionResolution, byte(0x80|20))),
		big.iface(1, big.option(optionResolution, byte(12)), big.option(optionOffset, int64(1000))),
		big.iface(1, big.option(optionResolution, byte(0))),
		big.packet(0, 1_500_000, frame), big.packet(1, 7<<18, frame), big.packet(2, 2_000_000_003_999, frame), big.packet(3, 9, frame),
		big.block(blockObsoletePacket, uint16(3), uint16(77), 0, 5, 60, 60, frame.Data),
		big.block(blockSimplePacket, 60, frame.Data[:58]))
	var want []Frame
	for _, at := range []time.Time{time.Unix(1, 5e8), time.Unix(1, 75e7), time.Unix(1002, 3), time.Unix(9, 0), time.Unix(5, 0)} {
		want = append(want, Frame{frame.Data, at, 60})
	}
	want = append(want, Frame{frame.Data[:58], time.Unix(0, 0), 60})
	got, _, err := readAll(bytes.NewReader(content))
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestRefusals(t *testing.T) {
	pcap := little.pcap(pcapMicroseconds, 1, samples[0])
	section := slices.Concat(little.section(), little.iface(1))
	badChecksum := zipped(pcap)
	badChecksum[len(badChecksum)-5]++
	for want, content := range map[string][]byte{
		"it is empty":                            nil,
		`starts with "239."`:                     []byte("239.1.1.1\n"),
		"'zstd -dc'":                             unhex("28b52ffd 00"),
		"zip archive":                            []byte("PK\x03\x04"),
		"gzipped twice":                          zipped(zipped(pcap)),
		"PowerShell":                             unhex("fffe d400 c300"),
		"copy it as binary":                      bytes.ReplaceAll(section, []byte("\n"), []byte("\r\n")),
		"pcap version 3":                         little.pack(uint32(pcapMicroseconds), uint16(3), uint16(0), 0, 0, 0, 1),
		"IEEE 802.11 Wi-Fi with radiotap (127)":  little.pcap(pcapMicroseconds, 127),
		"packet 1: its link type is PPP (9)":     slices.Concat(section, little.iface(9), little.packet(1, 0, samples[0])),
		"packet 2: gzip: invalid checksum":       badChecksum,
		"packet 2: the capture is damaged":       slices.Concat(pcap, little.pack(0, 0, MaxFrame+1, MaxFrame+1)),
		"claims 4294967295 captured bytes":       slices.Concat(pcap, little.pack(0, 0, -1, -1)),
		"type 0x6 claims 4294967292":             slices.Concat(section, little.pack(6, -4, 0)),
		"type 0x6 claims 16":                     slices.Concat(section, little.block(6, 0)),
		"type 0x9 claims 0":                      slices.Concat(section, little.pack(9, 0, 0)),
		"claims 5 captured bytes, and its block": slices.Concat(section, little.block(6, 0, 0, 0, 5, 5, 0)),
		"interface 1, which is not described":    slices.Concat(section, little.packet(1, 0, samples[0])),
		"interface 0, which is not described":    slices.Concat(section, little.section(), little.block(blockSimplePacket, 0)),
		"and ends with 24":                       slices.Concat(section, little.pack(1, 20, 1, 0, 24)),
		"option overruns":                        slices.Concat(section, little.iface(1, little.pack(uint16(2), uint16(9), 0))),
		"resolution 0x14":                        slices.Concat(section, little.iface(1, little.option(optionResolution, byte(20)))),
		"resolution 0xc0":                        slices.Concat(section, little.iface(1, little.option(optionResolution, byte(0xc0)))),
		"more than 65536 interfaces":             slices.Concat(section, bytes.Repeat(little.iface(1), maxInterfaces)),
		"no byte-order mark":                     little.block(blockSection, 0, 0, 0, 0),
		"pcapng version 2":                       little.block(blockSection, byteOrderMagic, 2, 0, 0),
	} {
		if _, _, err := readAll(bytes.NewReader(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEthernetHeaderIsBuilt(t *testing.T) {
	const (
		ipv4    = "45000014 00000000 01110000 0a000005"
		ipv6    = "60000000 00001101 20010db8000000000000000000000005 ff3e0000000000000000000080000001"
		cooked  = "0001 0006 0a0b0c0d0e0f0000"
		sender  = "0a0b0c0d0e0f"
		unknown = "020000000001"
	)
	for _, test := range []struct {
		link                  linkType
		header, payload, want string
	}{
		{linkRaw, "", ipv4 + "ef810203", "01005e010203" + unknown + "0800"},
		{linkIPv4, "", ipv4 + "0a000001", "020000000002" + unknown + "0800"},
		{linkRawOld, "", ipv4 + "ffffffff", "ffffffffffff" + unknown + "0800"},
		{linkIPv6, "", ipv6, "333380000001" + unknown + "86dd"},
		{linkRaw, "", ipv4 + "ef", "020000000002" + unknown + "0800"},
		{linkCooked, "0004" + cooked + "0800", ipv4 + "e8010101", "01005e010101" + sender + "0800"},
		{linkCooked, "0002" + cooked + "8100", "0064 86dd" + ipv6, "333380000001" + sender + "8100"},
		{linkCooked, "0001" + cooked + "0806", "0001", "ffffffffffff" + sender + "0806"},
		{linkCooked, "0002" + cooked + "0004", "424203", "030000000002" + sender + "0003"},
		{linkCooked, "0002", "", "020000000002" + unknown + "0000"},
		{linkCooked2, "86dd 0000 00000002 0001 02 06 0a0b0c0d0e0f0000", ipv6, "333380000001" + sender + "86dd"},
		{linkCooked2, "0800 0000 00000002 fffe 00 ff 0000000000000000", ipv4 + "e0000001", "01005e000001" + unknown + "0800"},
	} {
		const lost = 100
		packet, frame := unhex(test.header+test.payload), unhex(test.want+test.payload)
		content := little.pcap(pcapMicroseconds, int(test.link), Frame{packet, time.Unix(1, 0), len(packet) + lost})
		got, _, err := readAll(bytes.NewReader(content))
		if diff := cmp.Diff([]Frame{{frame, time.Unix(1, 0), len(frame) + lost}}, got); diff != "" || err != nil {
			t.Errorf("%+v: %v\n%s", test, err, diff)
		}
	}
}

func TestOpenReportsProgress(t *testing.T) {
	content := zipped(little.pcap(pcapMicroseconds, 1))
	path := filepath.Join(t.TempDir(), "empty.pcap.gz")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	for path, wantTotal := range map[string]int{path: len(content), "-": 0} {
		r, err := Open(path, bytes.NewReader(content))
		if err != nil {
			t.Fatal(err)
		}
		_, err = r.Next()
		if done, total := r.Progress(); !errors.Is(err, io.EOF) || int(done) != len(content) || int(total) != wantTotal || r.Close() != nil {
			t.Errorf("%s: %v after %d of %d bytes", path, err, done, total)
		}
	}
}

// endless repeats some bytes for ever.
type endless struct {
	unit []byte
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.unit[e.at:])
	e.at = (e.at + n) % len(e.unit)
	return n, nil
}

// endlessCaptures returns readers of small frames that never end.
func endlessCaptures(t testing.TB) map[string]*Reader {
	readers := map[string]*Reader{}
	for name, parts := range map[string][2][]byte{
		"pcap":   {little.pcap(pcapMicroseconds, 1), little.pcap(pcapMicroseconds, 1, samples[0])[pcapFileHeader:]},
		"cooked": {little.pcap(pcapMicroseconds, 113), little.pcap(pcapMicroseconds, 1, samples[0])[pcapFileHeader:]},
		"pcapng": {little.pcapng(), slices.Concat(little.packet(1, 0, samples[0]), little.block(4, 0))},
	} {
		var err error
		if readers[name], err = Open("-", io.MultiReader(bytes.NewReader(parts[0]), &endless{unit: bytes.Repeat(parts[1], 1000)})); err != nil {
			t.Fatal(err)
		}
	}
	return readers
}

func copyFrame(t testing.TB, w *Writer, r *Reader) {
	frame, err := r.Next()
	if err == nil {
		err = w.Write(frame)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestAFrameCostsNoAllocation(t *testing.T) {
	w := NewWriter(io.Discard)
	for name, r := range endlessCaptures(t) {
		if allocations := testing.AllocsPerRun(50_000, func() { copyFrame(t, w, r) }); allocations != 0 {
			t.Errorf("%s: %v allocations a frame", name, allocations)
		}
	}
}

func BenchmarkReadAndWrite(b *testing.B) {
	w := NewWriter(io.Discard)
	for name, r := range endlessCaptures(b) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				copyFrame(b, w, r)
			}
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "frames/s")
		})
	}
}

func TestPublicCapturesAgreeWithTshark(t *testing.T) {
	for _, path := range testenv.Captures(t) {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		frames, warnings, err := readAll(bytes.NewReader(content))
		if diff := cmp.Diff(tsharkSummary(t, path), summary(frames)); diff != "" || err != nil || warnings != nil {
			t.Errorf("%s: %v, %q\n%s", path, err, warnings, diff)
		}
	}
}

// summary has a line for each frame: its time, and the bytes that were not captured.
func summary(frames []Frame) (lines []string) {
	for _, frame := range frames {
		lines = append(lines, fmt.Sprintf("%d.%09d %d", frame.Time.Unix(), frame.Time.Nanosecond(), frame.Length-len(frame.Data)))
	}
	return lines
}

func tsharkSummary(t *testing.T, path string) (lines []string) {
	for line := range strings.Lines(testenv.Run(t, "tshark", "-n", "-r", path, "-Tfields", "-eframe.time_epoch", "-eframe.len", "-eframe.cap_len")) {
		var at string
		var length, captured int
		if _, err := fmt.Sscan(line, &at, &length, &captured); err != nil {
			t.Fatalf("tshark printed %q: %v", line, err)
		}
		lines = append(lines, fmt.Sprint(at, " ", length-captured))
	}
	return lines
}

func FuzzReader(f *testing.F) {
	for _, content := range sampleFiles() {
		f.Add(content)
	}
	f.Add(little.pcap(pcapMicroseconds, int(linkCooked), samples...))
	f.Fuzz(func(t *testing.T, content []byte) {
		frames, _, _ := readAll(bytes.NewReader(content))
		for _, frame := range frames {
			if len(frame.Data) > MaxFrame || frame.Length < len(frame.Data) {
				t.Errorf("a frame of %d bytes has the length %d", len(frame.Data), frame.Length)
			}
		}
	})
}
