package verilator_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func expectStartError(t *testing.T, config verilator.Config, text string) {
	t.Helper()
	simulator, err := verilator.Start(t.Context(), config)
	if expectError(t, err, text); err == nil {
		_ = simulator.Close()
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	for want, config := range map[string]verilator.Config{
		"data width 48":            {DataWidth: 48},
		"data width 1024":          {DataWidth: 1024},
		"group slots 4":            {GroupSlots: 4},
		"source slots -8":          {SourceSlots: -8},
		"MAC slots 129":            {MACSlots: 129},
		"Sources and Top":          {Wrapper: &verilator.Wrapper{}},
		"9 ports":                  {Wrapper: &verilator.Wrapper{Ports: 9}},
		"both named":               {Wire: "tap0", Netdev: "tap0"},
		`"tap%d" cannot name`:      {Wire: "tap%d"},
		"at most 15 characters":    {Netdev: "sixteen-letters0"},
		`"a\x1b[2J" cannot name a`: {Netdev: "a\x1b[2J"},
	} {
		expectError(t, config.Validate(), want)
	}
}

func TestMissingToolIsNamedWithItsRemedy(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	expectStartError(t, verilator.Config{}, "verilator is missing: install them with 'sudo apt-get install verilator g++")
}

func TestRTLComesFromTheEnvironment(t *testing.T) {
	cosim.NeedTools(t)
	directory := t.TempDir()
	t.Setenv("MCNIC_HDL", directory)
	expectStartError(t, verilator.Config{}, "must hold rtl/*.sv")

	must(t, os.Mkdir(filepath.Join(directory, "rtl"), 0o755))
	must(t, os.WriteFile(filepath.Join(directory, "rtl", "broken.sv"), []byte("module mcnic_core;\nnonsense\n"), 0o644))
	expectStartError(t, verilator.Config{}, "rtl/broken.sv:2")
}

func TestSocketPath(t *testing.T) {
	// Longer than a sockaddr_un holds.
	directory := filepath.Join(t.TempDir(), strings.Repeat("long name ", 12))
	must(t, os.Mkdir(directory, 0o755))
	config := verilator.Config{Socket: filepath.Join(directory, "card.sock")}
	simulator, conn := cosim.Start(t, config)
	if status := regmap.DecodeStatus(read(t, conn, regmap.StatusOffset)); status.Clearing {
		t.Error("the socket appeared before the core was ready")
	}
	expectStartError(t, config, "is in use")
	read(t, dial(t, simulator), 0)
	must(t, simulator.Close())
	if left, err := os.ReadDir(directory); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}

	must(t, os.WriteFile(config.Socket, []byte("precious"), 0o644))
	expectStartError(t, config, "is not a socket")
	if kept, _ := os.ReadFile(config.Socket); string(kept) != "precious" {
		t.Errorf("the file now holds %q", kept)
	}
}

func TestSimulatorDiesWithItsParent(t *testing.T) {
	const variable = "MCNIC_TEST_PARENT_SOCKET"
	if socket := os.Getenv(variable); socket != "" {
		cosim.Start(t, verilator.Config{Socket: socket})
		fmt.Println("started")
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	cosim.NeedTools(t)
	socket := testenv.SocketPath(t, "card.sock")
	parent := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), variable+"="+socket)
	_, err := parent.StdinPipe()
	must(t, err)
	output, err := parent.StdoutPipe()
	must(t, err)
	must(t, parent.Start())
	if line, err := bufio.NewReader(output).ReadString('\n'); line != "started\n" {
		t.Fatalf("the parent said %q, %v", line, err)
	}
	must(t, parent.Process.Kill())
	_ = parent.Wait()
	testenv.WaitFor(t, "the simulator to exit", func() bool {
		conn, err := net.Dial("unix", socket)
		return err != nil || conn.Close() != nil
	})

	// Its socket is stale, and a successor takes it over.
	_, err = os.Lstat(socket)
	must(t, err)
	_, conn := cosim.Start(t, verilator.Config{Socket: socket})
	read(t, conn, 0)
}

// packetSocket sends and receives frames of one experimental type on an interface.
func packetSocket(t *testing.T, name string) int {
	t.Helper()
	const experimentalType = 0xb588 // 0x88b5 in network order
	link, err := net.InterfaceByName(name)
	must(t, err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	must(t, err)
	t.Cleanup(func() { _ = unix.Close(fd) })
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: experimentalType, Ifindex: link.Index}))
	return fd
}

func TestTAPDevicesCarryFramesThroughTheCore(t *testing.T) {
	cosim.NeedTools(t)
	if !testenv.InNamespace(t) {
		return
	}
	testenv.NeedTUN(t)
	simulator, conn := cosim.Start(t, verilator.Config{Wire: "cable0", Netdev: "card0"})
	t.Setenv("PATH", "") // these are refused before any build
	expectStartError(t, verilator.Config{Wire: "cable0"}, "choose another name")
	expectStartError(t, verilator.Config{Netdev: "lo"}, "choose another name")

	cable, card := packetSocket(t, "cable0"), packetSocket(t, "card0")
	frame := append([]byte("\x01\x1b\x19\x00\x00\x00\x02\x00\x00\x00\x00\x01\x88\xb5"), bytes.Repeat([]byte{7}, 1400)...)
	for _, path := range [][2]int{{cable, card}, {card, cable}} {
		_, err := unix.Write(path[0], frame)
		must(t, err)
		buffer := make([]byte, 2000)
		testenv.WaitFor(t, "the frame", func() bool {
			length, _ := unix.Read(path[1], buffer)
			return bytes.Equal(buffer[:max(length, 0)], frame)
		})
	}
	if got := read(t, conn, regmap.PassFilterOff.Offset()); got != 1 {
		t.Errorf("the core received %d frames, want only ours", got)
	}
	wire, err := netlink.LinkByName("cable0")
	must(t, err)
	if addresses, err := netlink.AddrList(wire, netlink.FAMILY_ALL); err != nil || len(addresses) > 0 {
		t.Errorf("the cable has the addresses %v, %v", addresses, err)
	}
	if kept := exchange(t, conn, verilator.Traffic{RX: frames(1, 60)}).RX.Frames; len(kept) != 1 {
		t.Errorf("collected %d frames, want only the pushed one", len(kept))
	}

	must(t, netlink.LinkDel(wire)) // an unplugged cable
	read(t, conn, 0)
	must(t, simulator.Close())
	if _, err := net.InterfaceByName("card0"); err == nil {
		t.Error("the netdev outlived the simulator")
	}
}

// With no tools on the PATH, a mistake that is noticed after the build goes unreported.
func TestMistakesAreRefusedBeforeTheBuild(t *testing.T) {
	directory := t.TempDir()
	absent := filepath.Join(directory, "absent", "file")
	t.Setenv("PATH", directory)
	expectStartError(t, verilator.Config{Socket: absent}, "choose a directory that exists")
	expectStartError(t, verilator.Config{Trace: absent}, "cannot write the trace")
	expectStartError(t, verilator.Config{Trace: directory}, "is a directory")

	earlier := filepath.Join(directory, "earlier.fst")
	must(t, os.WriteFile(earlier, []byte("precious"), 0o644))
	expectStartError(t, verilator.Config{Trace: earlier}, "verilator is missing")
	if kept, _ := os.ReadFile(earlier); string(kept) != "precious" {
		t.Errorf("a failed build left %q in the earlier trace", kept)
	}
}
