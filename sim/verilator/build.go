package verilator

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// product is the file that a build step leaves in its directory.
const product = "product"

// recipe changes whenever the steps in this file give a different program.
const recipe = "1"

var strictWarnings = []string{"-Wall", "-Wextra", "-Werror"}

// Prebuild builds a statically linked simulator with trace support into a
// directory, and returns its path. A program in PREFIX/bin uses a simulator in
// PREFIX/lib/mcnic that has the same sources and parameters, and then needs
// neither Verilator nor a compiler.
func Prebuild(ctx context.Context, config Config, directory string) (string, error) {
	if err := config.Validate(); err != nil {
		return "", err
	}
	config = config.withDefaults()
	d, err := newDesign(config)
	if err != nil {
		return "", err
	}
	built, err := builder{config: config, design: d, trace: true, static: true}.simulator(ctx)
	if err != nil {
		return "", err
	}
	program, err := os.ReadFile(built)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return "", err
	}
	target := filepath.Join(directory, prebuiltName(d))
	return target, os.WriteFile(target, program, 0o755)
}

func prebuiltName(d design) string { return "sim-" + d.hash() }

// findPrebuilt looks only beside a bin directory: for a program in /tmp/work,
// anybody could have made /tmp/lib.
func findPrebuilt(program string, d design) (path string, ok bool) {
	bin := filepath.Dir(program)
	path = filepath.Join(filepath.Dir(bin), "lib", "mcnic", prebuiltName(d))
	_, err := os.Stat(path)
	return path, err == nil && filepath.Base(bin) == "bin"
}

// findOrBuild returns the path of the simulator for a configuration.
func findOrBuild(ctx context.Context, config Config) (string, error) {
	d, err := newDesign(config)
	if err != nil {
		return "", err
	}
	if self, err := os.Executable(); err == nil {
		if prebuilt, ok := findPrebuilt(self, d); ok {
			return prebuilt, nil
		}
	}
	return builder{config: config, design: d, trace: config.Trace != ""}.simulator(ctx)
}

// builder makes a simulator from three parts. Verilator's runtime and the harness
// do not depend on the core's parameters, so each is compiled once and cached.
type builder struct {
	config        Config
	design        design
	trace, static bool

	tools toolchain
	cache cache
}

func (b builder) simulator(ctx context.Context) (program string, err error) {
	ctx, cancel := context.WithTimeout(ctx, buildLimit)
	defer cancel()
	if b.tools, err = findToolchain(ctx); err != nil {
		return "", err
	}
	if b.cache, err = openCache(b.config.Progress); err != nil {
		return "", err
	}
	return b.cache.get(ctx, b.entry("sim", b.design.hash(), fmt.Sprint(b.trace, b.static)), func(directory string) error {
		var shared []string
		sharedDone := make(chan error)
		b.report("translating the RTL")
		go func() {
			var err error
			shared, err = b.sharedObjects(ctx)
			sharedDone <- err
		}()
		modelErr := b.compileModel(ctx, directory)
		if modelErr != nil {
			cancel()
		}
		if err := cmp.Or(modelErr, <-sharedDone); err != nil {
			return err
		}
		b.report("linking")
		return b.link(ctx, directory, shared)
	})
}

func (b builder) entry(kind string, inputs ...any) string {
	return kind + "-" + digest(recipe, b.tools.versions, inputs)
}

func (b builder) report(step string) {
	_, _ = fmt.Fprintf(b.config.Progress, "building the %d-bit simulator (first use only): %s\n", b.config.DataWidth, step)
}

// sharedObjects returns the compiled harness and Verilator's runtime.
func (b builder) sharedObjects(ctx context.Context) ([]string, error) {
	var harness []string
	for _, name := range b.design.harness.names() {
		if strings.HasSuffix(name, ".cpp") && name != "harness/binding.cpp" {
			harness = append(harness, name)
		}
	}
	type part struct {
		entry        string
		files, flags []string
	}
	parts := []part{
		{b.entry("harness", b.design.harness.hash()), harness, append([]string{"-O2"}, strictWarnings...)},
		{b.entry("runtime"), []string{"verilated.cpp", "verilated_threads.cpp"}, []string{"-O1", "-w"}},
	}
	if b.trace {
		parts = append(parts, part{b.entry("runtime", "fst"), []string{"verilated_fst_c.cpp"}, []string{"-O1", "-w"}})
	}
	quiet := cache{directory: b.cache.directory, progress: io.Discard}
	var objects []string
	for _, part := range parts {
		object, err := quiet.get(ctx, part.entry, func(directory string) error {
			if err := b.design.harness.writeTo(directory); err != nil {
				return err
			}
			return b.compileAsOne(ctx, directory, product, part.files, part.flags...)
		})
		if err != nil {
			return nil, err
		}
		objects = append(objects, object)
	}
	return objects, nil
}

// compileModel leaves hot.o, the code that runs every clock, and cold.o.
func (b builder) compileModel(ctx context.Context, directory string) error {
	for _, files := range []sources{b.design.hdl, b.design.harness} {
		if err := files.writeTo(directory); err != nil {
			return err
		}
	}
	arguments, flags := []string{"--Mdir", "model"}, append([]string{"-isystem", "model"}, b.design.defines...)
	if b.trace {
		arguments, flags = append(arguments, "--trace-fst"), append(flags, "-DMCNIC_TRACE")
	}
	if _, err := run(ctx, directory, "verilator", append(arguments, b.design.verilate...)...); err != nil {
		return err
	}
	generated, err := os.ReadDir(filepath.Join(directory, "model"))
	if err != nil {
		return err
	}
	hot, cold := []string{}, []string{"harness/binding.cpp"}
	for _, file := range generated {
		switch name := file.Name(); {
		case strings.HasSuffix(name, "__Slow.cpp"), strings.HasSuffix(name, "__Syms.cpp"):
			cold = append(cold, name)
		case strings.HasSuffix(name, ".cpp"):
			hot = append(hot, name)
		}
	}
	b.report("compiling")
	if err := b.compileAsOne(ctx, directory, "hot.o", hot, append([]string{"-O1", "-w"}, flags...)...); err != nil {
		return err
	}
	// The generated files count as system headers, so only binding.cpp can warn.
	return b.compileAsOne(ctx, directory, "cold.o", cold, slices.Concat([]string{"-O0"}, strictWarnings, flags)...)
}

// compileAsOne compiles files as a single unit, so that headers are parsed once.
func (b builder) compileAsOne(ctx context.Context, directory, object string, files []string, flags ...string) error {
	var unit []byte
	for _, file := range files {
		unit = fmt.Appendf(unit, "#include %q\n", file)
	}
	if err := os.WriteFile(filepath.Join(directory, "unit.cpp"), unit, 0o644); err != nil {
		return err
	}
	return b.tools.compile(ctx, directory, slices.Concat(flags, []string{"-c", "unit.cpp", "-o", object})...)
}

func (b builder) link(ctx context.Context, directory string, shared []string) error {
	arguments := slices.Concat([]string{"-o", product, "-s", "-pthread", "hot.o", "cold.o"}, shared)
	if b.trace {
		arguments = append(arguments, "-lz")
	}
	if b.static {
		arguments = append(arguments, "-static")
	}
	return b.tools.compile(ctx, directory, arguments...)
}
