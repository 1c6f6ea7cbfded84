package oracle

import "example.com/mcnic/regmap"

// Mailbox is the receive mailbox of a core of some width.
type Mailbox struct {
	DataWidth int
	Frames    [][]byte // the oldest first
}

// Offer stores a good control frame if there is room, and returns the counter
// that it adds to. A quarter of the room is kept for queries.
func (m *Mailbox) Offer(frame []byte, class Class) regmap.Counter {
	maxFrames, maxBytes, refusal := 64, 16<<10, regmap.RxMailboxDroppedQueries
	if class == Report {
		maxFrames, maxBytes, refusal = 48, 12<<10, regmap.RxMailboxDroppedReports
	}
	used := m.footprint(frame)
	for _, held := range m.Frames {
		used += m.footprint(held)
	}
	if len(m.Frames) >= maxFrames || used > maxBytes {
		return refusal
	}
	m.Frames = append(m.Frames, frame)
	return regmap.RxMailboxFrames
}

func (m *Mailbox) footprint(frame []byte) int {
	unit := max(4, m.DataWidth/8)
	return (len(frame) + unit - 1) / unit * unit
}
