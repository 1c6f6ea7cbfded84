package regs

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/regmap"
)

// Logging returns a machine whose devices log their accesses to w, unless that is nil.
func Logging(machine device.Machine, w io.Writer) device.Machine {
	if w != nil {
		machine.Wrap = func(region driver.Bus) driver.Bus { return logBus(region, w) }
	}
	return machine
}

// logBus returns a bus that writes a line to w for each access to a card's region.
// It makes none of its own: it learns where the cores are from the reads that
// walk the chain of register blocks.
func logBus(region driver.Bus, w io.Writer) driver.Bus {
	logged := &loggedBus{Bus: region, out: w, blocks: []block{{}}}
	if interrupter, ok := region.(driver.Interrupter); ok {
		return struct {
			*loggedBus
			driver.Interrupter
		}{logged, interrupter}
	}
	return logged
}

type loggedBus struct {
	driver.Bus

	mu     sync.Mutex // keeps the lines in the order of the accesses
	out    io.Writer
	blocks []block
}

// A block is a link of the chain.
type block struct {
	base     uint32
	core     bool
	bankSize uint32 // 0 until it has been read
}

func (b *loggedBus) Read32(offset uint32) (uint32, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	word, err := b.Bus.Read32(offset)
	if err == nil {
		b.learn(offset, word)
	}
	b.log("read", offset, word, err)
	return word, err
}

func (b *loggedBus) Write32(offset, value uint32) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	err := b.Bus.Write32(offset, value)
	b.log("write", offset, value, err)
	return err
}

func (b *loggedBus) Flush() error {
	if flusher, ok := b.Bus.(driver.Flusher); ok {
		return flusher.Flush()
	}
	return nil
}

func (b *loggedBus) ReadBurst(offset uint32, words []uint32) error {
	burst, ok := b.Bus.(driver.BurstReader)
	if !ok {
		return errors.ErrUnsupported
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := burst.ReadBurst(offset, words); err != nil {
		b.log("read", offset, 0, err)
		return err
	}
	for i, word := range words {
		b.learn(offset+4*uint32(i), word)
		b.log("read", offset+4*uint32(i), word, nil)
	}
	return nil
}

func (b *loggedBus) learn(offset, word uint32) {
	switch at := b.blockOf(offset); offset - at.base {
	case regmap.BlockTypeOffset:
		at.core = at.core || word == regmap.BlockType // a card that dies keeps its names
	case regmap.BankSizeOffset:
		if at.core && at.bankSize == 0 {
			at.bankSize = word
		}
	case regmap.BlockNextOffset:
		if b.blockOf(word).base != word && word < b.Size() {
			b.blocks = append(b.blocks, block{base: word})
		}
	}
}

// blockOf returns the nearest block that begins at or before offset.
func (b *loggedBus) blockOf(offset uint32) *block {
	nearest := &b.blocks[0]
	for i, candidate := range b.blocks {
		if candidate.base <= offset && candidate.base > nearest.base {
			nearest = &b.blocks[i]
		}
	}
	return nearest
}

func (b *loggedBus) log(verb string, offset, word uint32, err error) {
	var t Target
	in := b.blockOf(offset)
	if within := offset - in.base; in.core || within <= regmap.BlockNextOffset {
		t = at(within, max(in.bankSize, smallestBank))
	}
	value := fmt.Sprintf("0x%08x %s", word, decode(t.Fields, word))
	if err != nil {
		value = fmt.Sprintf("failed: %q", err)
	}
	if t.Help == "" {
		t.Name = "-"
	}
	line := fmt.Sprintf("%s %-5s 0x%06x %-18s %s", time.Now().Format("15:04:05.000000"), verb, offset, t.Name, value)
	fmt.Fprintln(b.out, strings.TrimRight(line, " "))
}
