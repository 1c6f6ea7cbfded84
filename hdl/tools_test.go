package hdl_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"testing"

	"example.com/mcnic/hdl"
	"example.com/mcnic/internal/testenv"
)

const (
	core    = "mcnic_core"
	adapter = "mcnic_corundum"

	smallTables = "GROUP_SLOTS=8 SOURCE_SLOTS=8 MAC_SLOTS=1 "
)

// elaborators give each tool's arguments for a top module, parameters as
// NAME=VALUE, and files. A tool that is content prints nothing.
var elaborators = map[string]func(top string, parameters, files []string) []string{
	"verilator": func(top string, parameters, files []string) []string {
		arguments := []string{"--lint-only", "-Wall", "--top-module", top}
		for _, parameter := range parameters {
			arguments = append(arguments, "-G"+parameter)
		}
		return append(arguments, files...)
	},
	"iverilog": func(top string, parameters, files []string) []string {
		arguments := []string{"-g2012", "-Wall", "-o", "elaborated", "-s", top}
		for _, parameter := range parameters {
			arguments = append(arguments, "-P"+top+"."+parameter)
		}
		return append(arguments, files...)
	},
	"yosys": func(top string, parameters, files []string) []string {
		var changes strings.Builder
		for _, parameter := range parameters {
			changes.WriteString(" -chparam " + strings.Replace(parameter, "=", " ", 1))
		}
		const script = "read_verilog -defer -sv %s; hierarchy -check -top %s%s; proc; check -assert"
		return []string{"-q", "-p", fmt.Sprintf(script, strings.Join(files, " "), top, &changes)}
	},
}

// elaborate runs every tool on the embedded sources, and hands judge its output
// and how it exited. The core gets no file from outside rtl/.
func elaborate(t *testing.T, top, parameters string, judge func(t *testing.T, output string, exit error)) {
	files, err := fs.Glob(hdl.Sources, map[string]string{core: "rtl/*", adapter: "*/*"}[top])
	if err != nil {
		t.Fatal(err)
	}
	for tool, arguments := range elaborators {
		t.Run(fmt.Sprintf("%s/%s/%s", tool, top, parameters), func(t *testing.T) {
			t.Parallel()
			// A bad parameter can make a tool loop, and take all the memory.
			ctx, cancel := context.WithTimeout(t.Context(), 4*testenv.Patience)
			defer cancel()
			command := exec.CommandContext(ctx, testenv.Tool(t, "prlimit"), "--data=2000000000", testenv.Tool(t, tool))
			command.Args = append(command.Args, arguments(top, strings.Fields(parameters), files)...)
			command.Dir = t.TempDir()
			if err := os.CopyFS(command.Dir, hdl.Sources); err != nil {
				t.Fatal(err)
			}
			output, exit := command.CombinedOutput()
			judge(t, string(output), exit)
		})
	}
}

func TestToolsAccept(t *testing.T) {
	for _, design := range []struct{ top, parameters string }{
		{core, ""},
		{core, "DATA_WIDTH=8 AXIL_ADDR_WIDTH=17 " + smallTables},
		{core, "DATA_WIDTH=16 IPV6=0"},
		{core, "DATA_WIDTH=32 COUNTERS=0"},
		{core, "DATA_WIDTH=64 GROUP_SLOTS=65536 SOURCE_SLOTS=8 CLOCK_HZ=2000"},
		{core, "DATA_WIDTH=128 GROUP_SLOTS=8 SOURCE_SLOTS=65536 CLOCK_HZ=0"},
		{core, "DATA_WIDTH=256 IPV6=0 COUNTERS=0 MAC_SLOTS=3 AXIL_ADDR_WIDTH=64"},
		{core, "DATA_WIDTH=512 GROUP_SLOTS=65536 SOURCE_SLOTS=65536 MAC_SLOTS=128 RX_USER_WIDTH=97 TX_USER_WIDTH=17"},
		{adapter, ""},
		{adapter, "PORT_COUNT=2 AXIS_SYNC_DATA_WIDTH=64 AXIL_APP_CTRL_ADDR_WIDTH=21 AXIS_SYNC_RX_USER_WIDTH=1"},
		{adapter, "PORT_COUNT=3 AXIS_SYNC_DATA_WIDTH=128 CLK_PERIOD_NS_NUM=10 CLK_PERIOD_NS_DENOM=3 " + smallTables},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 AXIL_APP_CTRL_ADDR_WIDTH=17 IPV6=0 COUNTERS=0 " + smallTables},
	} {
		elaborate(t, design.top, design.parameters, func(t *testing.T, output string, exit error) {
			if exit != nil || output != "" {
				t.Errorf("exit: %v\n%s", exit, output)
			}
		})
	}
}

func TestToolsRefuseBadParametersByName(t *testing.T) {
	for _, design := range []struct{ top, parameters, complaint string }{
		{core, "DATA_WIDTH=4", "DATA_WIDTH_must"},
		{core, "DATA_WIDTH=96", "DATA_WIDTH_must"},
		{core, "DATA_WIDTH=1024", "DATA_WIDTH_must"},
		{core, "GROUP_SLOTS=4", "GROUP_SLOTS_must"},
		{core, "GROUP_SLOTS=1000", "GROUP_SLOTS_must"},
		{core, "SOURCE_SLOTS=0", "SOURCE_SLOTS_must"},
		{core, "SOURCE_SLOTS=131072 AXIL_ADDR_WIDTH=32", "SOURCE_SLOTS_must"},
		{core, "MAC_SLOTS=0", "MAC_SLOTS_must"},
		{core, "MAC_SLOTS=129", "MAC_SLOTS_must"},
		{core, "RX_USER_WIDTH=0", "RX_USER_WIDTH_and"},
		{core, "AXIL_ADDR_WIDTH=19", "AXIL_ADDR_WIDTH_is"},
		{core, "CLOCK_HZ=250", "CLOCK_HZ_must"},
		{adapter, "PORT_COUNT=0", "PORT_COUNT_must"},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 CLK_PERIOD_NS_DENOM=0", "CLK_PERIOD_NS_NUM_over"},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 AXIL_APP_CTRL_DATA_WIDTH=64", "AXIL_APP_CTRL_DATA_WIDTH_must"},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 AXIL_APP_CTRL_ADDR_WIDTH=16", "AXIL_APP_CTRL_ADDR_WIDTH_is"},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 AXIL_APP_CTRL_ADDR_WIDTH=20 PORT_COUNT=2", "AXIL_APP_CTRL_ADDR_WIDTH_is"},
		{adapter, "AXIS_SYNC_DATA_WIDTH=64 AXIS_SYNC_KEEP_WIDTH=2", "AXIS_SYNC_KEEP_WIDTH_must"},
	} {
		elaborate(t, design.top, design.parameters, func(t *testing.T, output string, exit error) {
			if exit == nil || !strings.Contains(output, design.complaint) {
				t.Errorf("exit: %v; want a failure that says %s\n%.2000s", exit, design.complaint, output)
			}
		})
	}
}
