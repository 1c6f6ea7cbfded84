package joins

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// spellings maps what people write to its canonical form.
var spellings = map[string]string{
	"239.1.1.1":                                    "239.1.1.1",
	"239.1.1.1/32 vlan 0 tag 0":                    "239.1.1.1",
	"10.0.0.5@232.1.1.1 vlan 100":                  "10.0.0.5@232.1.1.1 vlan 100",
	"\t10.0.0.5 @ 232.1.0.0 / 24\u00a0VLAN 0100 ":  "10.0.0.5@232.1.0.0/24 vlan 100",
	"239.2.0.0/22 tag 255 vlan 4094# feeds":        "239.2.0.0/22 vlan 4094 tag 255",
	"239.0.0.0/12":                                 "239.0.0.0/12",
	"ff15::/108":                                   "ff15::/108",
	"2001:DB8::5@FF3E:0::8000:1":                   "2001:db8::5@ff3e::8000:1",
	"ff3e:30:2001:db8::1":                          "ff3e:30:2001:db8::1", // prefix-based, not SSM
	"::ffff:239.1.1.1":                             "239.1.1.1",
	"01:1b:19:00:00:00":                            "01:1b:19:00:00:00",
	"01-1B-19-00-00-00":                            "01:1b:19:00:00:00",
	"011b.1900.0000 vlan 7":                        "01:1b:19:00:00:00",
	"239.1.1.1:5004":                               "239.1.1.1",
	"UDP://@239.1.1.1:5004/ vlan 2":                "239.1.1.1 vlan 2",
	"rtp://10.0.0.5@232.1.1.1:5004":                "10.0.0.5@232.1.1.1",
	"udp://[2001:db8::5]@[ff3e::1]:5004":           "2001:db8::5@ff3e::1",
	"\ufeff239.1.1.1\u200b":                        "239.1.1.1",
	"239.3.3.3 exclude 10.0.0.9 exclude 10.0.0.9":  "239.3.3.3 exclude 10.0.0.9",
	"239.3.3.3 exclude 10.0.0.10 exclude 10.0.0.9": "239.3.3.3 exclude 10.0.0.9 exclude 10.0.0.10",
}

// refusals maps a bad join to a part of its error.
var refusals = map[string]string{
	"":                                    "empty join",
	"10.0.0.1":                            "not a multicast group",
	"232.1.1.1@10.0.0.5":                  "232.1.1.1 cannot be a source",
	"0.0.0.0@239.1.1.1":                   "cannot be a source",
	"239.1.1.1 exclude 255.255.255.255":   "cannot be a source",
	"239.1.1.1 exclude 10.0.0.1:80":       "write exclude 10.0.0.1",
	"239.1.1.1 vlan 5000":                 "0 (untagged) to 4094",
	"239.1.1.1 vlan 4095":                 "0 (untagged) to 4094",
	"239.1.1.1 vlan -1":                   "0 (untagged) to 4094",
	"239.1.1.1 tag 256":                   "0 to 255",
	"239.1.1.1 vlan":                      "needs a value",
	"239.1.1.1 vlan 1 vlan 2":             "given twice",
	"239.1.1.1 239.1.1.2":                 "its own line",
	"10.0.0.5@ff3e::1":                    "mix IP versions",
	"ff15::1 exclude 10.0.0.1":            "mix IP versions",
	"232.1.1.1":                           "SOURCE@232.1.1.1",
	"232.0.0.0/24 exclude 10.0.0.1":       "SOURCE@232.0.0.0/24",
	"ff35::8000:1":                        "SOURCE@ff35::8000:1",
	"10.0.0.5@239.1.1.1 exclude 10.0.0.6": "none to exclude",
	"ff15::/16":                           "2^112 groups",
	"ff15::/107":                          "use /108 or longer",
	"224.0.0.0/4":                         "at most 1,048,576",
	"239.1.1.1/33":                        "from 12 to 32",
	"239.1.1.1/":                          "from 12 to 32",
	"239.2.0.1/22":                        "write 239.2.0.0/22",
	"239.2.0.0/22:5004":                   "takes no port",
	"239.010.1.1":                         "leading zeros",
	"239.1.1.1:70000":                     "up to 65535",
	"ff02::fb%eth0":                       "names an interface",
	"http://239.1.1.1":                    "not a multicast URL",
	"udp://239.1.1.1:1?sources=10.0.0.1":  "parameters are not read",
	"00:1b:19:00:00:00":                   "unicast MAC",
	"ff:ff:ff:ff:ff:ff":                   "broadcast MAC",
	"01:1b:19:00:00:00 tag 1":             "cannot take tag",
	"01:1b:19:00:00:00 exclude 10.0.0.1":  "cannot take tag or exclude",
	"\x1b[2J":                             `"\x1b[2j"`,
}

func TestSpellings(t *testing.T) {
	for text, want := range spellings {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range refusals {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %q, %v; want an error with %q", text, got, err, want)
		}
	}
}

func mustParse(t testing.TB, texts ...string) []Join {
	t.Helper()
	var request Request
	if err := request.AddArgs(texts); err != nil {
		t.Fatal(err)
	}
	return request.Joins()
}

func TestGroups(t *testing.T) {
	for text, want := range map[string]string{
		"239.1.1.1":          "[239.1.1.1]",
		"239.255.255.252/30": "[239.255.255.252 239.255.255.253 239.255.255.254 239.255.255.255]",
		"01:1b:19:00:00:00":  "[]",
		"ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff": "[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]",
	} {
		if got := fmt.Sprint(slices.Collect(mustParse(t, text)[0].Groups())); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestAJoinIsAStringInJSON(t *testing.T) {
	got, err := json.Marshal(mustParse(t, "10.0.0.5@232.1.1.0/24 vlan 9", "01:1b:19:00:00:00"))
	if err != nil || string(got) != `["10.0.0.5@232.1.1.0/24 vlan 9","01:1b:19:00:00:00"]` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestArguments(t *testing.T) {
	var request Request
	err := errors.Join(request.SetDefault("vlan", "9"), request.AddArgs([]string{
		"239.1.1.1 vlan 100", "239.1.1.2", "tag", "7", "vlan 0", "239.1.1.3:80", "239.1.1.3:81", "01:1b:19:00:00:00",
	}))
	const want = "[239.1.1.1 vlan 100 239.1.1.2 tag 7 239.1.1.3 vlan 9 01:1b:19:00:00:00]"
	if got := fmt.Sprint(request.Joins()); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	notes := request.Notes()
	if len(notes) != 2 || !strings.HasPrefix(notes[0], `"239.1.1.3:80" and 1 more: the port`) || !strings.Contains(notes[1], "every VLAN") {
		t.Errorf("notes: %q", notes)
	}
	for _, args := range [][]string{{""}, {"239.1.1.1", "vlan"}, {"vlan", "3"}} {
		if err := new(Request).AddArgs(args); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestTheAddressThatIsNeverAGroupGetsANote(t *testing.T) {
	for arg, want := range map[string]bool{"224.0.0.0": true, "224.0.0.0/24 vlan 5": true, "224.0.0.1": false, "01:00:5e:00:00:00": false} {
		var request Request
		err := request.AddArgs([]string{arg})
		if notes := strings.Join(request.Notes(), "\n"); err != nil || strings.Contains(notes, "never a group") != want {
			t.Errorf("%s: got the notes %q and %v", arg, notes, err)
		}
	}
}

func TestLimitIsCheckedWithoutExpanding(t *testing.T) {
	allocations := testing.AllocsPerRun(1, func() {
		var request Request
		if err := request.AddArgs([]string{"239.0.0.0/13", "ff15::/109", "239.0.0.0/13"}); err != nil {
			t.Errorf("exactly the limit, with one join repeated: %v", err)
		}
		if err := request.AddArgs([]string{"225.0.0.1"}); !errors.Is(err, ErrTooMany) {
			t.Errorf("one past the limit: %v", err)
		}
	})
	if allocations > 200 {
		t.Errorf("%v allocations", allocations)
	}
}

// FuzzJoins holds that no file panics the parser or leaks a control character
// into an error, and that what is accepted is valid and reads back the same.
func FuzzJoins(f *testing.F) {
	for _, seeds := range []map[string]string{spellings, refusals} {
		for text := range seeds {
			f.Add([]byte(text))
		}
	}
	for _, content := range savedForms() {
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		var request Request
		err := errors.Join(request.AddReader("file", strings.NewReader(string(content))), request.AddArgs([]string{string(content)}))
		if err != nil && strings.ContainsAny(err.Error(), "\x00\a\b\r\x1b\u009b") {
			t.Errorf("a control character in %q", err)
		}
		groups := 0
		for _, join := range request.Joins() {
			groups += join.Count()
			back, err := Parse(join.String())
			if err != nil || back.String() != join.String() || back.Prefix != join.Prefix || back.MAC != join.MAC {
				t.Errorf("%q reads back as %q, %v", join, back, err)
			}
			if !join.IsMAC() && !join.Prefix.Addr().IsMulticast() || join.VLAN > MaxVLAN || groups > MaxGroups {
				t.Errorf("%q was accepted", join)
			}
		}
	})
}
