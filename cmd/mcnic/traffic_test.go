package main

import (
	"encoding/json"
	"strings"
	"testing"

	"example.com/mcnic/internal/socktest"
	"example.com/mcnic/internal/testenv"
)

func TestRecvMeasuresWhatSendSent(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add near up type veth peer name far")
	testenv.IP(t, "link set far up")
	exchange := func(recvFlags string) string {
		done := make(chan result)
		go func() {
			done <- run(t, strings.Fields("recv 10.0.0.5@232.1.1.1:7000 --vlan 100 --netdev near --count 5 --duration 1m"+recvFlags)...)
		}()
		testenv.WaitFor(t, "the join", func() bool { return strings.Contains(testenv.IP(t, "maddr show near"), "01:00:5e:01:01:01") })
		for {
			// The MAC is held just before the join is complete, so a first run may be early.
			sent := run(t, strings.Fields("send 232.1.1.1 --port 7000 --vlan 100 --netdev far --addr 10.0.0.5/24,vlan=100 --size 3000 --count 5 --rate 0")...)
			if sent.status != 0 || !strings.HasPrefix(sent.stdout, "sent 5 datagrams of 3000 bytes to 232.1.1.1:7000") {
				t.Errorf("send: %+v", sent)
			}
			select {
			case got := <-done:
				if got.status != 0 {
					t.Fatalf("recv: %+v", got)
				}
				return got.stdout
			default:
			}
		}
	}
	var got recvResult
	socktest.Must(t, json.Unmarshal([]byte(exchange(" --json")), &got))
	if f := got.Flows[0]; got.Datagrams != 5 || got.Bytes != 15000 || got.Lost != 0 || !f.Numbered || f.VLAN != 100 || f.Source.Addr().String() != "10.0.0.5" {
		t.Errorf("recv: %+v", got)
	}
	if text := exchange(""); !strings.Contains(text, "232.1.1.1   100") || !strings.Contains(text, "0 (0.00%)") {
		t.Errorf("recv printed:\n%s", text)
	}

	short := run(t, strings.Fields("recv 239.1.1.1 --netdev near --count 1 --duration 1ms")...)
	if short.status != 1 || short.stdout != "nothing arrived\n" || !strings.Contains(short.stderr, "0 of 1 datagrams arrived") {
		t.Errorf("with no sender: %+v", short)
	}
	if nameless := run(t, "send", "239.1.1.1", "--netdev", "far"); nameless.status != 1 || !strings.Contains(nameless.stderr, "no address") {
		t.Errorf("with no address: %+v", nameless)
	}
}

func TestSendAndRecvRefuseWrongUsage(t *testing.T) {
	t.Setenv("MCNIC_CONTROL", testenv.SocketPath(t, "absent"))
	for line, want := range map[string]string{
		"send 10.0.0.1":                        "not a multicast group",
		"send 239.1.1.1 --size 15":             "use 16 to 65507 bytes",
		"send 239.1.1.1 --rate -1":             "datagrams a second",
		"send 239.1.1.1 --ttl 0":               "use 1 to 255",
		"send 239.1.1.1:0":                     "port 0",
		"send 239.1.1.1 --vlan 4095":           "--vlan",
		"send 239.1.1.1 --duration -1s":        "negative",
		"send 239.1.1.1 --device sim:x":        "go with --netdev",
		"recv":                                 "no group",
		"recv 232.1.1.1":                       "@232.1.1.1",
		"recv 239.1.1.1:1 239.1.1.2:2":         "ports 1 and 2",
		"recv 01:1b:19:00:00:00":               "mcnic join",
		"recv 239.1.1.1 --netdev x --addr y":   "--addr",
		"recv 239.1.1.1 --netdev x --device y": "no known kind",
		"recv 239.1.1.1 --interval 1ns":        "10ms to 1h",
		"recv 239.1.1.1:1 --port 010":          "ports 10 and 1",
		"send 239.1.1.1 --ttl 300":             `--ttl "300": use a whole number up to 255`,
		"send 239.1.1.1 --duration 5":          "with its unit",
		"send 239.1.1.1 -vlan 5":               "write --vlan",
	} {
		if got := run(t, strings.Fields(line)...); got.status != 2 || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: %+v, want %q", line, got, want)
		}
	}
}
