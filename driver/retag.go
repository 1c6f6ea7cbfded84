package driver

// Retag gives wanted groups new tags, and leaves their filters as they are.
// It skips the groups that are not wanted. Errors are those of [Owner.Apply].
func (o *Owner) Retag(tags map[Key]uint8) error {
	for key := range tags {
		if err := key.check(); err != nil {
			return err
		}
	}
	return o.change(func() {
		for key, tag := range tags {
			o.tables.retag(key.packed(), tag)
		}
	})
}

func (t *groupTables) retag(key groupKey, tag uint8) {
	var wanted filter
	if g := t.placed[key]; g != nil && !g.unclaimed {
		wanted = g.wanted
	} else if f, ok := t.overflowed.get(key); ok {
		wanted = *f
	} else {
		return
	}
	wanted.tag = tag
	t.set(key, wanted)
}
