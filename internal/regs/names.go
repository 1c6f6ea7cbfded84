// Package regs is the register debugger: it finds registers by name or offset,
// reads, decodes, writes and watches them, and logs a bus's accesses by name.
// All that it knows of the registers comes from package regmap.
package regs

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"example.com/mcnic/internal/number"
	"example.com/mcnic/regmap"
)

const (
	// smallestBank holds every register and every window of bank 0.
	smallestBank = regmap.RxMailboxOffset + regmap.RxMailboxSize
	// largestBank holds the largest table that a core can be built with.
	largestBank = 4 << 20

	longestName = 80
)

// The log looks every access up, so it keeps these rather than build them anew.
var (
	cachedNamed   = sync.OnceValue(Named)
	cachedWindows = sync.OnceValue(regmap.Windows)
)

// A Target is a register, a word of a window or a counter, or a field of one.
type Target struct {
	// Register has the full name, and the offset within the bank.
	regmap.Register
	Bank uint32
	// Field is nil for the whole register.
	Field *regmap.Field
	// Counter says that the register is the low word of 64 bits.
	Counter bool
	// unplaced is an offset beyond bank 0, which BANK_SIZE has yet to give a meaning.
	unplaced bool
}

// String is the name that Parse reads back.
func (t Target) String() string {
	if t.Field != nil {
		return t.Name + "." + t.Field.Name
	}
	return t.Name
}

// Named returns the registers outside the windows, and then the counters.
func Named() []Target {
	var all []Target
	for _, r := range regmap.Registers() {
		all = append(all, Target{Register: r})
	}
	for _, c := range regmap.Counters() {
		all = append(all, Target{Register: regmap.Register{Name: c.String(), Offset: c.Offset(), Help: c.Help()}, Counter: true})
	}
	return all
}

// Readable is Named without the commands, which read 0.
func Readable() []Target {
	return slices.DeleteFunc(Named(), func(t Target) bool { return t.Access == regmap.WriteOnly })
}

// ParseAll parses each of several names.
func ParseAll(texts []string) (targets []Target, err error) {
	for _, text := range texts {
		found, err := Parse(text)
		if err != nil {
			return nil, err
		}
		targets = append(targets, found...)
	}
	return targets, nil
}

// Parse reads NAME, OFFSET or WINDOW.INDEX.WORD, each with an optional .FIELD,
// in any letter case. WINDOW.INDEX is all the words of an entry, and a name with
// a * is all the registers and counters that match.
func Parse(text string) ([]Target, error) {
	text = strings.TrimSpace(text)
	if len(text) > longestName {
		return nil, fmt.Errorf("%.20q... is too long for a name; 'mcnic regs list' has them all", text)
	}
	if strings.Contains(text, "*") {
		return match(text)
	}
	parts := strings.Split(strings.NewReplacer("[", ".", "]", "").Replace(text), ".")
	targets, rest, err := parseRegister(parts[0], parts[1:])
	if err != nil || len(rest) == 0 {
		return targets, err
	}
	t, name := targets[0], strings.Join(rest, ".")
	if t.unplaced || len(t.Fields) == 0 {
		return nil, fmt.Errorf("%s has no named fields; leave out %q", t, "."+name)
	}
	i, err := find(t.Fields, name, "field of "+t.Name, func(f regmap.Field) string { return f.Name })
	if err != nil {
		return nil, err
	}
	t.Field = &t.Fields[i]
	return []Target{t}, nil
}

func match(pattern string) ([]Target, error) {
	found := slices.DeleteFunc(Named(), func(t Target) bool {
		matches, _ := path.Match(fold(pattern), fold(t.Name))
		return !matches
	})
	if len(found) == 0 {
		return nil, fmt.Errorf("no register or counter matches %q; 'mcnic regs list' has them all", pattern)
	}
	return found, nil
}

// parseRegister returns the parts of the name that it has not used.
func parseRegister(head string, rest []string) ([]Target, []string, error) {
	if head != "" && strings.Contains("0123456789+-", head[:1]) {
		t, err := parseOffset(head)
		return []Target{t}, rest, err
	}
	named, windows := Named(), regmap.Windows()
	i, err := find(topNames(), head, "register", func(name string) string { return name })
	switch {
	case err != nil:
		return nil, nil, err
	case i >= len(named):
		return parseEntry(windows[i-len(named)], rest)
	case named[i].Counter && len(rest) > 0:
		w := windows[slices.IndexFunc(windows, holdsCounters)]
		return parseEntry(w, append([]string{fmt.Sprint((named[i].Offset - w.Offset) / w.Stride)}, rest...))
	}
	return named[i : i+1], rest, nil
}

// topNames are those of Named, and then of the windows.
func topNames() (names []string) {
	for _, t := range Named() {
		names = append(names, t.Name)
	}
	for _, w := range regmap.Windows() {
		names = append(names, w.Name)
	}
	return names
}

func parseOffset(text string) (Target, error) {
	offset, err := number.Parse(text)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return Target{}, fmt.Errorf("%q is not an offset; write one such as 0x48, or a name", text)
	case err != nil || offset >= regmap.Banks*largestBank:
		return Target{}, fmt.Errorf("offset %s is out of range: a core takes 1 MiB, or at most %d MiB with larger tables; count from the core's own block",
			text, regmap.Banks*largestBank>>20)
	case offset%4 != 0:
		return Target{}, fmt.Errorf("offset %s is misaligned: registers are 32-bit words; use %#x or %#x", text, offset&^3, offset&^3+4)
	case offset >= smallestBank:
		return Target{Register: regmap.Register{Name: fmt.Sprintf("%#x", offset), Offset: uint32(offset)}, unplaced: true}, nil
	}
	return at(uint32(offset), smallestBank), nil
}

func parseEntry(w regmap.Window, parts []string) ([]Target, []string, error) {
	if len(parts) == 0 {
		return nil, nil, fmt.Errorf("%s is a window; name one of its entries, such as %[1]s.0", w.Name)
	}
	index, err := number.Parse(parts[0])
	if last := span(w, largestBank)/w.Stride - 1; err != nil || index > uint64(last) {
		return nil, nil, fmt.Errorf("%s has no entry %q; give a number from 0 to at most %d", w.Name, parts[0], last)
	}
	words := entry(w, uint32(index))
	if len(parts) == 1 || len(w.Words) == 0 {
		return words, parts[1:], nil
	}
	i, err := find(w.Words, parts[1], "word of "+w.Name, func(r regmap.Register) string { return r.Name })
	if err != nil {
		return nil, nil, err
	}
	return words[i : i+1], parts[2:], nil
}

func span(w regmap.Window, bankSize uint32) uint32 {
	if w.Size == 0 {
		return bankSize
	}
	return w.Size
}

func holdsCounters(w regmap.Window) bool { return w.Bank == 0 && w.Offset == regmap.CountersOffset }

// entry returns the words of one of a window's entries.
func entry(w regmap.Window, index uint32) (words []Target) {
	name, offset := fmt.Sprint(w.Name, ".", index), w.Offset+index*w.Stride
	if counters := regmap.Counters(); holdsCounters(w) && int(index) < len(counters) {
		name = counters[index].String()
	}
	for _, word := range w.Words {
		word.Name, word.Offset = name+"."+word.Name, offset+word.Offset
		words = append(words, Target{Register: word, Bank: w.Bank})
	}
	if words == nil {
		return []Target{{Register: regmap.Register{Name: name, Offset: offset, Access: w.Access, Help: w.Help}, Bank: w.Bank}}
	}
	return words
}

// at returns the word at an aligned offset. One that the map does not list is
// named by its offset, and has no Help.
func at(offset, bankSize uint32) Target {
	bank, within := offset/bankSize, offset%bankSize
	var candidates []Target
	for _, w := range cachedWindows() {
		if w.Bank == bank && within >= w.Offset && within-w.Offset < span(w, bankSize) {
			candidates = entry(w, (within-w.Offset)/w.Stride)
		}
	}
	if candidates == nil && bank == 0 {
		candidates = cachedNamed()
	}
	if i := slices.IndexFunc(candidates, func(t Target) bool { return t.Offset == within }); i >= 0 {
		return candidates[i]
	}
	return Target{Register: regmap.Register{Name: fmt.Sprintf("%#x", offset), Offset: within}, Bank: bank}
}
