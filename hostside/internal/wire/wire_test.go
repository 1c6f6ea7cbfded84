package wire

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var (
	host4, group4, source4 = addr("192.0.2.1"), addr("239.1.2.3"), addr("198.51.100.7")
	host6, group6, source6 = addr("fe80::1"), addr("ff15::1:2"), addr("2001:db8::7")
)

func addr(s string) netip.Addr { return netip.MustParseAddr(s) }

// samples has every kind of message in every version, with its usual
// destination and its description.
var samples = []struct {
	message Message
	text    string
}{
	{Message{Version: IGMPv1, Kind: Query, Src: host4, MaxResponse: 10 * time.Second},
		"192.0.2.1 > 224.0.0.1 IGMPv1 general query, respond in 10s"},
	{Message{Version: IGMPv1, Kind: Report, Src: host4, Group: group4},
		"192.0.2.1 > 239.1.2.3 IGMPv1 report 239.1.2.3"},
	{Message{Version: IGMPv2, Kind: Query, Src: host4, Group: group4, MaxResponse: 25500 * time.Millisecond},
		"192.0.2.1 > 239.1.2.3 IGMPv2 query 239.1.2.3, respond in 25.5s"},
	{Message{Version: IGMPv2, Kind: Report, Src: host4, Group: group4},
		"192.0.2.1 > 239.1.2.3 IGMPv2 report 239.1.2.3"},
	{Message{Version: IGMPv2, Kind: Leave, Src: host4, Group: group4},
		"192.0.2.1 > 224.0.0.2 IGMPv2 leave 239.1.2.3"},
	{Message{Version: IGMPv3, Kind: Query, Src: host4, Group: group4, MaxResponse: time.Second,
		Suppress: true, Robustness: 3, Interval: 256 * time.Second, Sources: []netip.Addr{source4}},
		"192.0.2.1 > 239.1.2.3 IGMPv3 query 239.1.2.3 {198.51.100.7}, respond in 1s, robustness 3, interval 4m16s, suppress"},
	{Message{Version: IGMPv3, Kind: Report, Src: host4,
		Records: []Record{{Allow, group4, []netip.Addr{source4, host4}}, {ToExclude, group4, nil}, {9, group4, nil}}},
		"192.0.2.1 > 224.0.0.22 IGMPv3 report ALLOW 239.1.2.3 {198.51.100.7 192.0.2.1}, TO_EX 239.1.2.3, TYPE_9 239.1.2.3"},
	{Message{Version: MLDv1, Kind: Query, Src: host6, MaxResponse: 65535 * time.Millisecond},
		"fe80::1 > ff02::1 MLDv1 general query, respond in 1m5.535s"},
	{Message{Version: MLDv1, Kind: Report, Src: host6, Group: group6},
		"fe80::1 > ff15::1:2 MLDv1 report ff15::1:2"},
	{Message{Version: MLDv1, Kind: Leave, Src: host6, Group: group6},
		"fe80::1 > ff02::2 MLDv1 done ff15::1:2"},
	{Message{Version: MLDv2, Kind: Query, Src: host6, Group: group6, MaxResponse: 40 * time.Second,
		Robustness: 2, Interval: 125 * time.Second, Sources: []netip.Addr{source6}},
		"fe80::1 > ff15::1:2 MLDv2 query ff15::1:2 {2001:db8::7}, respond in 40s, robustness 2, interval 2m5s"},
	{Message{Version: MLDv2, Kind: Report, Src: host6, Records: []Record{{Block, group6, []netip.Addr{source6}}}},
		"fe80::1 > ff02::16 MLDv2 report BLOCK ff15::1:2 {2001:db8::7}"},
}

var sameMessage = cmp.Options{
	cmpopts.EquateComparable(netip.Addr{}), cmpopts.EquateEmpty(), cmpopts.IgnoreUnexported(Message{}),
}

func TestEveryMessageSurvivesWritingAndReading(t *testing.T) {
	var got Message
	for _, sample := range samples {
		packet := sample.message.Append(nil)
		if text := Describe(packet); text != sample.text {
			t.Errorf("described as\n%s, want\n%s", text, sample.text)
		}
		want := sample.message
		want.Dst, want.TTL, want.RouterAlert = want.destination(), 1, true
		linkPadding := bytes.Repeat([]byte{0xee}, 14)
		if reason := got.Parse(append(packet, linkPadding...)); reason != OK {
			t.Errorf("%s: %v", sample.text, reason)
		}
		if diff := cmp.Diff(want, got, sameMessage); diff != "" {
			t.Errorf("%s (-want +got):\n%s", sample.text, diff)
		}
	}
}

func TestEveryCutAndFlipIsRefused(t *testing.T) {
	var m Message
	for _, sample := range samples {
		packet := sample.message.Append(nil)
		for n := range packet {
			if m.Parse(packet[:n]) == OK {
				t.Errorf("%s: accepted when cut to %d bytes", sample.text, n)
			}
		}
		for i := sample.message.Version.family().headerLen; i < len(packet); i++ {
			flipped := bytes.Clone(packet)
			if flipped[i] ^= 0x10; m.Parse(flipped) == OK {
				t.Errorf("%s: accepted with byte %d changed", sample.text, i)
			}
		}
	}
}

// withBody returns a packet of that IP version around a message given in hex.
func withBody(t *testing.T, v Version, body string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(body, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return mend(append(v.family().appendHeader(nil, v.Unspecified(), v.AllHosts()), b...))
}

const zeros16, hexGroup6 = "00000000000000000000000000000000", "ff150000000000000000000000010002"

func TestLengthAndCodeDecideAQuerysVersion(t *testing.T) {
	for _, tc := range []struct {
		body     string
		version  Version
		response time.Duration
	}{
		{"11000000 00000000", IGMPv1, 10 * time.Second},
		{"11000000 01020304", IGMPv1, 10 * time.Second},
		{"11640000 00000000", IGMPv2, 10 * time.Second},
		{"11ff0000 00000000", IGMPv2, 25500 * time.Millisecond},
		{"11000000 00000000 00000000", IGMPv3, 0},
		{"11ff0000 00000000 00000000", IGMPv3, 3174400 * time.Millisecond},
		{"82000000 00000000" + zeros16, MLDv1, 0},
		{"82000000 ffff0000" + zeros16, MLDv1, 65535 * time.Millisecond},
		{"82000000 ffff0000" + zeros16 + "00000000", MLDv2, 8387584 * time.Millisecond},
	} {
		var m Message
		reason := m.Parse(withBody(t, tc.version, tc.body))
		if reason != OK || !m.IsGeneralQuery() || m.Version != tc.version || m.MaxResponse != tc.response {
			t.Errorf("%s: got %v (%v), want a General Query of %v with %v", tc.body, &m, reason, tc.version, tc.response)
		}
	}
}

func TestMalformedMessagesAreRefusedByReason(t *testing.T) {
	for _, tc := range []struct {
		name    string
		version Version
		body    string
		want    Reason
	}{
		{"7 bytes", IGMPv2, "11640000 000000", BadLength},
		{"a query of 10 bytes", IGMPv2, "11640000 00000000 0000", BadLength},
		{"a query of 26 bytes", MLDv1, "82000000 00000000" + zeros16 + "0000", BadLength},
		{"a report of 20 bytes", MLDv1, "83000000 00000000" + hexGroup6[:24], BadLength},
		{"fewer sources than said", IGMPv3, "11640000 ef010203 0000ffff 0a000001", BadLength},
		{"fewer records than said", IGMPv3, "22000000 00000002 01000000 ef010203", BadLength},
		{"less auxiliary data than said", IGMPv3, "22000000 00000001 01010000 ef010203", BadLength},
		{"a query about a unicast address", IGMPv2, "11640000 0a000001", BadGroup},
		{"a report of no group", IGMPv2, "16000000 00000000", BadGroup},
		{"a General Query with sources", IGMPv3, "11640000 00000000 00000001 0a000001", BadGroup},
		{"an IPv4-mapped group", MLDv1, "83000000 00000000 00000000 00000000 0000ffff ef010203", BadGroup},
		{"DVMRP", IGMPv2, "13000000 00000000", UnknownType},
		{"an MLD type in IGMP", IGMPv2, "82000000 00000000", UnknownType},
	} {
		if got := new(Message).Parse(withBody(t, tc.version, tc.body)); got != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}

func TestReservedFieldsAndExtraDataAreIgnored(t *testing.T) {
	for _, tc := range []struct {
		version    Version
		body, want string
	}{
		{IGMPv2, "16ff0000 ef010203 deadbeef 01", "IGMPv2 report 239.1.2.3"},
		{IGMPv3, "110a0000 00000000 f27d0000 deadbeef", "IGMPv3 general query, respond in 1s, robustness 2, interval 2m5s"},
		{IGMPv3, "22ff0000 ffff0002 02010000 ef010203 deadbeef 03000000 ef010204 dead",
			"IGMPv3 report IS_EX 239.1.2.3, TO_IN 239.1.2.4"},
		{MLDv1, "83ff0000 ffffffff" + hexGroup6 + "dead", "MLDv1 report ff15::1:2"},
		{MLDv2, "82ff0000 03e8ffff" + zeros16 + "f27d0000 dead", "MLDv2 general query, respond in 1s, robustness 2, interval 2m5s"},
	} {
		var m Message
		packet := withBody(t, tc.version, tc.body)
		if reason := m.Parse(packet); reason != OK || m.String() != tc.want {
			t.Errorf("%s: got %v (%v), want %s", tc.body, &m, reason, tc.want)
		}
		packet[len(packet)-1]++
		if reason := m.Parse(packet); reason != BadChecksum {
			t.Errorf("%s: the checksum does not cover the extra data: %q", tc.body, reason)
		}
	}
}

func TestIPHeadersAreChecked(t *testing.T) {
	for _, tc := range []struct {
		name    string
		version Version
		at      int
		set     []byte
		want    Reason
		alert   bool
	}{
		{"no-operation options", IGMPv2, 20, []byte{1, 1, 1, 0}, OK, false},
		{"another Router Alert value", IGMPv2, 22, []byte{0, 1}, OK, false},
		{"an option of length zero", IGMPv2, 21, []byte{0}, BadIPHeader, false},
		{"an option past the header", IGMPv2, 21, []byte{5}, BadIPHeader, false},
		{"a header of 16 bytes", IGMPv2, 0, []byte{0x44}, BadIPHeader, false},
		{"a first fragment", IGMPv2, 6, []byte{0x20, 0}, Fragment, true},
		{"a last fragment", IGMPv2, 6, []byte{0, 1}, Fragment, true},
		{"padding first", MLDv1, 42, []byte{0, 0, 5, 2, 0, 0}, OK, true},
		{"only padding", MLDv1, 42, []byte{1, 4, 0, 0, 0, 0}, OK, false},
		{"an option past the header", MLDv1, 43, []byte{9}, BadIPHeader, false},
		{"an unknown option that says discard", MLDv1, 46, []byte{0x7e, 0}, BadIPHeader, true},
	} {
		m := Message{Version: tc.version, Kind: Query, MaxResponse: time.Second}
		packet := m.Append(nil)
		copy(packet[tc.at:], tc.set)
		if got := m.Parse(mend(packet)); got != tc.want || m.RouterAlert != tc.alert {
			t.Errorf("%v, %s: got %q and alert %v, want %q and %v", tc.version, tc.name, got, m.RouterAlert, tc.want, tc.alert)
		}
	}
}

func TestTimeCodesRoundDown(t *testing.T) {
	for _, bits := range []int{igmp.responseBits, mld.responseBits} {
		last := 1<<(bits+4) - 1
		for code := range last {
			value, next := time.Duration(decodeFloat(code, bits)), time.Duration(decodeFloat(code+1, bits))
			if encodeFloat(value, 1, bits) != code || encodeFloat(next-1, 1, bits) != code {
				t.Fatalf("%d to %d do not all encode as %#x", value, next-1, code)
			}
		}
		if encodeFloat(time.Hour, 1, bits) != last || encodeFloat(-1, 1, bits) != 0 {
			t.Errorf("times out of range are not clamped with %d bits", bits)
		}
	}
}

func TestLargestQueryFitsTheMTU(t *testing.T) {
	// The figures are those of RFC 3376 §4.1.8 and RFC 3810 §5.1.10.
	if v3, v2 := IGMPv3.MaxQuerySources(1500), MLDv2.MaxQuerySources(1500); v3 != 366 || v2 != 89 {
		t.Errorf("got %d and %d sources, want 366 and 89", v3, v2)
	}
}

func TestPackerSurvivesATinyMTU(t *testing.T) {
	var batch Batch
	p := NewPacker(&batch, MLDv2, host6, 1)
	p.Add(Record{Allow, group6, []netip.Addr{source6, host6}})
	p.Flush()
	if batch.Len() != 2 {
		t.Errorf("got %d reports, want one for each source", batch.Len())
	}
}

func TestLongDescriptionsAreCut(t *testing.T) {
	r := Record{Allow, group4, slices.Repeat([]netip.Addr{source4}, 300)}
	if text := r.String(); !strings.HasSuffix(text, " and 292 more}") {
		t.Errorf("got %s", text)
	}
}
