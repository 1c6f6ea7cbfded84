package mmio

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// mapTemporary maps 16 bytes, 8 bytes into a file that stands in for a device.
func mapTemporary(t *testing.T) (*Region, *os.File) {
	file, err := os.Create(filepath.Join(t.TempDir(), "bar"))
	if err == nil {
		err = file.Truncate(32)
	}
	if err != nil {
		t.Fatal(err)
	}
	region, err := Map(file, 0, 8, 16)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { region.Close(); file.Close() })
	return region, file
}

func TestOnlyWordsWithinTheRegionAreReached(t *testing.T) {
	region, file := mapTemporary(t)
	if err := region.Write32(12, 0x84030201); err != nil {
		t.Fatal(err)
	}
	if got, err := region.Read32(12); got != 0x84030201 || err != nil {
		t.Errorf("read %#x, %v", got, err)
	}
	for _, offset := range []uint32{2, 13, 16, 0xfffffffc} {
		if _, err := region.Read32(offset); err == nil || region.Write32(offset, 0xffffffff) == nil {
			t.Errorf("offset %#x was accepted", offset)
		}
	}
	want := make([]byte, 32)
	copy(want[20:], "\x01\x02\x03\x84")
	if got, _ := os.ReadFile(file.Name()); !bytes.Equal(got, want) {
		t.Errorf("the device holds %x", got)
	}
}

func TestRemovedDeviceIsAnError(t *testing.T) {
	region, file := mapTemporary(t)
	if err := file.Truncate(0); err != nil {
		t.Fatal(err)
	}
	if _, err := region.Read32(0); !errors.Is(err, ErrFault) || !errors.Is(region.Write32(0, 1), ErrFault) {
		t.Errorf("got %v", err)
	}
}

func TestCloseBesideAccesses(t *testing.T) {
	region, _ := mapTemporary(t)
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			var err error
			for err == nil {
				_, err = region.Read32(0)
			}
			if !errors.Is(err, os.ErrClosed) {
				t.Errorf("got %v", err)
			}
		})
	}
	if err := errors.Join(region.Close(), region.Close()); err != nil {
		t.Error(err)
	}
	readers.Wait()
}

// TestAnAccessIsOnePlainInstruction assembles the accesses and reads the machine
// code back. It leaves out the moves of arguments and results on the stack.
func TestAnAccessIsOnePlainInstruction(t *testing.T) {
	want := map[string]map[string][]string{
		"amd64": {
			"load32":  {"MOVL 0(AX), AX"},
			"store32": {"MOVL BX, 0(AX)"},
		},
		"arm64": {
			"load32":  {"DMB $3", "MOVWU (R0), R0", "DMB $3"},
			"store32": {"DMB $3", "MOVW R1, (R0)", "DMB $3"},
		},
		"riscv64": {
			"load32":  {"FENCE", "MOVWU (X5), X5", "FENCE"},
			"store32": {"FENCE", "MOVW X6, (X5)", "FENCE"},
		},
	}
	housekeeping := regexp.MustCompile(`^(RET|\?)|\((SP|RSP|X2)\)`)
	include := filepath.Join(strings.TrimSpace(goTool(t, "", "env", "GOROOT")), "pkg", "include")
	for arch, want := range want {
		object := filepath.Join(t.TempDir(), "access.o")
		goTool(t, arch, "tool", "asm", "-p", "mmio", "-I", include, "-o", object, "access_"+arch+".s")
		got := map[string][]string{}
		var function string
		for line := range strings.Lines(goTool(t, "", "tool", "objdump", object)) {
			fields := strings.Fields(line)
			if len(fields) > 1 && fields[0] == "TEXT" {
				function = strings.TrimSuffix(strings.TrimPrefix(fields[1], "mmio."), "(SB)")
			} else if len(fields) > 3 {
				if instruction := strings.Join(fields[3:], " "); !housekeeping.MatchString(instruction) {
					got[function] = append(got[function], instruction)
				}
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s:\n%s", arch, diff)
		}
	}
}

func goTool(t *testing.T, arch string, args ...string) string {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOARCH="+arch)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}
