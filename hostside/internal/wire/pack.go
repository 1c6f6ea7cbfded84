package wire

import "net/netip"

// A Batch is a list of packets in one buffer that is used again and again.
type Batch struct {
	buf     []byte
	ends    []int
	packets [][]byte
}

// Reset empties the batch, and invalidates its packets.
func (b *Batch) Reset() { b.buf, b.ends = b.buf[:0], b.ends[:0] }

// Len returns the number of finished packets.
func (b *Batch) Len() int { return len(b.ends) }

// Add adds a copy of a packet.
func (b *Batch) Add(packet []byte) {
	b.buf = append(b.buf, packet...)
	b.ends = append(b.ends, len(b.buf))
}

// Encode adds a message.
func (b *Batch) Encode(m *Message) {
	b.buf = m.Append(b.buf)
	b.ends = append(b.ends, len(b.buf))
}

// Packets returns the finished packets.
func (b *Batch) Packets() [][]byte {
	b.packets = b.packets[:0]
	start := 0
	for _, end := range b.ends {
		b.packets = append(b.packets, b.buf[start:end:end])
		start = end
	}
	return b.packets
}

// A Packer adds group records to a Batch as IGMPv3 or MLDv2 reports, each as
// full as the MTU allows. Nothing else may be added until it is flushed.
type Packer struct {
	batch   *Batch
	version Version
	src     netip.Addr
	mtu     int
	start   int // of the open report
	records int // in the open report
}

// NewPacker returns a Packer. It raises an MTU too small for one source.
func NewPacker(batch *Batch, version Version, src netip.Addr, mtu int) Packer {
	f := version.family()
	least := f.headerLen + reportHeaderLen + f.recordLen(1)
	return Packer{batch: batch, version: version, src: src, mtu: min(max(mtu, least), maxPacketLen)}
}

func (f *family) recordLen(sources int) int { return recordHeaderLen + (1+sources)*f.addrLen }

// Fits reports whether a report is open with room for a record of that many sources.
func (p *Packer) Fits(sources int) bool {
	return p.records > 0 && len(p.batch.buf)-p.start+p.version.family().recordLen(sources) <= p.mtu
}

// Reports returns the number of packets in the batch, counting the open one.
func (p *Packer) Reports() int { return p.batch.Len() + min(p.records, 1) }

// Add adds a record. One too big for a report of its own is split, or if it is
// an EXCLUDE one cut short, always at the same place (RFC 3376 §4.2.16).
func (p *Packer) Add(r Record) {
	f := p.version.family()
	most := (p.mtu - f.headerLen - reportHeaderLen - f.recordLen(0)) / f.addrLen
	for len(r.Sources) > most {
		p.addWhole(Record{r.Type, r.Group, r.Sources[:most]})
		if r.Type == IsExclude || r.Type == ToExclude {
			return
		}
		r.Sources = r.Sources[most:]
	}
	p.addWhole(r)
}

func (p *Packer) addWhole(r Record) {
	f, b := p.version.family(), p.batch
	if !p.Fits(len(r.Sources)) {
		p.Flush()
		p.start = len(b.buf)
		b.buf = appendReportHeader(f.appendHeader(b.buf, p.src, f.allNewRouters), messageTypes[p.version][Report], 0)
	}
	b.buf = f.appendRecord(b.buf, r)
	p.records++
}

// Flush finishes the open report, if there is one.
func (p *Packer) Flush() {
	if p.records == 0 {
		return
	}
	f, b := p.version.family(), p.batch
	packet := b.buf[p.start:]
	be.PutUint16(packet[f.headerLen+6:], uint16(p.records))
	f.seal(packet)
	b.ends = append(b.ends, len(b.buf))
	p.records = 0
}
