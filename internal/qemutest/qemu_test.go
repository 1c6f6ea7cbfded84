package qemutest

import (
	"fmt"
	"strings"
	"testing"
)

func TestUnderRealKernel(t *testing.T) {
	image := buildImage(t)

	t.Run("a sound card passes", func(t *testing.T) {
		if err := image.boot(t, noDefect, "pci", "mem", "uio", "refusals"); err != nil {
			t.Error(err)
		}
	})

	// These show that a check which fails in the guest is not taken for a pass.
	for _, broken := range []struct {
		name                string
		defect              defect
		scenario, complaint string
	}{
		{"with no core", noCore, "pci", "load a bitstream with the core"},
		{"with its interrupt cut", interruptCut, "uio", fmt.Sprint(Queries, " queries caused 0 interrupts")},
	} {
		t.Run("a card "+broken.name+" fails", func(t *testing.T) {
			if err := image.boot(t, broken.defect, broken.scenario); err == nil || !strings.Contains(err.Error(), broken.complaint) {
				t.Errorf("got %v, want a failure that says %q", err, broken.complaint)
			}
		})
	}
}
