package cosim_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"testing"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/regmap"
	"example.com/mcnic/sim/verilator"
)

func TestCoreDescribesItself(t *testing.T) {
	t.Parallel()
	for _, config := range []verilator.Config{{}, cosim.Small(), cosim.Minimal()} {
		r := newRig(t, config)
		r.expectEqual("the first block", r.readWords(0, 12), []uint32{
			regmap.BlockType, regmap.BlockVersion{Major: regmap.MajorVersion, Minor: regmap.MinorVersion}.Encode(), 0,
			uint32(max(64*max(cmp.Or(config.GroupSlots, 4096), config.SourceSlots), 32<<10)),
			uint32(cmp.Or(config.DataWidth, 64)), uint32(cmp.Or(config.GroupSlots, 4096)),
			uint32(cmp.Or(config.SourceSlots, 4096)), uint32(cmp.Or(config.MACSlots, 32)), 2, 32768,
			regmap.Features{IPv6: !config.NoIPv6, GroupCounters: !config.NoCounters}.Encode(), 0,
		})
	}
}

func fieldMask(register regmap.Register) (mask uint32) {
	if len(register.Fields) == 0 {
		return math.MaxUint32
	}
	for _, field := range register.Fields {
		mask |= (1<<field.Width - 1) << field.Shift
	}
	return mask
}

func TestRegistersKeepOnlyTheirOwnBits(t *testing.T) {
	onCores(t, func(r *rig) {
		r.pace(awkward)
		const words = regmap.CountersOffset / 4
		described := map[uint32]regmap.Register{}
		for _, register := range regmap.Registers() {
			described[register.Offset] = register
		}
		random, want := rand.New(rand.NewPCG(9, 9)), r.readWords(0, words)
		for range 3 {
			for _, word := range random.Perm(words) {
				register, mapped := described[4*uint32(word)]
				if mapped && register.Access == regmap.WriteOnly {
					r.expectEqual(register.Name, want[word], uint32(0))
					continue
				}
				if !mapped {
					r.expectEqual("an unmapped word", want[word], uint32(0))
				}
				value := random.Uint32()
				for _, value := range []uint32{^value, value} {
					r.write(4*uint32(word), value)
					if register.Access == regmap.ReadWrite {
						want[word] = value & fieldMask(register)
					}
					r.expectEqual(register.Name, r.read(4*uint32(word)), want[word])
				}
			}
			r.expectEqual("the registers", r.readWords(0, words), want)
		}
	}, cosim.Small(), verilator.Config{DataWidth: 64})
}

func TestReadOnlyWindowsAndGapsIgnoreWrites(t *testing.T) {
	onEverySize(t, func(r *rig) {
		gaps := []uint32{0x300, 0xffc, 0x3000, 0x3ffc, regmap.CountersOffset + 8*uint32(len(regmap.Counters()))}
		for _, offset := range gaps {
			r.write(offset, math.MaxUint32)
			r.expectEqual("a gap", r.read(offset), uint32(0))
		}
		// These offsets would be registers and overflow words if the bank were ignored.
		for _, window := range regmap.Windows() {
			for offset := uint32(0); offset < 0x120 && window.Access == regmap.ReadOnly; offset += 4 {
				r.write(window.Bank*r.bankSize+window.Offset+offset, math.MaxUint32)
			}
			r.write(max(1, window.Bank)*r.bankSize+regmap.OverflowOffset, math.MaxUint32)
		}
		r.expectSent()
		r.checkPristine()
	})
}

func TestPartialWriteIsRefused(t *testing.T) {
	onCores(t, func(r *rig) {
		for _, offset := range []uint32{regmap.ScratchOffset, regmap.OverflowOffset} {
			r.write(offset, 0x12345678)
			for strobes := range uint8(16) {
				okay, err := r.conn.WriteStrobed(offset, 0xffffffff, strobes)
				r.must(err)
				r.expectEqual("OKAY", okay, strobes == 0xf)
				r.expectEqual("unchanged", r.read(offset) == 0x12345678, strobes != 0xf)
			}
		}
	}, cosim.Small())
}
