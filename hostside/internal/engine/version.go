package engine

import (
	"cmp"
	"time"

	"example.com/mcnic/hostside/internal/wire"
)

// learnFromQuery adopts the querier's settings (RFC 3376 §4.1.6, §4.1.7) and its
// version, if that is older. Only a General Query changes the version (RFC 9776
// §7.2.1).
func (e *Engine) learnFromQuery(now time.Duration, m *wire.Message) {
	if m.Version.HasSources() || m.IsGeneralQuery() {
		e.robustness = cmp.Or(m.Robustness, e.cfg.Robustness)
		e.queryInterval = cmp.Or(m.Interval, defaultQueryInterval)
	}
	if !m.Version.HasSources() {
		e.warnOfOlderQuery(now, m)
	}
	if !m.IsGeneralQuery() {
		return
	}
	e.querier = Querier{m.Src, m.Version, now}
	if m.Version >= e.cfg.Version || e.cfg.NoFallback {
		return
	}
	e.olderUntil[m.Version] = now + e.olderQuerierTimeout(m)
	if m.Version < e.version {
		e.cfg.Log.Warn("older querier heard; falling back", "querier", m.Src, "version", m.Version.String())
		e.switchTo(m.Version)
	}
}

// olderQuerierTimeout follows RFC 2236 §8.11, RFC 9776 §8.12 and RFC 9777 §9.12.
func (e *Engine) olderQuerierTimeout(m *wire.Message) time.Duration {
	missed := time.Duration(e.robustness) * e.queryInterval
	switch e.cfg.Version {
	case wire.IGMPv2:
		return v1RouterPresentTimeout
	case wire.IGMPv3:
		return missed + 10*m.MaxResponse
	}
	return missed + m.MaxResponse
}

// warnOfOlderQuery logs an older query that covers a source-specific group
// (RFC 4604 §2.2.3, §2.2.5).
func (e *Engine) warnOfOlderQuery(now time.Duration, m *wire.Message) {
	affected := e.ssmGroups > 0
	if !m.IsGeneralQuery() {
		affected = e.cfg.IsSSM(m.Group)
	}
	if affected && e.ssmWarning.Allow(now) {
		e.cfg.Log.Error("the querier's version has no sources, so source-specific traffic may not arrive; upgrade the querier",
			"querier", m.Src, "version", m.Version.String(), "ssm_groups", e.ssmGroups)
	}
}

// countSSM counts a source-specific group that we have just joined or left.
func (e *Engine) countSSM(g *Group) {
	if e.reports(g) {
		e.ssmGroups++
	} else {
		e.ssmGroups--
	}
}

// expireFallback moves on to the oldest version whose querier is still present.
func (e *Engine) expireFallback(now time.Duration) {
	version := e.version
	for version < e.cfg.Version && e.olderUntil[version] <= now {
		e.olderUntil[version] = 0
		version++
	}
	if version != e.version {
		e.cfg.Log.Info("the older querier is gone", "version", version.String())
		e.switchTo(version)
	}
}

// switchTo changes the version, which cancels every timer (RFC 3376 §7.2.1). A
// change that was never sent at all is sent in the new version instead.
func (e *Engine) switchTo(version wire.Version) {
	e.version = version
	e.cancelAnswers()
	e.cancelChanges(func(g *Group) {
		switch {
		case !g.unsent:
		case e.reports(g):
			e.announce(g)
		case g.merged == nil:
			if version.HasSources() {
				g.modeLeft = uint8(e.robustness)
			}
			e.queueChange(g)
		}
	})
}

// cancelAll drops everything that is waiting to be sent.
func (e *Engine) cancelAll() {
	e.cancelAnswers()
	e.cancelChanges(func(*Group) {})
}

// cancelChanges empties both queues, and lets requeue put groups back.
func (e *Engine) cancelChanges(requeue func(*Group)) {
	changes, repeats := e.changes, e.repeats
	e.changes, e.repeats, e.repeatAt = queue{}, queue{}, 0
	for repeats.len() > 0 {
		g := repeats.pop()
		g.inRepeats = false
		if !g.inChanges {
			changes.push(g)
		}
	}
	for changes.len() > 0 {
		g := changes.pop()
		g.inChanges = false
		g.forgetChanges()
		requeue(g)
		g.unsent = g.inChanges
		e.removeIfDone(g)
	}
}

func (e *Engine) cancelAnswers() {
	e.general.cancel()
	for len(e.timers) > 0 {
		e.stopTimer(e.timers[len(e.timers)-1])
	}
}
