package cosim_test

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// nearAddresses differ from an address in one bit each, from the given bit down.
func nearAddresses(address netip.Addr, fixedBits int) (near []netip.Addr) {
	for bit := fixedBits; bit < address.BitLen(); bit++ {
		raw := address.AsSlice()
		raw[bit/8] ^= 0x80 >> (bit % 8)
		changed, _ := netip.AddrFromSlice(raw)
		near = append(near, changed)
	}
	return near
}

// A near miss hashes elsewhere, so only an entry that is planted in its very slot
// shows that the whole key is compared.
func TestGroupLookupComparesTheWholeKey(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.enable()
		for _, key := range r.usualGroups() {
			var near []oracle.Key
			for _, group := range nearAddresses(key.Group, map[bool]int{true: 4, false: 8}[key.Group.Is4()]) {
				near = append(near, oracle.Key{Group: group})
			}
			for bit := range 12 {
				near = append(near, oracle.Key{Group: key.Group, VLAN: 1 << bit})
			}
			if key.Group.Is4() { // the same bits in the tables, but for the IP version
				near = append(near, oracle.Key{Group: netip.MustParseAddr("ff00::" + key.Group.String())})
			}
			for home := range homes {
				var frames [][]byte
				for _, other := range near {
					r.putGroup(r.groupHome(other, home), key, oracle.Group{Exclude: true}, 1)
					frames = append(frames, udp(other, 0))
				}
				r.receive(frames...)
				for _, other := range near {
					r.commit(regmap.TableGroup, r.groupHome(other, home), false)
				}
			}
		}
		r.checkCounters()
	})
}

func TestSourceLookupComparesTheWholeAddressAndHandle(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.enable()
		for _, key := range r.usualGroups() {
			const handle = 5
			source := sourceFor(key)
			r.joinAt(0, key, oracle.Group{}, handle) // INCLUDE, with nothing listed
			for home := range homes {
				var frames [][]byte
				for _, other := range nearAddresses(source, 0) {
					r.putSource(r.sourceHome(key, other, home), source, handle)
					frames = append(frames, oracle.To(key, other).Frame())
				}
				r.receive(frames...)
				for _, other := range nearAddresses(source, 0) {
					r.commit(regmap.TableSource, r.sourceHome(key, other, home), false)
				}
				for bit := 1; bit < r.groupSlots; bit *= 2 {
					r.putSource(r.sourceHome(key, source, home), source, handle^bit)
					r.receive(udp(key, 0))
				}
				r.commit(regmap.TableSource, r.sourceHome(key, source, home), false)
			}
			r.leaveAt(0, key)
		}
		r.checkCounters()
	})
}

func TestEveryHomeHoldsAndForgetsAnEntry(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.enable()
		for _, key := range r.usualGroups() {
			source := sourceFor(key)
			frames := [][]byte{udp(key, 0), oracle.To(key, source.Next()).Frame(), udp(unjoined, 0)}
			// Rule 9 decides before the overflow bit does.
			r.setOverflowBit(oracle.OverflowBit(key), key.Group.Is6())
			for i := range 2 * homes {
				home := i / 2
				r.joinAt(home, key, oracle.Group{Exclude: i%2 == 1, Sources: []netip.Addr{source}, Tag: 1 << (i % 8)}, (i*683+1)%r.groupSlots)
				r.receive(frames...)
				r.commit(regmap.TableSource, r.sourceHome(key, source, home), false)
				r.filter.Groups[key] = oracle.Group{Exclude: i%2 == 1, Tag: 1 << (i % 8)}
				r.receive(frames...)
				r.leaveAt(home, key)
				r.receive(frames...)
			}
		}
		r.checkCounters()
		r.checkGroupCounters()
	})
}

func TestEveryMACSlotComparesTheWholeAddress(t *testing.T) {
	onEverySize(t, func(r *rig) {
		r.setControl(regmap.Control{Enable: true, Strict: true})
		for slot := range r.macSlots {
			mac := oracle.MAC{0x01, 0x1b, 0x19, byte(slot), 0xa5, byte(7 * slot)}
			frame := append(mac[:], udp(unjoined, 0)[6:]...)
			r.putMAC(slot, mac)
			r.filter.MACs = []oracle.MAC{mac}
			r.receive(append(withEachBitFlipped(frame, 0, 6), frame, frame[:13], frame[:14])...)
			r.commit(regmap.TableMAC, slot, false)
			r.filter.MACs = nil
			r.receive(frame)
		}
		r.checkCounters()
	})
}

// entry is the words of a table's slot: the address, the info and the handle.
type entry [6]uint32

type table struct {
	number, window uint32
	slots          int // the stash included
}

func (r *rig) tables() []table {
	return []table{
		{regmap.TableGroup, regmap.GroupTableBank * r.bankSize, r.groupSlots + 2},
		{regmap.TableSource, regmap.SourceTableBank * r.bankSize, r.sourceSlots + 2},
		{regmap.TableMAC, regmap.MACTableOffset, r.macSlots},
	}
}

// validEntries reads the slots of a table that are in use.
func (r *rig) validEntries(t table) map[int]entry {
	const wordsPerSlot = regmap.GroupTableStride / 4
	entries, words := map[int]entry{}, r.readWords(t.window, wordsPerSlot*t.slots)
	for slot := range t.slots {
		if e := entry(words[wordsPerSlot*slot:]); regmap.DecodeEntryInfo(e[4]).Valid {
			entries[slot] = e
		}
	}
	return entries
}

// randomEntry uses every bit that a table keeps.
func (r *rig) randomEntry(random *rand.Rand, table uint32) entry {
	e := entry{random.Uint32(), random.Uint32(), random.Uint32(), random.Uint32(), 0, uint32(random.IntN(r.groupSlots))}
	info := regmap.EntryInfo{}
	if table == regmap.TableGroup {
		info = regmap.DecodeEntryInfo(random.Uint32())
		info.IPv6 = info.IPv6 && r.features.IPv6
		e[3] |= 0xff << 24
	}
	switch {
	case table == regmap.TableMAC:
		e = entry{e[0], e[1] & 0xffff}
	case !r.features.IPv6, table == regmap.TableGroup && !info.IPv6:
		e = entry{e[0] | 0xe<<28, 5: e[5]}
	}
	info.Valid = true
	e[4] = info.Encode()
	return e
}

func TestTablesReadBackUnderTraffic(t *testing.T) {
	onEverySize(t, func(r *rig) {
		random := rand.New(rand.NewPCG(1, 2))
		load := verilator.Traffic{RX: r.good(udp(unjoined, 0)), Repeat: true}
		r.must(r.conn.Push(load))
		written, epoch := map[uint32]map[int]entry{}, r.read(regmap.TableEpochOffset)
		for _, t := range r.tables() {
			written[t.number] = map[int]entry{}
			slots := slices.Concat(random.Perm(t.slots)[:min(t.slots, 200)], []int{0, t.slots - 1, max(0, t.slots-2)})
			for i, slot := range slots {
				e, valid := r.randomEntry(random, t.number), i%5 != 4 || i >= len(slots)-3
				r.write(regmap.StageAddress0Offset, e[:]...)
				r.commit(t.number, slot, valid)
				if written[t.number][slot] = e; !valid {
					delete(written[t.number], slot)
				}
			}
			epoch += uint32(len(slots))
		}
		r.expectEqual("TABLE_EPOCH", r.read(regmap.TableEpochOffset), epoch)

		// Writes to slots and tables that do not exist change nothing.
		r.write(regmap.StageAddress0Offset, 1, 2, 3, 4, 5, 6)
		r.commit(3, 0, true)
		for _, t := range r.tables() {
			r.commit(t.number, t.slots, true)
			r.commit(t.number, t.slots+1, true)
			for slot := 1 << 16; slot >= t.slots; slot /= 2 {
				r.commit(t.number, slot, true)
				r.commit(t.number, slot+t.slots-1, true)
			}
		}
		for _, t := range r.tables() {
			r.expectEqual("the entries", r.validEntries(t), written[t.number])
		}

		bitmap := make([]uint32, regmap.OverflowSize/4)
		for i := range bitmap {
			bitmap[i] = random.Uint32()
		}
		r.write(regmap.OverflowOffset, bitmap...)
		r.expectEqual("the overflow bitmap", r.readWords(regmap.OverflowOffset, len(bitmap)), bitmap)
		result, err := r.conn.Collect()
		r.must(err)
		r.expectEqual("stalls", result.RX.StallCycles, uint64(0))
	})
}

func (r *rig) startProbe(key oracle.Key, source netip.Addr) {
	group, from := oracle.Words(key.Group), oracle.Words(source)
	r.write(regmap.ProbeGroup0Offset, slices.Concat(group[:], from[:])...)
	r.write(regmap.ProbeInfoOffset, regmap.ProbeInfo{VLAN: uint32(key.VLAN), IPv6: key.Group.Is6()}.Encode(), 1)
}

func (r *rig) probeResult() regmap.ProbeResult {
	return regmap.DecodeProbeResult(r.read(regmap.ProbeResultOffset))
}

func (r *rig) checkProbe(key oracle.Key, source netip.Addr) {
	r.Helper()
	got := r.probeResult()
	for polls := 0; got.Busy && polls < 20; polls++ {
		got = r.probeResult()
	}
	group, found := r.filter.Groups[key]
	want := regmap.ProbeResult{GroupFound: found, Overflow: r.filter.Overflow[oracle.OverflowBit(key)]}
	if found {
		want.Exclude, want.SourceListed, want.Tag = group.Exclude, slices.Contains(group.Sources, source), uint32(group.Tag)
		r.expectEqual("PROBE_HANDLE", int(r.read(regmap.ProbeHandleOffset)), r.handles[key])
	} else {
		got.Exclude, got.SourceListed, got.Tag = false, false, 0 // they describe an entry
	}
	r.expectEqual("PROBE_RESULT for "+key.Group.String(), got, want)
}

func TestProbeAgreesAndDisturbsNoFrame(t *testing.T) {
	onEverySize(t, func(r *rig) {
		generator := r.loadRandomFilter(3)
		r.enable()
		r.setOverflowBit(oracle.OverflowBit(unjoined), true)
		load := r.randomTraffic(generator, 100)
		load.Repeat = true
		r.must(r.conn.Push(load))
		keys := sortedKeys(r.filter.Groups)
		for i, key := range slices.Concat(keys[:6], keys[len(keys)-6:], []oracle.Key{unjoined, groupIPv4}) {
			sources := append([]netip.Addr{sourceFor(key)}, r.filter.Groups[key].Sources...)
			r.startProbe(key, sources[i%len(sources)])
			r.checkProbe(key, sources[i%len(sources)])
		}
		r.collect(load)
		r.checkCounters()
		r.checkGroupCounters()

		// A probe waits while a frame needs the lookup in every clock.
		load = verilator.Traffic{RX: r.good(udp(unjoined, 0)[:min(r.width/8, 42)]), Repeat: true}
		r.must(r.conn.Push(load))
		r.startProbe(keys[0], sourceFor(keys[0]))
		r.must(r.conn.Step(50))
		r.expectEqual("busy", r.probeResult().Busy, true)
		r.collect(load)
		r.checkProbe(keys[0], sourceFor(keys[0]))
		r.checkCounters()
	})
}
