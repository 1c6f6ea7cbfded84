package wire

import (
	"bytes"
	"testing"
)

// FuzzParse checks that no packet panics the parser, and that whatever it
// accepts says the same after being written and read again.
func FuzzParse(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample.message.Append(nil))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		checkParse(t, packet)
		// Mutations rarely keep the checksums right, so mend them too.
		checkParse(t, mend(packet))
	})
}

func checkParse(t *testing.T, packet []byte) {
	for _, c := range Describe(packet) {
		if c < ' ' || c > '~' {
			t.Fatalf("Describe(%x) holds %q", packet, c)
		}
	}
	var m, again Message
	if m.Parse(packet) != OK {
		return
	}
	if !IsControl(packet) || KindOf(packet) != m.Kind {
		t.Fatalf("IsControl and KindOf disagree with Parse on %x", packet)
	}
	m.CheckHeader(true)
	written := m.Append(nil)
	if len(written) > maxPacketLen {
		return
	}
	if reason := again.Parse(written); reason != OK || again.String() != m.String() || !bytes.Equal(again.Append(nil), written) {
		t.Fatalf("%x reads as %v, but written again as %v (%v)", packet, &m, &again, reason)
	}
}

// mend returns a copy of a control packet with its length and checksums right.
func mend(packet []byte) []byte {
	packet = bytes.Clone(packet)
	offset, ok := controlOffset(packet)
	if !ok || offset < ipv4HeaderLen || offset+4 > len(packet) {
		return packet
	}
	f := mld
	if packet[0]>>4 == 4 {
		f = igmp
		be.PutUint16(packet[10:], 0)
	}
	be.PutUint16(packet[offset+2:], 0)
	f.headerLen = offset
	f.seal(packet)
	return packet
}
