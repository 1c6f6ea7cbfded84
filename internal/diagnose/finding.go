// Package diagnose is "mcnic why" and "mcnic doctor". Each gathers facts from
// the card and the daemon, whichever answer, and then names what is wrong.
package diagnose

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"example.com/mcnic/driver"
	"example.com/mcnic/internal/cam"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/site"
)

// The values of Finding.Level.
const (
	OK      = "ok"
	Skipped = "skipped" // what the check needs is missing
	Warning = "warning"
	Fault   = "fault"
)

// The values of Finding.Cause, which scripts may rely on.
const (
	CardDead       = "card_dead"
	CardUnusable   = "card_unusable"
	BusFault       = "bus_fault"
	DaemonDead     = "daemon_dead"
	DaemonUnknown  = "daemon_unknown"
	WatchdogOpen   = "watchdog_open"
	NoWatchdog     = "no_watchdog"
	FilterOpen     = "filter_open"
	CorruptedEntry = "corrupted_entry"
	Repaired       = "repaired"
	TableFull      = "table_full"
	NoIPv6         = "no_ipv6"
	MailboxFull    = "mailbox_full"
	NotJoined      = "not_joined"
	WrongVLAN      = "wrong_vlan"
	WrongSource    = "wrong_source"
	WrongMAC       = "wrong_mac"
	LinkDown       = "link_down"
	NoAddress      = "no_address"
	NoReports      = "no_reports"
	NoQuerier      = "no_querier"
	BadMessages    = "bad_messages"
	Fallback       = "fallback"
	SSMFallback    = "ssm_fallback"
	NotArriving    = "not_arriving"
	NotCounted     = "not_counted"
	Arriving       = "arriving"
)

// A Finding is the outcome of one check.
type Finding struct {
	Level  string `json:"level"`
	Cause  string `json:"cause,omitempty"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
}

func fine(format string, args ...any) Finding {
	return Finding{Level: OK, Detail: fmt.Sprintf(format, args...)}
}

func warning(cause, format string, args ...any) Finding {
	return Finding{Level: Warning, Cause: cause, Detail: fmt.Sprintf(format, args...)}
}

func fault(cause, format string, args ...any) Finding {
	return Finding{Level: Fault, Cause: cause, Detail: fmt.Sprintf(format, args...)}
}

func (f Finding) remedy(format string, args ...any) Finding {
	f.Remedy = fmt.Sprintf(format, args...)
	return f
}

// fromError splits an error of the form "cause; remedy".
func fromError(level, cause string, err error) Finding {
	detail, remedy, _ := strings.Cut(strings.ReplaceAll(err.Error(), "\n", "; "), "; ")
	return Finding{Level: level, Cause: cause, Detail: detail, Remedy: remedy}
}

// cardFinding says whether the card is there. One that only this user cannot
// open is no fault while the daemon reaches it.
func cardFinding(s *site.Site) Finding {
	switch {
	case errors.Is(s.CardErr, driver.ErrDead):
		return fromError(Fault, CardDead, s.CardErr)
	case s.Status != nil && s.Status.Card.Fault != "":
		return fault(CardDead, "the daemon cannot reach %s: %s", s.Name, s.Status.Card.Fault).
			remedy("check that the card is present and holds its bitstream; the daemon programs it again when it is back")
	case s.Name == "":
		return Finding{Level: Skipped, Detail: "no card is named, and no daemon says which it is", Remedy: "add --device; 'mcnic devices' lists the cards"}
	case s.Device == nil && s.Status != nil:
		f := fromError(Warning, CardUnusable, s.CardErr)
		f.Detail = "only the daemon's view is shown: " + f.Detail
		return f
	case s.CardErr != nil:
		return fromError(Fault, CardUnusable, s.CardErr)
	}
	p := s.Card.Parameters()
	return fine("%s, registers %d.%d, %d bits, %d groups, %d sources", s.Name, p.Version.Major, p.Version.Minor, p.DataWidth, p.GroupSlots, p.SourceSlots)
}

// daemonFinding says whether the daemon is there. status is nil without a card.
func daemonFinding(s *site.Site, status *driver.Status, now time.Time) Finding {
	const start = "start 'mcnic run'; it restores the stored joins"
	absent := errors.Is(s.DaemonErr, control.ErrNoDaemon) || errors.Is(s.DaemonErr, site.ErrOtherCard)
	switch {
	case s.Status != nil:
		return fine("process %d, started %s", s.Status.PID, Ago(now, s.Status.Started))
	case errors.Is(s.DaemonErr, fs.ErrPermission) && status == nil:
		return fromError(Fault, DaemonUnknown, s.DaemonErr)
	case errors.Is(s.DaemonErr, fs.ErrPermission) && s.Owner != nil:
		return fromError(Warning, DaemonUnknown, s.DaemonErr)
	case !absent && (status == nil || s.Owner != nil):
		return fromError(Fault, DaemonDead, s.DaemonErr)
	case s.Owner != nil:
		return warning(DaemonUnknown, "the card is owned by %v, which does not answer on this control socket", s.Owner).
			remedy("if that is a daemon, name its socket with --control")
	case status == nil:
		return fromError(Fault, DaemonDead, s.DaemonErr)
	case !status.Owned:
		return warning(DaemonDead, "no daemon has run since the card's reset, so nothing is joined or reported").remedy("start 'mcnic run'")
	case !status.Control.Enable:
		return fault(DaemonDead, "the daemon has stopped: every frame passes, but no query is answered, so switches will end the feeds").remedy(start)
	case status.WatchdogOpen:
		return fault(DaemonDead, "the daemon is dead: the watchdog lets every frame pass, but no query is answered, so switches will end the feeds").remedy(start)
	}
	return fault(DaemonDead, "the daemon is dead: the card filters by its last table, and no query is answered, so switches will end the feeds").remedy(start)
}

func corruptionFinding(problems []cam.Problem, daemon bool) Finding {
	f := fault(CorruptedEntry, "a corrupted entry: %v", problems[0])
	if len(problems) > 1 {
		f.Detail += fmt.Sprintf(" (and %d more; see 'mcnic cam verify')", len(problems)-1)
	}
	if !daemon {
		return f.remedy("start 'mcnic run', which clears such entries")
	}
	return f.remedy("the daemon's background check repairs it; if it comes back, look for another writer of the registers, or a timing fault")
}

func repairsFinding(card control.Card) Finding {
	if card.Repairs == 0 {
		return fine("none")
	}
	return warning(Repaired, "the daemon has repaired corrupted entries or settings, %d in all; frames may have been dropped before that", card.Repairs).
		remedy("its log names them; look for another writer of the registers, or a timing fault")
}

const moreRoom = "leave groups that are not needed, or build the core with larger tables"

// Ago says how long before now something was, or that it never was.
func Ago(now, then time.Time) string {
	if then.IsZero() {
		return "never"
	}
	return max(now.Sub(then), 0).Round(time.Second).String() + " ago"
}
