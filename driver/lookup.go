package driver

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"example.com/mcnic/regmap"
)

// A Lookup is what the core's own lookup finds for a group and a source.
type Lookup struct {
	// Found says that the group has an entry. Exclude, Listed, Tag and Handle are zero without one.
	Found   bool
	Exclude bool
	// Listed says that the source is on the group's list.
	Listed bool
	Tag    uint8
	Handle int
	// Overflow says that the group's bit is set in the overflow bitmap, or that
	// the group is IPv6 and the core passes all of those.
	Overflow bool
}

// Passes gives the verdict of rules 9 to 11. An earlier rule may decide first.
func (l Lookup) Passes() bool {
	if l.Found {
		return l.Listed != l.Exclude
	}
	return l.Overflow
}

// probeKey is the PROBE registers, from PROBE_GROUP0 to PROBE_INFO.
type probeKey [(regmap.ProbeInfoOffset-regmap.ProbeGroup0Offset)/4 + 1]uint32

// Lookup sends a key through the pipeline that frames take. The zero Addr
// stands for the unspecified source. It writes the PROBE registers, which no
// owner uses, and nothing else. While a frame arrives in every clock the error is [ErrBusy].
func (c *Card) Lookup(key Key, source netip.Addr) (Lookup, error) {
	var sources []netip.Addr
	if source.IsValid() {
		sources = append(sources, source)
	}
	if err := key.check(sources...); err != nil {
		return Lookup{}, err
	}
	packed := key.packed()
	if packed.ipv6 && !c.parameters.IPv6 {
		return Lookup{Overflow: true}, c.checkIdentity()
	}
	from := ipAddress(source, packed.ipv6)
	words := probeKey(append(append(packed.group[:], from[:]...), packed.info()))

	c.probing.Lock()
	defer c.probing.Unlock()
	for try := range attempts {
		if try > 0 {
			// Two programs that retry at once, or in step, keep spoiling each other's keys.
			pause := time.Millisecond << (try - 1)
			time.Sleep(pause + rand.N(pause))
		}
		if result, ours, err := c.probe(words); err != nil || ours {
			return result, err
		}
	}
	return Lookup{}, fmt.Errorf("%w: another program keeps changing the PROBE registers; try again", ErrBusy)
}

// probe also reports whether the key was still ours at the end.
func (c *Card) probe(key probeKey) (found Lookup, ours bool, err error) {
	w := writer{bus: c.bus}
	for i, word := range key {
		w.write(regmap.ProbeGroup0Offset+4*uint32(i), word)
	}
	if w.write(regmap.ProbeStartOffset, 1); w.err != nil {
		return found, false, w.err
	}
	word, err := c.await(regmap.ProbeResultOffset, regmap.ProbeResult{Busy: true}.Encode(), ErrBusy,
		"frames leave no clock for the lookup; try again")
	if err != nil {
		return found, false, err
	}
	handle, err := c.read(regmap.ProbeHandleOffset)
	if err != nil {
		return found, false, err
	}
	var after probeKey
	if err := c.readWords(regmap.ProbeGroup0Offset, after[:]); err != nil {
		return found, false, err
	}
	result := regmap.DecodeProbeResult(word)
	if result.GroupFound {
		found = Lookup{Found: true, Exclude: result.Exclude, Listed: result.SourceListed, Tag: uint8(result.Tag), Handle: int(handle)}
	}
	found.Overflow = result.Overflow
	return found, after == key, nil
}
