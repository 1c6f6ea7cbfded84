package regmap

// Limits of the mailboxes.
const (
	// RxMailboxMaxFrames is the most frames that the receive mailbox holds.
	// Reports may take three quarters of its frames and of its bytes.
	RxMailboxMaxFrames = 64
	// TxMailboxMaxLength is the longest frame that the transmit mailbox takes.
	TxMailboxMaxLength = 2048
)

// Windows returns every window, by bank and offset.
func Windows() []Window {
	entry := func() []Register {
		return entryWords("ENTRY_", 0, ReadOnly, append(entryInfoFields(),
			flag("valid", 31, "The slot is in use, in any of the three tables. The rest of an empty slot means nothing.")))
	}
	return []Window{
		{"COUNTERS", 0, 0x0200, 0x0100, 8, ReadOnly,
			"The event counters. Read the high word, the low word, and the high word again.", []Register{
				{"COUNTER_LOW", 0, ReadOnly, "Bits 31:0.", nil},
				{"COUNTER_HIGH", 4, ReadOnly, "Bits 63:32.", nil},
			}},
		{"MAC_TABLE", 0, 0x1000, 0x1000, 32, ReadOnly,
			"The MAC table, by slot. An address is a 48-bit number, its first byte highest.", entry()},
		{"OVERFLOW", 0, 0x2000, 0x1000, 4, ReadWrite,
			"The overflow bitmap. Bit i is bit i mod 32 of word i/32.", nil},
		{"RX_MAILBOX", 0, 0x4000, 0x4000, 4, ReadOnly,
			"The oldest frame in the receive mailbox, the first byte of each word lowest.", nil},
		{"GROUP_TABLE", 1, 0, 0, 32, ReadOnly, "The group table, by slot.", entry()},
		{"SOURCE_TABLE", 2, 0, 0, 32, ReadOnly, "The source table, by slot. An entry is an address and a handle.", entry()},
		{"GROUP_COUNTERS", 3, 0, 0, 16, ReadOnly,
			"Frames that each group passed, by handle. A read that finds a frame counted in each of 256 clocks " +
				"returns all ones, and counts in group_counter_refusals.", []Register{
				{"GROUP_PACKETS_LOW", 0x0, ReadOnly, "Bits 31:0 of the packet count.", nil},
				{"GROUP_PACKETS_HIGH", 0x4, ReadOnly, "Bits 52:32 of the packet count.", nil},
				{"GROUP_BYTES_LOW", 0x8, ReadOnly, "Bits 31:0 of the byte count.", nil},
				{"GROUP_BYTES_HIGH", 0xC, ReadOnly, "Bits 63:32 of the byte count.", nil},
			}},
	}
}
