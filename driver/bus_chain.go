package driver

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"example.com/mcnic/driver/internal/mmio"
	"example.com/mcnic/regmap"
)

const (
	chainHeaderWords = 3 // type, version, next
	chainMaxBlocks   = 1024
)

// FindCores walks a region's chain of register blocks, and returns the offset
// of each core in the order of their ports. It only reads. If the chain is
// broken, it returns the cores before the break along with the error.
func FindCores(region Bus) ([]uint32, error) {
	var cores, visited []uint32
	for offset := uint32(0); ; {
		if err := mmio.CheckRange(offset, chainHeaderWords, region.Size()); err != nil {
			return cores, fmt.Errorf("the chain of register blocks leaves the region: %w; map the whole region, or check the bitstream", err)
		}
		visited = append(visited, offset)
		kind, err := region.Read32(offset + regmap.BlockTypeOffset)
		if err != nil {
			return cores, err
		}
		next, err := region.Read32(offset + regmap.BlockNextOffset)
		switch {
		case err != nil:
			return cores, err
		case kind == math.MaxUint32 && next == math.MaxUint32:
			return cores, fmt.Errorf("%w at offset %#x; check that the card is enabled and holds a bitstream, and rescan the PCI bus after loading one", ErrDead, offset)
		case kind == regmap.BlockType:
			cores = append(cores, offset)
		}
		switch {
		case next == 0:
			return cores, nil
		case slices.Contains(visited, next):
			return cores, fmt.Errorf("the chain of register blocks loops back to offset %#x; check the bitstream", next)
		case len(visited) == chainMaxBlocks:
			return cores, fmt.Errorf("the chain of register blocks is longer than %d; check the bitstream", chainMaxBlocks)
		}
		offset = next
	}
}

// SelectCore returns a Bus whose offset 0 is the block of one port's core, and
// which reaches nothing but that core. Ports count from 0. The Bus keeps the
// region's abilities, and closing it closes the region. SelectCore only reads.
func SelectCore(region Bus, port int) (Bus, error) {
	cores, err := FindCores(region)
	switch {
	case port >= 0 && port < len(cores):
		return newCoreWindow(region, cores[port])
	case len(cores) > 0:
		return nil, errors.Join(fmt.Errorf("there is no port %d: the last core found is port %d's", port, len(cores)-1), err)
	case errors.Is(err, ErrDead):
		return nil, err
	}
	return nil, errors.Join(fmt.Errorf("%w: no register block has its type; load a bitstream with the core, or name the region that holds it", ErrIdentity), err)
}

// coreWindow is one core's part of a region.
type coreWindow struct {
	region     Bus
	base, size uint32
}

func newCoreWindow(region Bus, base uint32) (Bus, error) {
	window := &coreWindow{region, base, region.Size() - base}
	var header [regmap.BankSizeOffset/4 + 1]uint32
	if err := (&Card{bus: window}).readWords(0, header[:]); err != nil {
		return nil, err
	}
	if err := checkVersion(regmap.DecodeBlockVersion(header[regmap.BlockVersionOffset/4])); err != nil {
		return nil, err
	}
	size := uint64(header[regmap.BankSizeOffset/4]) * regmap.Banks
	if size == 0 || size > uint64(window.size) {
		return nil, fmt.Errorf("the core at offset %#x takes %#x bytes, and the region has %#x in all; map a larger region", window.base, size, region.Size())
	}
	window.size = uint32(size)
	if interrupter, ok := region.(Interrupter); ok {
		return struct {
			*coreWindow
			Interrupter
		}{window, interrupter}, nil
	}
	return window, nil
}

func (w *coreWindow) Size() uint32 { return w.size }
func (w *coreWindow) Close() error { return w.region.Close() }

func (w *coreWindow) Read32(offset uint32) (uint32, error) {
	if err := mmio.CheckRange(offset, 1, w.size); err != nil {
		return 0, err
	}
	return w.region.Read32(w.base + offset)
}

func (w *coreWindow) Write32(offset, value uint32) error {
	if err := mmio.CheckRange(offset, 1, w.size); err != nil {
		return err
	}
	return w.region.Write32(w.base+offset, value)
}

func (w *coreWindow) ReadBurst(offset uint32, words []uint32) error {
	if err := mmio.CheckRange(offset, len(words), w.size); err != nil {
		return err
	}
	if burst, ok := w.region.(BurstReader); ok {
		return burst.ReadBurst(w.base+offset, words)
	}
	return errors.ErrUnsupported
}

func (w *coreWindow) Flush() error {
	if flusher, ok := w.region.(Flusher); ok {
		return flusher.Flush()
	}
	return nil
}
