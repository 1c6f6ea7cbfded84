package regmap

import (
	"fmt"
	"slices"
)

// The core's identity, as BLOCK_TYPE and BLOCK_VERSION give it. A minor
// version adds registers; a major version would change them.
const (
	BlockType    = 0x4D430001
	MajorVersion = 1
	MinorVersion = 0
)

// Sizes that no parameter changes.
const (
	// Ways is the number of slots in which a key may sit, the stash aside.
	Ways = 4
	// Banks is the size of the core's region in units of BANK_SIZE.
	Banks = 4
)

// Registers returns every register outside the windows, by offset.
func Registers() []Register {
	return slices.Concat(identityRegisters(), controlRegisters(), tableRegisters(), probeRegisters(), mailboxRegisters())
}

func identityRegisters() []Register {
	return []Register{
		{"BLOCK_TYPE", 0x000, ReadOnly, fmt.Sprintf("Identifies the core: 0x%08X.", BlockType), nil},
		{"BLOCK_VERSION", 0x004, ReadOnly, "Version of this register map.", []Field{
			number("meta", 0, 8, "Always 0."),
			number("patch", 8, 8, "Counts corrections."),
			number("minor", 16, 8, "Counts additions."),
			number("major", 24, 8, "Software must refuse a major version that it does not know."),
		}},
		{"BLOCK_NEXT", 0x008, ReadOnly, "Offset of the next register block from the start of the region; 0 ends the chain.", nil},
		{"BANK_SIZE", 0x00C, ReadOnly, "Size of each of the core's four banks, in bytes.", nil},
		{"DATA_WIDTH", 0x010, ReadOnly, "Width of the streams in bits.", nil},
		{"GROUP_SLOTS", 0x014, ReadOnly, "Slots in the group table, the stash aside. It is also the number of handles.", nil},
		{"SOURCE_SLOTS", 0x018, ReadOnly, "Slots in the source table, the stash aside.", nil},
		{"MAC_SLOTS", 0x01C, ReadOnly, "Slots in the MAC table.", nil},
		{"STASH_SLOTS", 0x020, ReadOnly, "Slots in the stash of the group table, and in that of the source table.", nil},
		{"OVERFLOW_BITS", 0x024, ReadOnly, "Bits in the overflow bitmap.", nil},
		{"FEATURES", 0x028, ReadOnly, "Optional parts that this core has.", []Field{
			flag("ipv6", 0, "The tables hold IPv6 addresses. Without it, IPv6 multicast passes under rule 10."),
			flag("group_counters", 1, "Each handle has a packet and a byte counter."),
		}},
		{"CLOCK_HZ", 0x02C, ReadOnly, "Clock frequency that the watchdog assumes; 0 when it counts pulses on watchdog_tick.", nil},
	}
}

func controlRegisters() []Register {
	return []Register{
		{"SCRATCH", 0x040, ReadWrite, "Has no effect. It is there to test the bus.", nil},
		{"OWNER", 0x044, ReadWrite, "Has no effect. The driver leaves a mark here, and knows of a reset when the mark is gone.", nil},
		{"CONTROL", 0x048, ReadWrite, "Filter modes.", []Field{
			flag("enable", 0, "The filter is on. While it is off every frame passes (rule 1)."),
			flag("promiscuous", 1, "Every frame passes (rule 1)."),
			flag("all_multicast", 2, "Every multicast frame passes (rule 5)."),
			flag("strict", 3, "Multicast frames that are not IP multicast are dropped (rule 6)."),
			flag("drop_own_source", 4, "Multicast frames from OWN_MAC are dropped (rule 3)."),
		}},
		{"STATUS", 0x04C, ReadOnly, "What the core is doing.", []Field{
			flag("clearing", 0, "The tables are being cleared after a reset. The filter is off and table writes are ignored."),
			flag("watchdog_open", 1, "The watchdog has expired and every frame passes (rule 1)."),
			flag("rx_pending", 2, "The receive mailbox holds a frame."),
			flag("tx_busy", 3, "The transmit mailbox holds a frame that has not left yet."),
		}},
		{"OWN_MAC_LOW", 0x050, ReadWrite, "Last four bytes of our MAC address, the last byte lowest.", nil},
		{"OWN_MAC_HIGH", 0x054, ReadWrite, "Start of our MAC address.", []Field{
			number("bytes", 0, 16, "First two bytes, the first byte highest."),
		}},
		{"IRQ_ENABLE", 0x058, ReadWrite, "Conditions that hold the irq output high.", []Field{
			flag("rx_pending", 0, "STATUS.rx_pending."),
			flag("watchdog_open", 1, "STATUS.watchdog_open."),
		}},
		{"WATCHDOG_TIMEOUT", 0x060, ReadWrite, "How long the watchdog waits for a kick. A write restarts the wait.", []Field{
			number("milliseconds", 0, 24, "0 stops the watchdog."),
		}},
		{"WATCHDOG_KICK", 0x064, WriteOnly, "Restarts the watchdog's wait.", []Field{
			flag("close", 0, "Also clears STATUS.watchdog_open, which nothing else does."),
		}},
		{"WATCHDOG_ELAPSED", 0x068, ReadOnly, "Time since the last kick.", []Field{
			number("milliseconds", 0, 24, "Stops at the largest value."),
		}},
	}
}

func tableRegisters() []Register {
	return slices.Concat(entryWords("STAGE_", 0x080, ReadWrite, entryInfoFields()), []Register{
		{"TABLE_WRITE", 0x098, WriteOnly, "Copies the STAGE registers into a slot, in one clock. A slot that does not exist is ignored.", []Field{
			number("slot", 0, 17, "Way × slots/4 + index. The stash follows the last way."),
			{"table", 24, 2, "The table to write.", []string{"group", "source", "mac"}},
			flag("clear_counters", 30, "Also zeroes the group counters of STAGE_HANDLE."),
			flag("valid", 31, "0 empties the slot, whatever is staged."),
		}},
		{"TABLE_EPOCH", 0x09C, ReadOnly, "Counts table writes. An entry read between two equal values is whole.", nil},
	})
}

func probeRegisters() []Register {
	return slices.Concat(
		addressWords("PROBE_GROUP", 0x0A0, ReadWrite, "the group to look up"),
		addressWords("PROBE_SOURCE", 0x0B0, ReadWrite, "the source to look up"),
		[]Register{
			{"PROBE_INFO", 0x0C0, ReadWrite, "The rest of the key to look up.", keyFields()},
			{"PROBE_START", 0x0C4, WriteOnly, "Sends the PROBE key through the lookup, in the next clock that no frame uses.", nil},
			{"PROBE_RESULT", 0x0C8, ReadOnly, "What the last probe found.", []Field{
				flag("group_found", 0, "The group is in the group table."),
				flag("exclude", 1, "Its mode is EXCLUDE."),
				flag("source_listed", 2, "The source is on its list."),
				flag("overflow", 3, "Its bit in the overflow bitmap is set."),
				number("tag", 16, 8, "Its tag."),
				flag("busy", 31, "The probe has not finished, and the other fields are stale."),
			}},
			{"PROBE_HANDLE", 0x0CC, ReadOnly, "More of what the last probe found.", handleFields()},
		})
}

func mailboxRegisters() []Register {
	return []Register{
		{"RX_MAILBOX_STATUS", 0x100, ReadOnly, "The oldest frame in the receive mailbox.", []Field{
			number("length", 0, 15, "Its length in bytes."),
			flag("valid", 31, "There is one, and the RX_MAILBOX window shows it."),
		}},
		{"RX_MAILBOX_POP", 0x104, WriteOnly, "Discards the oldest frame in the receive mailbox.", nil},
		{"TX_MAILBOX_LENGTH", 0x110, WriteOnly, "Starts a frame, abandoning a half-written one. Ignored while STATUS.tx_busy.", []Field{
			number("bytes", 0, 12, "From 1 to 2,048. Any other length only abandons."),
		}},
		{"TX_MAILBOX_DATA", 0x114, WriteOnly, "Adds a word to the frame. The last word sends it.", []Field{
			number("bytes", 0, 32, "The next four bytes, the first byte lowest."),
		}},
	}
}

// entryWords is the layout that staging and the table windows share.
func entryWords(prefix string, offset uint32, access Access, info []Field) []Register {
	return append(addressWords(prefix+"ADDRESS", offset, access, "the group, source or MAC address"),
		Register{prefix + "INFO", offset + 0x10, access, "The rest of a group's entry.", info},
		Register{prefix + "HANDLE", offset + 0x14, access, "Ties a group to its sources and counters.", handleFields()})
}

func addressWords(name string, offset uint32, access Access, what string) []Register {
	words := make([]Register, 4)
	for i := range words {
		help := fmt.Sprintf("Bits %d:%d of %s.", 32*i+31, 32*i, what)
		words[i] = Register{fmt.Sprint(name, i), offset + 4*uint32(i), access, help, nil}
	}
	return words
}

func keyFields() []Field {
	return []Field{
		number("vlan", 0, 12, "VLAN ID; 0 when untagged."),
		flag("ipv6", 12, "The address is IPv6. An IPv4 address is in word 0, with the other words 0."),
	}
}

func entryInfoFields() []Field {
	return append(keyFields(),
		flag("exclude", 13, "Listed sources are dropped. Otherwise only they pass."),
		number("tag", 16, 8, "Goes out on tdest with the group's frames."))
}

func handleFields() []Field {
	return []Field{number("handle", 0, 16, "The group's handle, below GROUP_SLOTS.")}
}

func flag(name string, shift uint8, help string) Field { return number(name, shift, 1, help) }

func number(name string, shift, width uint8, help string) Field {
	return Field{Name: name, Shift: shift, Width: width, Help: help}
}
