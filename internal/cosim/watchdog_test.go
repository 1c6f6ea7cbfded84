package cosim_test

import (
	"testing"
	"time"

	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/regmap"
)

func (r *rig) wait(milliseconds int) {
	r.must(r.conn.AdvanceTime(time.Duration(milliseconds) * time.Millisecond))
}

func (r *rig) kick(closing bool) {
	r.write(regmap.WatchdogKickOffset, regmap.WatchdogKick{Close: closing}.Encode())
}

func (r *rig) expireWatchdog() {
	r.write(regmap.WatchdogTimeoutOffset, 1)
	r.wait(2)
	r.expectWatchdog(true)
}

// expectWatchdog checks the status, the verdict and the count of expiries.
func (r *rig) expectWatchdog(open bool) {
	r.Helper()
	if open && !r.filter.WatchdogOpen {
		r.counts[regmap.WatchdogExpiries]++
	}
	r.filter.WatchdogOpen = open
	r.expectEqual("STATUS.watchdog_open", r.status().WatchdogOpen, open)
	r.receive(udp(unjoined, 60), udp(groupIPv4, 60))
	r.checkCounters()
}

func TestWatchdogOpensTheFilterOnTime(t *testing.T) {
	onCores(t, func(r *rig) {
		r.joinUsual()
		r.wait(6000)
		r.expectWatchdog(false) // a timeout of 0 is off
		for _, timeout := range []int{1, 2, 5000, 1<<16 + 3} {
			r.write(regmap.WatchdogTimeoutOffset, uint32(timeout))
			r.kick(true)
			r.wait(timeout - 1)
			r.expectEqual("WATCHDOG_ELAPSED", int(r.read(regmap.WatchdogElapsedOffset)), timeout-1)
			r.expectWatchdog(false)
			r.wait(1)
			r.expectWatchdog(true)
			r.wait(10) // it expires only once
			r.expectWatchdog(true)
			r.filter.WatchdogOpen = false
		}
	}, cosim.Small())
}

func TestWatchdogIsHeldOffByKicksAndClosedOnlyOnPurpose(t *testing.T) {
	onCores(t, func(r *rig) {
		setTimeout := func(milliseconds uint32) func() {
			return func() { r.write(regmap.WatchdogTimeoutOffset, milliseconds) }
		}
		plainKick, closingKick := func() { r.kick(false) }, func() { r.kick(true) }
		r.joinUsual()
		for _, restart := range []func(){setTimeout(100), plainKick, closingKick, setTimeout(100), plainKick} {
			restart()
			r.wait(99)
			r.expectWatchdog(false)
		}
		r.write(regmap.ScratchOffset, 1) // other writes are no sign of life
		r.wait(1)
		r.expectWatchdog(true)
		for _, notClosing := range []func(){plainKick, setTimeout(0), r.enable, setTimeout(100)} {
			notClosing()
			r.wait(150)
			r.expectWatchdog(true)
		}
		closingKick()
		r.expectWatchdog(false)
		r.wait(100)
		r.expectWatchdog(true)
	}, cosim.Small())
}

func TestInterruptFollowsItsEnabledCauses(t *testing.T) {
	onCores(t, func(r *rig) {
		check := func(pending, open bool) {
			r.Helper()
			for _, bits := range []uint32{0, 1, 2, 3} {
				enabled := regmap.DecodeIRQEnable(bits)
				r.write(regmap.IRQEnableOffset, bits)
				level, err := r.conn.Interrupt()
				r.must(err)
				if level != (enabled.RxPending && pending || enabled.WatchdogOpen && open) {
					r.Fatalf("irq is %v with %+v, a pending frame %v and an open watchdog %v", level, enabled, pending, open)
				}
			}
		}
		check(false, false)
		r.receive(query(1, 60), report(2, 60))
		check(true, false)
		r.expireWatchdog()
		r.checkMailbox(1)
		check(true, true)
		r.drainMailbox()
		check(false, true)
		r.kick(true)
		check(false, false)
	}, cosim.Small())
}
