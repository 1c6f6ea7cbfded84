// Command mutate tests the tests. It plants each fault of mutants.txt in a copy
// of the RTL, and fails unless a test or a proof catches it.
//
//	go run ./internal/mutate [PREFIX...]
//
// A prefix, such as "parser" or "fifo/never-full", chooses mutants by name.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.com/mcnic/hdl"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := mutate(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func mutate(ctx context.Context, prefixes []string, out io.Writer) error {
	mutants, err := choose(prefixes)
	if err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "mcnic-mutate-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	b := &bench{folder: folder, built: map[string]bool{}}
	h := hunt{run: b.run, clean: filepath.Join(folder, "clean"), faulty: filepath.Join(folder, "faulty")}
	return h.all(ctx, mutants, out)
}

func choose(prefixes []string) ([]mutant, error) {
	mutants, err := parseList(mutantList)
	if err != nil || len(prefixes) == 0 {
		return mutants, err
	}
	var chosen []mutant
	for _, prefix := range prefixes {
		matches := slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool { return !strings.HasPrefix(m.name, prefix) })
		if len(matches) == 0 {
			return nil, fmt.Errorf("no mutant's name starts with %q; internal/mutate/mutants.txt lists them", prefix)
		}
		chosen = append(chosen, matches...)
	}
	return chosen, nil
}

// hunt runs checks on a clean and a faulty copy of the HDL.
type hunt struct {
	run           func(ctx context.Context, c check, hdl string) (caughtBy string, err error)
	clean, faulty string
	trusted       []check // those that the clean copy has passed
}

func (h *hunt) all(ctx context.Context, mutants []mutant, out io.Writer) error {
	if err := os.CopyFS(h.clean, hdl.Sources); err != nil {
		return err
	}
	var caught, harmless int
	for _, m := range mutants {
		caughtBy, err := h.one(ctx, m)
		var result string
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, errClean):
			return err
		case err != nil:
			result = "ERROR: " + err.Error()
		case caughtBy == "" && m.harmless == "":
			result = "SURVIVED"
		case caughtBy == "":
			result = "harmless: " + m.harmless
			harmless++
		case m.harmless != "":
			result = "ERROR: listed as harmless, yet caught by " + caughtBy
		default:
			result = "caught by " + caughtBy
			caught++
		}
		_, _ = fmt.Fprintf(out, "%-44s %s\n", m.name, result)
	}
	_, _ = fmt.Fprintf(out, "%d mutants: %d caught, %d harmless\n", len(mutants), caught, harmless)
	if rest := len(mutants) - caught - harmless; rest > 0 {
		return fmt.Errorf("%d survived or gave an error; add a test for each, or say in mutants.txt why it is harmless", rest)
	}
	return nil
}

// one returns the name of the first test or proof that catches a mutant, or "".
func (h *hunt) one(ctx context.Context, m mutant) (string, error) {
	text, err := m.apply(hdl.Sources)
	if err != nil {
		return "", err
	}
	err = errors.Join(os.RemoveAll(h.faulty), os.CopyFS(h.faulty, hdl.Sources),
		os.WriteFile(filepath.Join(h.faulty, "rtl", m.file), []byte(text), 0o644))
	if err != nil {
		return "", err
	}
	for _, c := range m.checks() {
		if err := h.trust(ctx, c); err != nil {
			return "", err
		}
		if caughtBy, err := h.run(ctx, c, h.faulty); caughtBy != "" || err != nil {
			return caughtBy, err
		}
	}
	return "", nil
}

var errClean = errors.New("the RTL must pass before a fault is planted")

// trust runs a check on the clean copy, the first time that it is needed.
func (h *hunt) trust(ctx context.Context, c check) error {
	if slices.Contains(h.trusted, c) {
		return nil
	}
	switch failed, err := h.run(ctx, c, h.clean); {
	case err != nil:
		return fmt.Errorf("%w: %w", errClean, err)
	case failed != "":
		return fmt.Errorf("%w, but %s fails", errClean, failed)
	}
	h.trusted = append(h.trusted, c)
	return nil
}
