package verilator

import (
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/mcnic/hdl"
)

//go:embed harness
var harnessSources embed.FS

// sources maps the slash-separated names of files to their contents.
type sources map[string][]byte

// design is everything that goes into one simulator, apart from the tools.
type design struct {
	hdl, harness sources
	verilate     []string // Verilator's arguments
	defines      []string // for harness/binding.cpp
}

func newDesign(config Config) (design, error) {
	d := design{hdl: sources{}, harness: sources{}}
	if err := d.harness.add(harnessSources, "harness", "", ".h", ".cpp"); err != nil {
		return d, err
	}
	project, origin := fs.FS(hdl.Sources), "the embedded HDL"
	if directory := os.Getenv("MCNIC_HDL"); directory != "" {
		project, origin = os.DirFS(directory), fmt.Sprintf("MCNIC_HDL=%q", directory)
	}
	if err := d.hdl.add(project, "rtl", "", ".sv"); err != nil {
		return d, fmt.Errorf("%s must hold rtl/*.sv: %w", origin, err)
	}
	top := coreModule
	if wrapper := config.Wrapper; wrapper != nil {
		top = wrapper.Top
		_ = d.hdl.add(project, "corundum", "", ".sv") // a replacement may leave the adapter out
		if err := d.hdl.add(wrapper.Sources, ".", "wrapper", ".sv", ".v"); err != nil {
			return d, fmt.Errorf("reading the wrapper: %w", err)
		}
	}
	d.verilate = []string{
		"--cc", "--prefix", "Vtop", "--top-module", top, "-O3", "-Irtl",
		"--x-initial", "unique", "--x-assign", "unique", "--no-timing", "-Wno-fatal", "-Wno-lint", "-Wno-style",
	}
	for _, parameter := range config.parameters() {
		d.verilate = append(d.verilate, "-G"+parameter)
	}
	d.verilate = append(d.verilate, d.hdl.packagesFirst()...)
	d.defines = []string{
		fmt.Sprint("-DMCNIC_DATA_BITS=", config.DataWidth),
		fmt.Sprint("-DMCNIC_ADDRESS_BITS=", addressBits),
		fmt.Sprint("-DMCNIC_PORTS=", config.ports()),
	}
	return d, nil
}

// hash names the design whatever tools build it.
func (d design) hash() string {
	return digest(d.hdl.hash(), d.harness.hash(), d.verilate, d.defines)
}

// add reads the files under root that have one of the extensions.
func (s sources) add(files fs.FS, root, prefix string, extensions ...string) error {
	return fs.WalkDir(files, root, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && slices.Contains(extensions, path.Ext(name)) {
			s[path.Join(prefix, name)], err = fs.ReadFile(files, name)
		}
		return err
	})
}

func (s sources) names() []string { return slices.Sorted(maps.Keys(s)) }

// packagesFirst orders the files so that a package is read before its users.
func (s sources) packagesFirst() []string {
	var packages, modules []string
	for _, name := range s.names() {
		if strings.Contains(string(s[name]), "\nendpackage") {
			packages = append(packages, name)
		} else {
			modules = append(modules, name)
		}
	}
	return append(packages, modules...)
}

func (s sources) hash() string {
	hash := sha256.New()
	for _, name := range s.names() {
		_, _ = fmt.Fprintf(hash, "%q %d\n", name, len(s[name]))
		hash.Write(s[name])
	}
	return hex.EncodeToString(hash.Sum(nil))
}

func (s sources) writeTo(directory string) error {
	for name, content := range s {
		target := filepath.Join(directory, filepath.FromSlash(name))
		if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(target, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// digest hashes strings and lists of strings into a part of a file name.
func digest(parts ...any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:10])
}
