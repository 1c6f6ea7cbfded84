package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestMapPrintsBothDirections(t *testing.T) {
	want := result{stdout: `239.129.1.1        01:00:5e:01:01:01
ff02::1:ff00:1     33:33:ff:00:00:01
33:33:00:00:00:fb  ffxx:xxxx:xxxx:xxxx:xxxx:xxxx:0000:00fb (2^88 groups)
`}
	if diff := cmp.Diff(want, run(t, "map", "239.129.1.1", "FF02::1:FF00:1", "3333.0000.00FB"), cmp.AllowUnexported(want)); diff != "" {
		t.Error(diff)
	}
}

func TestMapListsTheGroupsOfAMAC(t *testing.T) {
	const mac = "01:00:5e:7f:ff:fa"
	decode := func(args ...string) (mappings []addressMapping) {
		if err := json.Unmarshal([]byte(run(t, append(args, "--json")...).stdout), &mappings); err != nil {
			t.Fatal(err)
		}
		return mappings
	}
	text := run(t, "map", mac).stdout
	distinct := map[string]bool{}
	for _, group := range decode("map", "01-00-5E-7F-FF-FA")[0].Groups {
		distinct[group.String()] = true
		if back := decode("map", group.String())[0]; back.MAC != mac || back.Group != group || !strings.Contains(text, group.String()) {
			t.Errorf("%s maps to %+v, or is missing from\n%s", group, back, text)
		}
	}
	if len(distinct) != 32 || !distinct["239.255.255.250"] {
		t.Errorf("got %v, want 32 groups with SSDP's", distinct)
	}
}

func TestMapRefusesOtherAddresses(t *testing.T) {
	for arg, want := range map[string]result{
		"10.0.0.1":          {2, "", "not a multicast group"},
		"01:00:5e:80:00:01": {1, "", "no IP group maps"},
		"01:80:c2:00:00:0e": {1, "", "no IP group maps"},
		"239.1.1":           {2, "", "neither an IP address nor a MAC"},
	} {
		if got := run(t, "map", "239.1.1.1", arg); got.status != want.status || got.stdout != "" || !strings.Contains(got.stderr, want.stderr) {
			t.Errorf("%s: got %+v, want %+v", arg, got, want)
		}
	}
}

func TestAGroupMayBeWrittenAsInAJoin(t *testing.T) {
	for _, text := range []string{"239.1.1.1:5004", "UDP://@239.1.1.1:5004", "::ffff:239.1.1.1"} {
		if got := run(t, "map", text); got.stdout != "239.1.1.1  01:00:5e:01:01:01\n" {
			t.Errorf("map %s: %+v", text, got)
		}
		if got, err := parseRanges([]string{text}); err != nil || got[0].String() != "239.1.1.1/32" {
			t.Errorf("groups %s: %v, %v", text, got, err)
		}
	}
}
