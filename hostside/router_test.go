package hostside_test

import (
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

func (r *rig) ownQuery(v wire.Version, about string) {
	r.t.Helper()
	m := r.queryMessage(v, about, time.Second)
	m.Src = r.addr("self")
	r.must(r.asRouter().SendQuery(m.Append(nil)))
	r.clock.Advance(0)
	r.equal("queries sent", len(r.link.TakeControl()), 1)
}

func TestOwnQueriesAreAnsweredForExternalOwners(t *testing.T) {
	inNewest(t, func(r *rig) {
		kernel := r.host.NewExternalOwner("kernel")
		r.setFor(kernel, "G", "IN a b")
		r.setFor(kernel, "X", "EX") // RFC 4604 §2.2.2 forbids a record
		r.setFor(kernel, "all", "EX")
		r.ownQuery(r.newest, "")
		r.expect(time.Second, "IS_IN G a b")
		r.ownQuery(r.newest, "G b c")
		r.expect(time.Second, "IS_IN G b")

		r.ownQuery(r.newest, "G")
		r.setFor(kernel, "G", "IN")
		r.expectSilence()

		r.ownQuery(r.older, "")
		r.expect(time.Second, "report X")

		// The kernel hears another router's queries itself.
		r.query(r.older, "", time.Second)
		r.query(r.older, "X", time.Second)
		r.expectSilence()
	})
}

func TestWatchersSeeExternalMessagesAndTheLink(t *testing.T) {
	inNewest(t, func(r *rig) {
		var sent, up []bool
		defer r.ifc.Watch(func(m hostside.Message) { sent = append(sent, m.Sent) })()
		stop := r.asRouter().WatchLink(func() { up = append(up, r.ifc.LinkState().Up) })
		r.ifc.ExternalSent(r.peerReport(r.older, "G").Append(nil))
		r.ifc.ExternalSent([]byte("no packet"))
		r.changeLink(func(s *hostside.LinkState) { s.Up = false })
		stop()
		r.changeLink(func(s *hostside.LinkState) { s.Up = true })
		r.equal("messages", sent, []bool{true})
		r.equal("states", up, []bool{false})
	})
}
