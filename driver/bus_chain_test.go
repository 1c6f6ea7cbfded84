package driver

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/regmap"
)

// chainRegion is 64 KiB of registers that are 0 unless set.
type chainRegion struct {
	words           map[uint32]uint32
	writes, flushes int
	closed          bool
}

const chainCoreSize = 0x1000

// newChainRegion chains blocks, each given as offset, type and next offset.
func newChainRegion(blocks ...[3]uint32) *chainRegion {
	r := &chainRegion{words: map[uint32]uint32{}}
	for _, block := range blocks {
		r.words[block[0]+regmap.BlockTypeOffset] = block[1]
		r.words[block[0]+regmap.BlockVersionOffset] = regmap.BlockVersion{Major: regmap.MajorVersion, Minor: 9}.Encode()
		r.words[block[0]+regmap.BlockNextOffset] = block[2]
		r.words[block[0]+regmap.BankSizeOffset] = chainCoreSize / regmap.Banks
	}
	return r
}

func (r *chainRegion) Size() uint32                         { return 0x10000 }
func (r *chainRegion) Close() error                         { r.closed = true; return nil }
func (r *chainRegion) Flush() error                         { r.flushes++; return nil }
func (r *chainRegion) Read32(offset uint32) (uint32, error) { return r.words[offset], nil }

func (r *chainRegion) Write32(offset, value uint32) error {
	r.words[offset] = value
	r.writes++
	return nil
}

func (r *chainRegion) with(offset, value uint32) *chainRegion {
	r.words[offset] = value
	return r
}

func TestChainWalk(t *testing.T) {
	const core, other, ones = regmap.BlockType, 0xc005, 0xffffffff
	var endless [][3]uint32
	for offset := uint32(0); offset < 0x8000; offset += 16 {
		endless = append(endless, [3]uint32{offset, other, offset + 16})
	}
	for _, test := range []struct {
		region *chainRegion
		port   int
		cores  []uint32
		is     error
		text   string // in SelectCore's error, if it has one
	}{
		{newChainRegion([3]uint32{0, other, 0x8000}, [3]uint32{0x8000, core, 0x2000}, [3]uint32{0x2000, core, 0}), 1, []uint32{0x8000, 0x2000}, nil, ""},
		{newChainRegion([3]uint32{0, core, 0x10000}), 0, []uint32{0}, nil, ""},
		{newChainRegion([3]uint32{0, core, 0x10000}), 1, []uint32{0}, nil, "leaves the region"},
		{newChainRegion([3]uint32{0, core, 0}), 1, []uint32{0}, nil, "no port 1"},
		{newChainRegion([3]uint32{0, core, 0}), -1, []uint32{0}, nil, "no port -1"},
		{newChainRegion(), 0, nil, ErrIdentity, "load a bitstream"},
		{newChainRegion([3]uint32{0, other, 0x100}, [3]uint32{0x100, other, 0x100}), 0, nil, ErrIdentity, "loops back to offset 0x100"},
		{newChainRegion([3]uint32{0, other, 0x102}), 0, nil, ErrIdentity, "multiple of 4"},
		{newChainRegion([3]uint32{0, other, 0xfffffffc}), 0, nil, ErrIdentity, "leaves the region"},
		{newChainRegion(endless...), 0, nil, ErrIdentity, "longer than 1024"},
		{newChainRegion([3]uint32{0, ones, ones}), 0, nil, ErrDead, "enabled"},
		{newChainRegion([3]uint32{0, core, 0}).with(regmap.BlockVersionOffset, 0x63020000), 0, []uint32{0}, ErrVersion, "version 99.2"},
		{newChainRegion([3]uint32{0, core, 0}).with(regmap.BankSizeOffset, 0x40000001), 0, []uint32{0}, nil, "map a larger region"},
	} {
		if cores, _ := FindCores(test.region); !slices.Equal(cores, test.cores) {
			t.Errorf("%q: found cores at %x, want %x", test.text, cores, test.cores)
		}
		_, err := SelectCore(test.region, test.port)
		if (err == nil) != (test.text == "") || err != nil && !strings.Contains(err.Error(), test.text) || test.is != nil && !errors.Is(err, test.is) {
			t.Errorf("got %v, want %v and %q", err, test.is, test.text)
		}
		if test.region.writes > 0 {
			t.Errorf("%q: the walk wrote to the region", test.text)
		}
	}
}

func TestSelectedCoreReachesOnlyItself(t *testing.T) {
	region := newChainRegion([3]uint32{0, regmap.BlockType, 0x1000}, [3]uint32{0x1000, regmap.BlockType, 0})
	bus, err := SelectCore(region, 1)
	if err != nil {
		t.Fatal(err)
	}
	const last = chainCoreSize - 4
	words := make([]uint32, 2)
	if err := errors.Join(bus.Write32(last, 7), (&Card{bus: bus}).readWords(last-4, words), bus.(Flusher).Flush()); err != nil {
		t.Fatal(err)
	}
	if region.words[0x1000+last] != 7 || words[1] != 7 || bus.Size() != chainCoreSize || region.flushes != 1 {
		t.Errorf("read %v from a core of %#x bytes, with %d flushes", words, bus.Size(), region.flushes)
	}
	for _, offset := range []uint32{1, chainCoreSize, 0xfffff000} {
		if _, err := bus.Read32(offset); err == nil || bus.Write32(offset, 1) == nil {
			t.Errorf("offset %#x was accepted", offset)
		}
	}
	if err := bus.(BurstReader).ReadBurst(0, words); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a burst that the region lacks gave %v", err)
	}
	if _, ok := bus.(Interrupter); ok {
		t.Error("the core claims an interrupt that the region lacks")
	}
	if bus.Close() != nil || !region.closed {
		t.Error("the region was not closed")
	}
}

type interruptingRegion struct{ *chainRegion }

func (interruptingRegion) WaitInterrupt(context.Context, time.Duration) error {
	return errors.ErrUnsupported
}

func TestSelectedCoreKeepsTheInterrupt(t *testing.T) {
	bus, err := SelectCore(interruptingRegion{newChainRegion([3]uint32{0, regmap.BlockType, 0})}, 0)
	if interrupter, ok := bus.(Interrupter); !ok || !errors.Is(interrupter.WaitInterrupt(t.Context(), 0), errors.ErrUnsupported) {
		t.Errorf("the wait did not reach the region (%v)", err)
	}
}

func TestSelectedCoreKeepsTheBursts(t *testing.T) {
	const base, last = 0x1000, chainCoreSize - 4
	region := newChainRegion([3]uint32{0, regmap.BlockType, base}, [3]uint32{base, regmap.BlockType, 0}).with(base+last, 7)
	bus, err := SelectCore(&tappedBus{Bus: region}, 1)
	check(t, err)
	words := make([]uint32, 2)
	if check(t, bus.(BurstReader).ReadBurst(last-4, words)); words[1] != 7 {
		t.Errorf("read %v", words)
	}
	if bus.(BurstReader).ReadBurst(last, words) == nil {
		t.Error("a burst ran past the end")
	}
}
