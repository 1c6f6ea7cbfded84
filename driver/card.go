package driver

import (
	"errors"
	"fmt"
	"math/bits"
	"sync"
	"time"

	"example.com/mcnic/regmap"
)

const (
	allOnes = 0xFFFFFFFF
	// coreTimeout bounds waits that take a working core well under a millisecond.
	coreTimeout = 2 * time.Second
	// attempts bounds the repeats of a read that something else disturbed.
	attempts = 8
)

// Parameters are what the core was built with.
type Parameters struct {
	// Version is that of the register map.
	Version regmap.BlockVersion
	// DataWidth is the width of the streams in bits.
	DataWidth int
	// GroupSlots and SourceSlots leave out the stash. GroupSlots is also the
	// number of handles, and so the most groups that can have an entry.
	GroupSlots, SourceSlots, MACSlots int
	// StashSlots is the size of each of the two stashes.
	StashSlots   int
	OverflowBits int
	// IPv6 is false when the core passes all IPv6 multicast.
	IPv6          bool
	GroupCounters bool
	// ClockHz is 0 when the watchdog counts external ticks.
	ClockHz uint32
	// BankSize is the distance between the register banks, in bytes.
	BankSize uint32
}

// A Card is a read-only view of a core. It is safe for concurrent use, and
// disturbs no owner, in this process or another.
type Card struct {
	bus        Bus
	parameters Parameters
	probing    sync.Mutex // guards the PROBE registers
}

// Probe identifies the core, and waits until it has cleared its tables after
// a reset. It writes nothing. The caller closes the bus after its last use.
func Probe(bus Bus) (*Card, error) {
	c := &Card{bus: bus}
	var err error
	if c.parameters, err = c.identify(); err != nil {
		return nil, err
	}
	if err := c.awaitCleared(); err != nil {
		return nil, err
	}
	return c, nil
}

// Parameters returns what Probe read.
func (c *Card) Parameters() Parameters { return c.parameters }

func (c *Card) identify() (Parameters, error) {
	var words [regmap.ClockHzOffset/4 + 1]uint32
	if size := c.bus.Size(); size < uint32(4*len(words)) {
		return Parameters{}, fmt.Errorf("%w: the region has only %d bytes; check the device's address", ErrIdentity, size)
	}
	// Reading more of some other device might disturb it.
	if err := c.checkIdentity(); err != nil {
		return Parameters{}, err
	}
	if err := c.readWords(0, words[:]); err != nil {
		return Parameters{}, err
	}
	if err := c.checkIdentity(); err != nil {
		return Parameters{}, err
	}
	features := regmap.DecodeFeatures(words[regmap.FeaturesOffset/4])
	p := Parameters{
		Version:       regmap.DecodeBlockVersion(words[regmap.BlockVersionOffset/4]),
		DataWidth:     int(words[regmap.DataWidthOffset/4]),
		GroupSlots:    int(words[regmap.GroupSlotsOffset/4]),
		SourceSlots:   int(words[regmap.SourceSlotsOffset/4]),
		MACSlots:      int(words[regmap.MACSlotsOffset/4]),
		StashSlots:    int(words[regmap.StashSlotsOffset/4]),
		OverflowBits:  int(words[regmap.OverflowBitsOffset/4]),
		IPv6:          features.IPv6,
		GroupCounters: features.GroupCounters,
		ClockHz:       words[regmap.ClockHzOffset/4],
		BankSize:      words[regmap.BankSizeOffset/4],
	}
	if err := checkVersion(p.Version); err != nil {
		return p, err
	}
	return p, p.check(c.bus.Size())
}

func checkVersion(version regmap.BlockVersion) error {
	if version.Major != regmap.MajorVersion {
		return fmt.Errorf("%w: the core has version %d.%d and this program knows %d.x; take the bitstream and the program from one release",
			ErrVersion, version.Major, version.Minor, regmap.MajorVersion)
	}
	return nil
}

// checkIdentity also vouches for the reads before it, which may have been all ones by right.
func (c *Card) checkIdentity() error {
	identity, err := c.read(regmap.BlockTypeOffset)
	if err == nil && identity != regmap.BlockType {
		return fmt.Errorf("%w: BLOCK_TYPE is 0x%08X, not 0x%08X; check the device's address and its bitstream",
			ErrIdentity, identity, regmap.BlockType)
	}
	return err
}

func (p Parameters) check(regionSize uint32) error {
	powerOfTwo := func(n, least, most int) bool { return n >= least && n <= most && bits.OnesCount(uint(n)) == 1 }
	const leastSlots, mostSlots, largestBank = 8, 1 << 16, 1 << 29
	leastBank := max(regmap.RxMailboxOffset+regmap.RxMailboxSize,
		regmap.GroupTableStride*(max(p.GroupSlots, p.SourceSlots)+stashSlots))
	for _, parameter := range []struct {
		name     string
		value    int
		possible bool
	}{
		{"DATA_WIDTH", p.DataWidth, powerOfTwo(p.DataWidth, 8, 512)},
		{"GROUP_SLOTS", p.GroupSlots, powerOfTwo(p.GroupSlots, leastSlots, mostSlots)},
		{"SOURCE_SLOTS", p.SourceSlots, powerOfTwo(p.SourceSlots, leastSlots, mostSlots)},
		{"MAC_SLOTS", p.MACSlots, p.MACSlots >= 1 && p.MACSlots <= regmap.MACTableSize/regmap.MACTableStride},
		{"STASH_SLOTS", p.StashSlots, p.StashSlots == stashSlots},
		{"OVERFLOW_BITS", p.OverflowBits, p.OverflowBits == overflowBits},
		{"BANK_SIZE", int(p.BankSize), powerOfTwo(int(p.BankSize), leastBank, largestBank)},
	} {
		if !parameter.possible {
			return fmt.Errorf("%w: %s reads %d; check the bitstream and the bus", ErrParameters, parameter.name, uint32(parameter.value))
		}
	}
	if need := regmap.Banks * p.BankSize; need > regionSize {
		return fmt.Errorf("%w: the core takes %d bytes and the region has %d; give it a larger one", ErrParameters, need, regionSize)
	}
	return nil
}

func (c *Card) awaitCleared() error {
	_, err := c.await(regmap.StatusOffset, regmap.Status{Clearing: true}.Encode(), ErrTimeout,
		"it is still clearing its tables; check its clock and reset")
	return err
}

var errDead = fmt.Errorf("%w: check that it is present, powered and configured", ErrDead)

// read reads a register that a working core never fills with ones.
func (c *Card) read(offset uint32) (uint32, error) {
	word, err := c.readAny(offset)
	if err == nil && word == allOnes {
		return 0, errDead
	}
	return word, err
}

func (c *Card) readAny(offset uint32) (uint32, error) {
	word, err := c.bus.Read32(offset)
	if err != nil {
		return 0, fmt.Errorf("read register %#x: %w", offset, err)
	}
	return word, nil
}

func (c *Card) readWords(offset uint32, words []uint32) (err error) {
	if err := readBurst(c.bus, offset, words); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	for i := 0; i < len(words) && err == nil; i++ {
		words[i], err = c.readAny(offset + 4*uint32(i))
	}
	return err
}

// await polls a register until its busy bits are clear. It adds up its own
// pauses, so a process that was stopped for a while does not blame the core.
func (c *Card) await(offset, busy uint32, kind error, complaint string) (uint32, error) {
	const eagerPolls, longestPause = 16, 10 * time.Millisecond
	var waited time.Duration
	for polls := 1; ; polls++ {
		word, err := c.read(offset)
		if err != nil || word&busy == 0 {
			return word, err
		}
		if waited >= coreTimeout {
			return 0, fmt.Errorf("%w after %v: %s", kind, coreTimeout, complaint)
		}
		if polls > eagerPolls {
			pause := min(waited/4+10*time.Microsecond, longestPause)
			time.Sleep(pause)
			waited += pause
		}
	}
}
