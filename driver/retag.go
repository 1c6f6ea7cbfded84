package driver

// Retag gives wanted groups new tags, and leaves their filters as they are.
// It skips the groups that are not wanted. Errors are those of [Owner.Apply].
func (o *Owner) Retag(tags map[Key]uint8) error {
	return o.change(func() {
		t := o.tables
		for key, tag := range tags {
			packed := key.packed()
			var wanted filter
			if g := t.placed[packed]; g != nil && !g.unclaimed {
				wanted = g.wanted
			} else if t.overflowed.has(packed) {
				wanted = *t.overflowed.entries[t.overflowed.index[t.overflowed.cell(packed)]-1].value
			} else {
				continue
			}
			wanted.tag = tag
			t.set(packed, wanted)
		}
	})
}
