package diagnose

import (
	"bytes"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/cardlink/cardtest"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/cosim"
	"example.com/mcnic/internal/device"
	"example.com/mcnic/internal/device/devicetest"
	"example.com/mcnic/internal/site"
	"example.com/mcnic/internal/testenv"
	"example.com/mcnic/regmap"
)

func TestHealthySetUp(t *testing.T) {
	r := newRig(t, "239.1.1.1 tag 7", "10.0.0.5@232.1.1.1", "239.3.3.3 exclude 10.0.0.9", "01:1b:19:00:00:00", "224.0.0.1").query(3)
	r.must(r.Write32(regmap.ScratchOffset, 0x1234))
	r.must(r.Flush())
	c := r.doctor()
	if c.Faults+c.Warnings > 0 {
		t.Errorf("%+v", c)
	}
	says(t, c.check("querier"), OK, "", "10.0.0.1", "IGMPv3")
	says(t, c.check("tables"), OK, "", "as the daemon wants")
	if word, _ := r.Read32(regmap.ScratchOffset); word != 0x1234 {
		t.Errorf("SCRATCH is left at %#x", word)
	}
	says(t, r.why("239.1.1.1").Finding, Warning, NotArriving)
	for _, question := range []string{"10.0.0.5@232.1.1.1", "232.1.1.1"} {
		e := r.whyDuring("10.0.0.5@232.1.1.1", question)
		if says(t, e.Finding, OK, Arriving); e.MAC != "01:00:5e:01:01:01" || e.Verdict.Rule != 9 || !e.Verdict.Passes || e.Entry.Packets == 0 || len(e.Also) > 0 {
			t.Error(e.Steps, e.Finding, e.Also)
		}
	}
	says(t, r.why("ff02::1:ff00:5").Finding, OK, NotCounted)
}

func TestNotJoined(t *testing.T) {
	r := newRig(t, "239.1.1.1").query(3)
	e := r.why("239.129.1.1") // of the same MAC
	if says(t, e.Finding, Fault, NotJoined, "'mcnic join 239.129.1.1'"); e.Verdict.Counter != "drop_not_joined" {
		t.Errorf("%+v", e.Verdict)
	}
	says(t, r.why("ff3e::8000:1 vlan 9").Finding, Fault, NotJoined, "'mcnic join SOURCE@ff3e::8000:1 --vlan 9'")
}

func TestWrongSource(t *testing.T) {
	r := newRig(t, "10.0.0.5@232.1.1.1", "239.3.3.3 exclude 10.0.0.9").query(3)
	e := r.why("10.0.0.6@232.1.1.1")
	if says(t, e.Finding, Fault, WrongSource, "only 10.0.0.5", "'mcnic join 10.0.0.6@232.1.1.1'"); e.Verdict.Counter != "drop_source" {
		t.Errorf("%+v", e.Verdict)
	}
	says(t, r.why("10.0.0.9@239.3.3.3").Finding, Fault, WrongSource, "any source but 10.0.0.9")
	// The operator believes in the source that was joined.
	says(t, r.whyDuring("10.0.0.6@232.1.1.1", "10.0.0.5@232.1.1.1").Finding, Warning, WrongSource, "tcpdump")
}

func TestWrongVLAN(t *testing.T) {
	r := newRig(t, "239.1.1.1 vlan 100", "239.2.2.2").query(3)
	says(t, r.why("239.1.1.1 vlan 200").Finding, Fault, WrongVLAN, "joined on VLAN 100", "'mcnic join 239.1.1.1 --vlan 200'")
	// The operator believes that the feed is untagged.
	says(t, r.whyDuring("239.2.2.2 vlan 100", "239.2.2.2").Finding, Warning, WrongVLAN, "tcpdump")
	says(t, r.doctor().check("address"), Warning, NoAddress, "VLAN 100", "--addr")
}

func TestNoQuerier(t *testing.T) {
	r := newRig(t, "239.1.1.1")
	r.AwaitRecord("vlan 0 TO_EX 239.1.1.1 []")
	says(t, r.why("239.1.1.1").Finding, Warning, NoQuerier, "mcnic run --querier")
	says(t, r.doctor().check("querier"), Warning, NoQuerier, "may take 2m5s")

	after := func(wait time.Duration) Finding {
		var c Checkup
		s := site.OpenEither(t.Context(), r.options)
		wanted, err := cam.ReadWanted(t.Context(), s)
		r.must(err)
		c.checkNetworks(s.Status, wanted.Placed, time.Now().Add(wait))
		return c.check("querier")
	}
	says(t, after(3*time.Minute), Fault, NoQuerier, "heard no querier in")
	r.query(3)
	says(t, after(time.Minute), OK, "", "10.0.0.1")
	says(t, after(5*time.Minute), Fault, NoQuerier, "10.0.0.1 was last heard")
}

func TestFallback(t *testing.T) {
	t.Run("under an SSM join", func(t *testing.T) {
		r := newRig(t, "239.1.1.1", "10.0.0.5@232.1.1.1").query(2)
		says(t, r.why("10.0.0.5@232.1.1.1").Finding, Fault, SSMFallback, "fallback to IGMPv2", "10.0.0.1", "IGMPv3")
		says(t, r.doctor().check("version"), Fault, SSMFallback, "232.1.1.1")
	})
	t.Run("without one", func(t *testing.T) {
		r := newRig(t, "239.1.1.1").query(2)
		says(t, r.doctor().check("version"), Warning, Fallback)
		// It stops no any-source feed, so it is not the cause.
		if e := r.why("239.1.1.1"); e.Cause != NotArriving || e.Also[0].Cause != Fallback {
			t.Error(e.Steps, e.Finding, e.Also)
		}
	})
}

func TestOverflowedTable(t *testing.T) {
	r := newRig(t, "239.1.1.0/27").query(3)
	c := r.doctor()
	says(t, c.check("room"), Fault, TableFull, "16 groups in overflow")
	says(t, c.check("tables"), OK, "")
	var group string
	r.must(r.daemon.Groups(control.GroupsParams{Degraded: true}, func(g control.Group) error {
		group = g.Group
		return nil
	}))
	e := r.why(group)
	if says(t, e.Finding, Warning, TableFull, "overflow"); e.Verdict.Counter != "pass_overflow" {
		t.Errorf("%+v", e.Verdict)
	}
}

func TestACoreWithoutIPv6IsNotFull(t *testing.T) {
	t.Run("with room", func(t *testing.T) {
		r := newRigOn(t, cosim.Minimal(), "239.1.1.1", "ff02::fb").query(3)
		says(t, r.doctor().check("room"), OK, "", "no IPv6 tables")
		says(t, r.why("ff02::fb").Finding, Warning, NoIPv6, "IPV6=1")
		if entry := r.why("ff05::1").Steps[2]; !strings.Contains(entry.Detail, "no IPv6 tables") {
			t.Error(entry)
		}
	})
	t.Run("unless it is", func(t *testing.T) {
		r := newRigOn(t, cosim.Minimal(), "239.1.0.0/23", "ff02::fb").query(3)
		says(t, r.doctor().check("room"), Fault, TableFull, "256 groups in overflow")
	})
}

func TestACoreWithoutCountersHasNotCountedZero(t *testing.T) {
	r := newRigOn(t, cosim.Minimal(), "239.1.1.1").query(3)
	says(t, r.why("239.1.1.1").Finding, OK, NotCounted)
	e, err := Why(t.Context(), r.withoutCard(), cam.Feed{Group: netip.MustParseAddr("239.1.1.1")}, time.Millisecond)
	r.must(err)
	says(t, e.Finding, OK, NotCounted)
}

func TestStoppedDaemon(t *testing.T) {
	r := newRig(t, "239.1.1.1")
	r.must(r.daemon.Close())
	c := r.doctor()
	says(t, c.check("daemon"), Fault, DaemonDead, "no daemon is running")
	if card := c.check("card"); card.Level != Skipped {
		t.Errorf("%+v", card)
	}
	r.options.Device = r.named()
	says(t, r.doctor().check("daemon"), Fault, DaemonDead, "has stopped")
	e := r.why("239.1.1.1")
	if says(t, e.Finding, Fault, DaemonDead); e.Entry == nil || e.Verdict.Counter != "pass_filter_off" {
		t.Error(e.Steps, e.Finding, e.Also)
	}
}

func TestDaemonOfAnotherCardIsNotCompared(t *testing.T) {
	r := newRig(t, "239.1.1.1")
	r.options.Device = &cardtest.New(t, cosim.Small()).Spec
	c := r.doctor()
	says(t, c.check("daemon"), Warning, DaemonDead, "since the card's reset")
	says(t, c.check("tables"), OK, "", "0 groups")
}

func TestCorruptedEntry(t *testing.T) {
	for name, write := range map[string]func(*rig){
		"another group": func(r *rig) { r.must(r.Write32(regmap.StageAddress0Offset, 0xEF010141)) },
		"another mode":  func(r *rig) { r.must(r.Write32(regmap.StageInfoOffset, 0)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "239.1.1.1").query(3)
			slot := uint32(r.why("239.1.1.1").Entry.Slot)
			// The daemon may repair it before the question is asked.
			corruptedWhen := func(ask func() Finding) {
				var f Finding
				testenv.WaitFor(t, "the fault to be named", func() bool {
					r.must(r.Write32(regmap.StageAddress0Offset, 0xEF010101))
					r.must(r.Write32(regmap.StageInfoOffset, regmap.StageInfo{Exclude: true}.Encode()))
					write(r)
					r.must(r.Write32(regmap.TableWriteOffset, regmap.TableWrite{Slot: slot, Valid: true}.Encode()))
					r.must(r.Flush())
					f = ask()
					return f.Cause == CorruptedEntry
				})
				says(t, f, Fault, CorruptedEntry, "239.1.1.")
			}
			corruptedWhen(func() Finding { return r.why("239.1.1.1").Finding })
			corruptedWhen(func() Finding { return r.doctor().check("tables") })

			testenv.WaitFor(t, "the repair", func() bool { return r.daemon.Status().Card.Repairs > 0 && r.doctor().Faults == 0 })
			says(t, r.doctor().check("repairs"), Warning, Repaired)
			if e := r.why("239.1.1.1"); !slices.ContainsFunc(e.Also, func(f Finding) bool { return f.Cause == Repaired }) {
				t.Error(e.Steps, e.Finding, e.Also)
			}
		})
	}
}

func TestCardReadsAllOnes(t *testing.T) {
	t.Run("beside a daemon", func(t *testing.T) {
		r := newRig(t, "239.1.1.1").query(3)
		r.dead.Store(true)
		says(t, r.doctor().check("card"), Fault, CardDead, "reads all ones")
		says(t, r.why("239.1.1.1").Finding, Fault, CardDead, "reads all ones")
	})
	t.Run("on PCI", func(t *testing.T) {
		machine := devicetest.New(t)
		machine.AddPCI("0000:01:00.0", "1234:1001", 2, 0xF0000000, bytes.Repeat([]byte{0xFF}, 4096))
		spec, err := device.Machine{Root: machine.Root}.Parse("pci:01:00.0")
		r := &rig{t: t, options: site.Options{Device: &spec, Socket: testenv.SocketPath(t, "none")}}
		r.must(err)
		says(t, r.doctor().check("card"), Fault, CardDead, "reads all ones", "rescan")
		says(t, r.why("239.1.1.1").Finding, Fault, CardDead, "reads all ones")
	})
}

func TestStuckBusBit(t *testing.T) {
	r := newRig(t)
	r.stuck.Store(1 << 17)
	says(t, r.doctor().check("scratch"), Fault, BusFault, "0x00020000")
}

func TestWatchdogWithNoTick(t *testing.T) {
	config := cosim.Small()
	config.ManualTime = true
	card := cardtest.New(t, config)
	r := &rig{Card: card, t: t, options: site.Options{Device: &card.Spec, Socket: testenv.SocketPath(t, "none")}}
	r.must(r.Write32(regmap.WatchdogTimeoutOffset, 5000))
	r.must(r.Flush())
	says(t, r.doctor().check("watchdog"), Warning, NoWatchdog, "watchdog_tick")
}

func TestDaemonAloneAnswers(t *testing.T) {
	r := newRig(t, "10.0.0.5@232.1.1.1").query(3)
	c, err := Doctor(t.Context(), r.withoutCard())
	r.must(err)
	says(t, c.check("card"), Warning, CardUnusable, "only the daemon's view")
	for question, cause := range map[string]string{"10.0.0.6@232.1.1.1": WrongSource, "10.0.0.5@232.1.1.1": Arriving} {
		feed, err := cam.ParseFeed([]string{question}, "0")
		r.must(err)
		r.During(r.feed("10.0.0.5@232.1.1.1"), func() {
			if e, err := Why(t.Context(), r.withoutCard(), feed, time.Millisecond); err != nil || e.Cause != cause {
				t.Errorf("%s: %+v, %v", question, e.Finding, err)
			}
		})
	}
}

func TestAFrameInEveryClockLeavesAnAnswer(t *testing.T) {
	r := newRig(t, "10.0.0.5@232.1.1.1").query(3)
	r.During(cardtest.Frames(cardtest.Joins(t, "10.0.0.5@232.1.1.1")...), func() {
		e := r.why("10.0.0.6@232.1.1.1")
		if says(t, e.Finding, Fault, WrongSource); e.Verdict != nil || e.Entry == nil {
			t.Error(e.Steps)
		}
		says(t, r.doctor().check("tables"), OK, "")
	})
}

func TestDegradedSourceListIsNoCauseOfSilence(t *testing.T) {
	var joins []string
	for source := range 40 {
		joins = append(joins, fmt.Sprintf("10.0.0.%d@232.1.1.1", source+1))
	}
	r := newRig(t, joins...).query(3)
	says(t, r.doctor().check("room"), Fault, TableFull, "1 degraded to any-source")
	if e := r.why("10.0.0.1@232.1.1.1"); e.Cause != NotArriving || len(e.Also) != 1 || e.Also[0].Cause != TableFull {
		t.Error(e.Finding, e.Also)
	}
}

func TestADaemonThatCannotBeAskedIsNotAlwaysDead(t *testing.T) {
	for err, want := range map[error]string{
		fs.ErrPermission: DaemonUnknown, control.ErrNoDaemon: DaemonUnknown, os.ErrDeadlineExceeded: DaemonDead,
	} {
		s := &site.Site{DaemonErr: err, Owner: &device.Owner{PID: 7}}
		if f := daemonFinding(s, &driver.Status{Owned: true}, time.Now()); f.Cause != want {
			t.Errorf("%v: %+v", err, f)
		}
	}
}
