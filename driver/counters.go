package driver

import (
	"fmt"

	"example.com/mcnic/regmap"
)

// Traffic is what a group has passed.
type Traffic struct {
	Packets, Bytes uint64
}

// Counters returns every event counter, indexed by [regmap.Counter]. Each is
// untorn, but they are not all of one instant.
func (c *Card) Counters() ([]uint64, error) {
	values, err := c.readUntorn(regmap.CountersOffset, len(regmap.Counters()))
	if err != nil {
		return nil, err
	}
	return values, c.checkIdentity()
}

// GroupCounters returns the counters of count handles from first. They are
// zero on a core built without them. Reads give way to traffic, so while a
// counted frame arrives in every clock the error is [ErrBusy].
func (c *Card) GroupCounters(first, count int) ([]Traffic, error) {
	if handles := c.parameters.GroupSlots; first < 0 || count < 0 || count > handles-first {
		return nil, fmt.Errorf("%w: %d handles from %d; the core has 0 to %d", ErrInvalid, count, first, handles-1)
	}
	traffic := make([]Traffic, count)
	if count == 0 || !c.parameters.GroupCounters {
		return traffic, nil
	}
	values, err := c.readTwice(c.groupCountersOffset(first), 2*count)
	if err != nil {
		return nil, err
	}
	for i := range traffic {
		packets, bytes := values[2*i], values[2*i+1]
		traffic[i] = Traffic{packets.value, bytes.value}
		if packets.doubtful() || bytes.doubtful() {
			if traffic[i], err = c.rereadTraffic(first + i); err != nil {
				return nil, err
			}
		}
	}
	return traffic, nil
}

func (c *Card) handleTraffic(handle int) (Traffic, error) {
	traffic, err := c.GroupCounters(handle, 1)
	if err != nil {
		return Traffic{}, err
	}
	return traffic[0], nil
}

func (c *Card) groupCountersOffset(handle int) uint32 {
	return regmap.GroupCountersBank*c.parameters.BankSize + regmap.GroupCountersStride*uint32(handle)
}

// rereadTraffic tells a refused read from a word that really is all ones: only
// the first counts as a refusal.
func (c *Card) rereadTraffic(handle int) (Traffic, error) {
	for range attempts {
		before, err := c.readAny(regmap.GroupCounterRefusals.Offset())
		if err != nil {
			return Traffic{}, err
		}
		values, err := c.readTwice(c.groupCountersOffset(handle), 2)
		if err != nil {
			return Traffic{}, err
		}
		after, err := c.readAny(regmap.GroupCounterRefusals.Offset())
		if err != nil {
			return Traffic{}, err
		}
		if err := c.checkIdentity(); err != nil {
			return Traffic{}, err
		}
		packets, bytes := values[0], values[1]
		if !packets.torn && !bytes.torn && (before == after || !packets.doubtful() && !bytes.doubtful()) {
			return Traffic{packets.value, bytes.value}, nil
		}
	}
	return Traffic{}, fmt.Errorf("%w: traffic leaves no clock in which to read the group counters; try again", ErrBusy)
}

// sample is one attempt at reading a 64-bit counter.
type sample struct {
	value uint64
	torn  bool
}

// doubtful reports whether the sample is torn or may hold a refused read.
func (s sample) doubtful() bool {
	return s.torn || uint32(s.value) == allOnes || s.value>>32 == allOnes
}

// readTwice reads consecutive counters, low word first, two times. That puts
// each second low word between two readings of its high word.
func (c *Card) readTwice(offset uint32, count int) ([]sample, error) {
	first, second := make([]uint32, 2*count), make([]uint32, 2*count)
	for _, words := range [][]uint32{first, second} {
		if err := c.readWords(offset, words); err != nil {
			return nil, err
		}
	}
	samples := make([]sample, count)
	for i := range samples {
		low, high := second[2*i], second[2*i+1]
		samples[i] = sample{uint64(high)<<32 | uint64(low), high != first[2*i+1]}
	}
	return samples, nil
}

func (c *Card) readUntorn(offset uint32, count int) ([]uint64, error) {
	values := make([]uint64, count)
	for range attempts {
		samples, err := c.readTwice(offset, count)
		if err != nil {
			return nil, err
		}
		torn := false
		for i, s := range samples {
			values[i], torn = s.value, torn || s.torn
		}
		if !torn {
			return values, nil
		}
	}
	return nil, fmt.Errorf("%w: the high word of a counter never stands still; check the bus", ErrBusy)
}
