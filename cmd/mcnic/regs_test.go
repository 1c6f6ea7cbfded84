package main

import (
	"strings"
	"testing"
)

// The device does not exist, so status 2 shows that it was never opened.
func TestDebuggingCommandsRefuseBadInputBeforeTheDevice(t *testing.T) {
	for args, want := range map[string]string{
		"regs read":                     "name a register",
		"regs read 0x41":                "misaligned",
		"regs read 0x1000000":           "out of range",
		"regs dump STATSU":              "did you mean STATUS?",
		"regs list nothing*":            "no register or counter matches",
		"regs write CONTROL.enable 2":   "too wide",
		"regs write SCRATCH=1 STATUS=1": "read-only",
		"regs watch --interval 0":       "10ms",
		"cam lookup":                    "name a feed",
		"cam lookup 239.0.0.0/8":        "range",
		"why 10.0.0.1":                  "multicast",
		"why 239.1.1.1 --vlan 4095":     "--vlan",
		"why 239.1.1.1 --sample -1s":    "10ms",
		"top --interval 1ms":            "10ms",
		"run --metrics nowhere":         "127.0.0.1:9464",
		"run --metrics-groups 5":        "add --metrics",
		"run --metrics-groups 10001":    "0 to 10000",
		"run --pcap -":                  "needs a file",
	} {
		got := run(t, append(strings.Fields(args), "--device", "sim:"+t.TempDir()+"/none")...)
		if got.status != exitUsage || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: %+v, want %q", args, got, want)
		}
	}
}

func TestShellCompletionKnowsRegisters(t *testing.T) {
	for _, command := range []string{"list", "dump", "read", "write", "watch"} {
		if got := run(t, "__complete", "regs", command, "CONTROL.pr"); !strings.HasPrefix(got.stdout, "CONTROL.promiscuous\tEvery frame passes") {
			t.Errorf("%s: %+v", command, got)
		}
	}
}

func TestEveryDeviceCommandCanLogRegisters(t *testing.T) {
	for _, cmd := range commandsFrom(newRootCommand()) {
		if cmd.Flag("device") != nil && cmd.Flag("log-registers") == nil {
			t.Errorf("%s cannot", cmd.CommandPath())
		}
	}
}
