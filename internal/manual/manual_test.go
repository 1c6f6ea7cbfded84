package manual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"
)

func TestPagesKeepTheHelpAsText(t *testing.T) {
	nothing := func(*cobra.Command, []string) {}
	join := &cobra.Command{
		Use: "join [SOURCE@]GROUP", Short: "Join", Run: nothing,
		Long:    "Reads\n.pcap files, 'a\\b'.",
		Example: "  tool join --vlan 5",
	}
	join.Flags().IntP("vlan", "v", 7, "on VLAN `N`")
	root := &cobra.Command{Use: "tool"}
	root.AddCommand(join, &cobra.Command{Use: "secret", Hidden: true, Run: nothing})
	dir := t.TempDir()
	if err := Write(dir, root, "v1"); err != nil {
		t.Fatal(err)
	}
	pages, _ := filepath.Glob(filepath.Join(dir, "*"))
	if diff := cmp.Diff([]string{filepath.Join(dir, "tool-join.1"), filepath.Join(dir, "tool.1")}, pages); diff != "" {
		t.Fatal(diff)
	}
	page, _ := os.ReadFile(pages[0])
	for _, want := range []string{
		"tool\\-join \\- Join\n",
		"tool join [SOURCE@]GROUP",
		"Reads\n\\&.pcap files, \\(aqa\\eb\\(aq.\n",
		"\\fB\\-v, \\-\\-vlan\\fR \\fIN\\fR\non VLAN N (default 7)\n",
		".nf\n  tool join \\-\\-vlan 5\n.fi\n",
	} {
		if !strings.Contains(string(page), want) {
			t.Errorf("no %q in:\n%s", want, page)
		}
	}
}
