package repo

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	fencedCode  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	link        = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]]+\]: +)([^\s)]+)`)
	heading     = regexp.MustCompile(`(?m)^#+ +(.*)`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func prose(t *testing.T, page string) string { return fencedCode.ReplaceAllString(read(t, page), "") }

// anchors names a page's headings as GitHub and GitLab do.
func anchors(t *testing.T, page string) (names []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(prose(t, page), -1) {
		name := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprint(name, "-", seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

func brokenLinks(t *testing.T, page string) (broken []string) {
	for _, match := range link.FindAllStringSubmatch(quoted.ReplaceAllString(prose(t, page), ""), -1) {
		if !resolves(t, page, match[1]) {
			broken = append(broken, match[1])
		}
	}
	return broken
}

func resolves(t *testing.T, page, link string) bool {
	target, err := url.Parse(link)
	if err != nil || target.IsAbs() {
		return err == nil
	}
	if target.Path != "" {
		page = filepath.Join(filepath.Dir(page), target.Path)
	}
	_, err = os.Stat(page)
	return err == nil && (target.Fragment == "" || slices.Contains(anchors(t, page), target.Fragment))
}

func TestLinksResolve(t *testing.T) {
	pages, _ := filepath.Glob(root + "/docs/*.md")
	for _, page := range append(pages, root+"/README.md") {
		for _, target := range brokenLinks(t, page) {
			t.Errorf("%s links to %s, which does not exist", filepath.Base(page), target)
		}
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	page := filepath.Join(t.TempDir(), "page.md")
	text := "# The `top`, again\n# Twice\n# Twice\n```\n# Comment\n[a](fenced.md)\n```\n`f[T](quoted)`\n" +
		"[a](#the-top-again) [b](page.md#twice-1) [c](https://example.com/x) [d](#comment) [`e`](gone.md)\n[f]: lost.md\n"
	if err := os.WriteFile(page, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff([]string{"#comment", "gone.md", "lost.md"}, brokenLinks(t, page)); diff != "" {
		t.Error(diff)
	}
}
