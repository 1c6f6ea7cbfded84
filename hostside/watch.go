package hostside

import (
	"slices"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

// A Message is an IGMP or MLD message that an interface sent or received.
type Message struct {
	// Time is when the Link took or delivered it.
	Time time.Time
	// Sent is true for the interface's own messages, and its external owners'.
	Sent bool
	// Ignored is why the host did not act on a received message, as a key of
	// [Counters.Ignored], or empty.
	Ignored string
	// Packet is the whole IP packet, which may be malformed. It is valid only
	// until the watcher returns.
	Packet []byte
}

// String describes the message in one line of printable ASCII.
func (m Message) String() string {
	text := wire.Describe(m.Packet)
	switch {
	case m.Sent:
		return "sent " + text
	case m.Ignored != "":
		return "ignored (" + m.Ignored + ") " + text
	}
	return "received " + text
}

// A watcher has one of its functions set.
type watcher struct {
	see         func(Message)
	linkChanged func()
}

// Watch calls see with every IGMP and MLD message that the interface sends or
// receives, until stop is called; a call under way may outlast stop. Calls come
// from the sending and receiving goroutines, possibly at once, so see should be
// quick. It may use the interface, but not remove it or close its host.
func (ifc *Interface) Watch(see func(Message)) (stop func()) {
	return ifc.addWatcher(&watcher{see: see})
}

func (ifc *Interface) addWatcher(w *watcher) (stop func()) {
	ifc.editWatchers(func(all []*watcher) []*watcher { return append(all, w) })
	return func() {
		ifc.editWatchers(func(all []*watcher) []*watcher {
			return slices.DeleteFunc(all, func(other *watcher) bool { return other == w })
		})
	}
}

func (ifc *Interface) editWatchers(edit func([]*watcher) []*watcher) {
	ifc.mu.Lock()
	defer ifc.mu.Unlock()
	edited := edit(slices.Clone(*ifc.watchers.Load()))
	ifc.watchers.Store(&edited)
}

func (ifc *Interface) notify(m Message) {
	for _, w := range *ifc.watchers.Load() {
		if w.see == nil {
			continue
		}
		if m.Time.IsZero() {
			m.Time = ifc.host.clock.Now()
		}
		w.see(m)
	}
}

func (ifc *Interface) notifyLinkChanged() {
	for _, w := range *ifc.watchers.Load() {
		if w.linkChanged != nil {
			w.linkChanged()
		}
	}
}
