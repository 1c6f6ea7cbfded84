package cosim_test

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/oracle"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

// own gives the core to the real driver, with the filter on.
func (r *rig) own() *driver.Owner {
	card, err := driver.Probe(r.conn)
	r.must(err)
	owner, err := driver.Own(card)
	r.must(err)
	r.must(owner.Enable())
	r.filter.Enable = true
	return owner
}

// apply joins groups for any source or leaves them, and tells the oracle.
func (r *rig) apply(owner *driver.Owner, keys []oracle.Key, joined bool) {
	var batch driver.Batch
	for i, key := range keys {
		batch.Groups = append(batch.Groups, driver.GroupChange{Key: driver.Key(key), Exclude: joined, Tag: uint8(i)})
		if r.filter.Groups[key] = (oracle.Group{Exclude: true, Tag: uint8(i)}); !joined {
			delete(r.filter.Groups, key)
		}
	}
	r.must(owner.Apply(batch))
	for _, key := range keys {
		r.handles[key] = owner.Locate(driver.Key(key)).Handle
	}
}

func ipv4Key(number uint32) oracle.Key {
	return oracle.Key{Group: netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, number)))}
}

// alias is the nth of the groups that share MACs, 32 to each.
func alias(n uint32) oracle.Key { return ipv4Key(0xe0010203 + n%32<<23 + n/32) }

func framesTo(keys []oracle.Key) (frames [][]byte) {
	for _, key := range keys {
		frames = append(frames, udp(key, 60))
	}
	return frames
}

func keysBy(pattern func(uint32) oracle.Key, from, to uint32) (keys []oracle.Key) {
	for n := from; n < to; n++ {
		keys = append(keys, pattern(n))
	}
	return keys
}

func TestOnlyTheJoinedOneOf32AliasesPasses(t *testing.T) {
	onCores(t, func(r *rig) {
		owner, aliases := r.own(), keysBy(alias, 0, 32)
		frames := framesTo(aliases)
		for i := range aliases {
			r.expectEqual("the MAC", frames[i][:6], []byte{0x01, 0x00, 0x5e, 0x01, 0x02, 0x03})
			r.apply(owner, aliases[i:i+1], true)
			passed := r.receive(frames...).Frames
			r.expectEqual("frames passed", len(passed), 1)
			r.expectEqual("the frame", passed[0].Data, frames[i])
			r.apply(owner, aliases[i:i+1], false)
		}
		r.expectEqual("drop_not_joined", r.counter(regmap.DropNotJoined), uint64(32*31))
	}, verilator.Config{DataWidth: 64})
}

func TestTableAt95PercentIsExact(t *testing.T) {
	const groups = 3890
	t.Parallel()
	random := rand.New(rand.NewPCG(95, 0))
	for name, pattern := range map[string]func(uint32) oracle.Key{
		"consecutive": func(n uint32) oracle.Key { return ipv4Key(0xef010000 + n) },
		"strided":     func(n uint32) oracle.Key { return ipv4Key(0xef000001 + n<<8) },
		"aliasing":    alias,
		"random":      func(n uint32) oracle.Key { return ipv4Key(0xe1000000 + random.Uint32N(14<<11)<<13 + n) },
		"IPv6": func(n uint32) oracle.Key {
			return oracle.Key{Group: netip.AddrFrom16([16]byte{0xff, 0x15, 12: 0x80, 14: byte(n >> 8), 15: byte(n)})}
		},
	} {
		keys := keysBy(pattern, 0, 2*groups)
		t.Run(name, func(t *testing.T) {
			r := newRig(t, verilator.Config{DataWidth: 512})
			owner := r.own()
			r.apply(owner, keys[:groups], true)
			r.expectEqual("the tables' use", owner.Usage(), driver.Usage{Groups: groups})
			r.receive(framesTo(keys)...)
			r.expectEqual("pass_group", r.counter(regmap.PassGroup), uint64(groups))
			r.expectEqual("drop_not_joined", r.counter(regmap.DropNotJoined), uint64(groups))
			r.checkGroupCounters()
		})
	}
}

func TestDriverChurnNeitherStallsNorDrops(t *testing.T) {
	onEveryCore(t, func(r *rig) {
		owner := r.own()
		steady := keysBy(alias, 0, uint32(min(r.groupSlots/4, 64)))
		r.apply(owner, steady, true)
		load := verilator.Traffic{RX: r.good(framesTo(steady)...), Repeat: true}
		r.must(r.conn.Push(load))
		slots := func() (slots []int) {
			for _, key := range steady {
				slots = append(slots, owner.Locate(driver.Key(key)).Slot)
			}
			return slots
		}
		before := slots()
		others := keysBy(alias, 1000, 1000+uint32(r.groupSlots*9/10-len(steady)))
		r.apply(owner, others, true)
		if len(steady) >= 64 && slices.Equal(slots(), before) {
			r.Error("filling the table moved none of the steady groups")
		}
		r.apply(owner, others, false)
		stream := r.collect(load).RX
		r.checkLineRate(stream)
		r.expectEqual("frames passed", uint64(len(stream.Frames)), stream.FramesIn)
		if stream.BeatsDuringAccess < uint64(len(others)) {
			r.Errorf("only %d beats went in beside the writes", stream.BeatsDuringAccess)
		}
		r.checkCounters()
	})
}
