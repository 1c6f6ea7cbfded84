package driver

import (
	"strings"
	"testing"
	"time"

	"example.com/mcnic/regmap"
)

func TestAResetIsNoticedAndNeverClosesAnEmptyFilter(t *testing.T) {
	t.Parallel()
	core := newRTLCore(t, wideShape)
	bus := &tappedBus{Bus: core}
	o := enabled(t, bus)
	check(t, o.SetWatchdog(time.Second))
	apply(t, o, each(join, 0, 20)...)
	bus.afterWrite = func() {
		if !passes(t, core, nthGroup(0), nthSource(0)) || !passes(t, core, nthGroup(19), nthSource(0)) {
			t.Fatal("lost a wanted frame")
		}
	}
	check(t, core.Reset())
	checkError(t, "SetMode", o.SetMode(Mode{Strict: true}), ErrReset)
	checkError(t, "Apply", o.Apply(Batch{Groups: []GroupChange{join(nthGroup(20))}}), ErrReset)
	checkError(t, "Kick", o.Kick(), ErrReset)

	check(t, o.Reprogram())
	check(t, o.Kick())
	if s := status(t, o); !s.Control.Enable || !s.Control.Strict || s.WatchdogTimeout != time.Second {
		t.Errorf("after Reprogram: %+v", s)
	}
	if !passes(t, core, nthGroup(20), nthSource(0)) || passes(t, core, nthGroup(21), nthSource(0)) {
		t.Error("the filter does not follow the batch that failed")
	}
}

func TestAResetAtAnyWriteOfReprogramIsNoticed(t *testing.T) {
	core := newFakeCore(smallShape)
	bus := &tappedBus{Bus: core}
	o := enabled(t, bus)
	apply(t, o, each(join, 0, 10)...)
	core.writes = 0
	check(t, o.Reprogram())
	for at := range core.writes {
		core.writes = 0
		bus.afterWrite = func() {
			if core.writes == at+1 {
				check(t, core.Reset())
			}
		}
		checkError(t, "Reprogram", o.Reprogram(), ErrReset)
		if core.control().Enable {
			t.Fatalf("a reset after write %d left the filter on", at)
		}
	}
}

func TestACardThatGoesAndComesBack(t *testing.T) {
	core := newFakeCore(smallShape)
	o := enabled(t, core)
	core.die()
	checkError(t, "Apply", o.Apply(Batch{Groups: each(join, 0, 1)}), ErrDead)
	core.writes = 0
	checkError(t, "Reprogram", o.Reprogram(), ErrDead)
	core.onRead, core.shape = nil, defaultShape
	check(t, core.Reset())
	checkError(t, "Reprogram of another bitstream", o.Reprogram(), ErrParameters)
	checkError(t, "Enable", o.Enable(), ErrParameters)
	if core.writes > 0 {
		t.Errorf("%d writes to a core that is not ours", core.writes)
	}
	core.shape = smallShape
	check(t, core.Reset())
	check(t, o.Reprogram())
	if !passes(t, core, nthGroup(0), nthSource(0)) || passes(t, core, nthGroup(1), nthSource(0)) {
		t.Error("the filter is not as wanted")
	}
}

func TestCheckReportsAndRepairs(t *testing.T) {
	const step = 50
	group, source := nthGroup(0), nthSource(0)
	for want, corrupt := range map[string]func(core *fakeCore, slot int){
		"holds nothing, not 239.0.0.0 (include, tag 0, handle 0)": func(c *fakeCore, slot int) { c.tables[GroupTable][slot] = entry{} },
		"holds 239.0.0.0 vlan 1 (include":                         func(c *fakeCore, slot int) { c.tables[GroupTable][slot].info ^= 1 },
		"source table, slot 17 holds 0.0.0.9 (handle 3)":          func(c *fakeCore, _ int) { c.tables[SourceTable][17] = entry{address{9}, entryValid, 3} },
		"mac table, slot 1 holds 01:1b:19:00:00:00, not nothing":  func(c *fakeCore, _ int) { c.tables[MACTable][1] = macEntry(ptpMAC) },
		"overflow bitmap, word 1023 is 0x4, not 0x0":              func(c *fakeCore, _ int) { c.registers[overflowWordOffset(1023)/4] = 4 },
		"CONTROL is 0x0, not 0x1":                                 func(c *fakeCore, _ int) { c.registers[regmap.ControlOffset/4] = 0 },
		"WATCHDOG_TIMEOUT is 0x5":                                 func(c *fakeCore, _ int) { c.registers[regmap.WatchdogTimeoutOffset/4] = 5 },
	} {
		core := newFakeCore(smallShape)
		o := enabled(t, core)
		apply(t, o, from(source, group))
		corrupt(core, o.Locate(group).Slot)
		var found []string
		for range 2*overflowWords/step + 4 { // twice round
			core.reads = 0
			differences, err := o.Check(step)
			check(t, err)
			if found = append(found, differences...); core.reads > 2*step {
				t.Errorf("one step took %d reads", core.reads)
			}
		}
		if len(found) != 1 || !strings.Contains(found[0], want) {
			t.Errorf("found %q, want %q once", found, want)
		}
		if !passes(t, core, group, source) || passes(t, core, group, nthSource(1)) {
			t.Errorf("%s: not repaired", want)
		}
	}
}

func TestAFailedOwnerTurnsTheFilterOffAsSoonAsItCan(t *testing.T) {
	core := newFakeCore(smallShape)
	bus := &tappedBus{Bus: core}
	o := enabled(t, bus)
	bus.down = true
	checkError(t, "Reprogram", o.Reprogram(), errBusDown)
	bus.down = false
	checkError(t, "Apply", o.Apply(Batch{Groups: each(join, 0, 1)}), errBusDown)
	if !passes(t, core, nthGroup(0), nthSource(0)) {
		t.Error("a join that was not programmed is dropped")
	}
}
