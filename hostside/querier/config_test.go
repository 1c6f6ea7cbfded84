package querier_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/hosttest"
	"example.com/mcnic/hostside/querier"
)

func TestBadQuerierSettingsAreRefused(t *testing.T) {
	for want, cfg := range map[string]querier.Config{
		"version 9":                {Version: 9},
		"robustness 8; use 1 to 7": {Robustness: 8},
		"robustness -1":            {Robustness: -1},
		"query interval 500ms; use 1s to 8h49m4s":           {QueryInterval: 500 * ms, ResponseInterval: 100 * ms},
		"query interval 2562047h":                           {QueryInterval: math.MaxInt64},
		"IGMPv3 response interval 50ms; use 100ms":          {ResponseInterval: 50 * ms},
		"IGMPv2 response interval 26s; use 100ms to 25.5s":  {Version: hostside.IGMPv2, ResponseInterval: 26 * s},
		"MLDv1 response interval 1m6s; use 1ms to 1m5.535s": {Version: hostside.MLDv1, ResponseInterval: 66 * s},
		"IGMPv1 hosts always take up to 10s":                {Version: hostside.IGMPv1, ResponseInterval: s},
		"10s, is not shorter than the query interval, 10s":  {QueryInterval: 10 * s},
		"1.2s, is not shorter than the query interval, 1s":  {QueryInterval: 1500 * ms, ResponseInterval: 1200 * ms},
		"startup interval 2m6s; use 10ms to 2m5s":           {StartupInterval: 126 * s},
		"startup interval -1s":                              {StartupInterval: -s},
		"startup count 256":                                 {StartupCount: 256},
		"last member count -2":                              {LastMemberCount: -2},
		"last member interval -1s":                          {LastMemberInterval: -s},
		"outlast the membership interval of 4m30s":          {LastMemberCount: 27, LastMemberInterval: 10 * s},
		"that ignores IGMPv1":                               {Version: hostside.IGMPv1, IgnoreIGMPv1: true},
		"group limit -1":                                    {MaxGroups: -1},
		"source limit -1":                                   {MaxSources: -1},
	} {
		if err := cfg.Validate(); !errors.Is(err, hostside.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an ErrInvalid with %q", err, want)
		}
	}
}

func TestStartRefusesWhatCannotWork(t *testing.T) {
	host := hostside.New(hostside.Config{Clock: hosttest.NewClock()})
	ifc, err := host.AddInterface(hosttest.NewLink(), hostside.InterfaceConfig{IPv6: hostside.ProtocolConfig{Level: hostside.Level2L}})
	if err != nil {
		t.Fatal(err)
	}
	refused := func(ifc *hostside.Interface, cfg querier.Config, want error) {
		t.Helper()
		if _, err := querier.Start(ifc, cfg); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	refused(nil, defaults, hostside.ErrInvalid)
	refused(ifc, querier.Config{Robustness: 8}, hostside.ErrInvalid)
	refused(ifc, querier.Config{Version: hostside.MLDv2}, hostside.ErrLevel)
	if err := host.Abandon(); err != nil {
		t.Fatal(err)
	}
	refused(ifc, defaults, hostside.ErrClosed)
}

func TestNoTimerOutlivesTheQuerierOrItsInterface(t *testing.T) {
	for _, end := range []func(*rig) error{(*rig).Close, func(r *rig) error { return r.host.RemoveInterface(r.ifc) }} {
		in(t, newest, defaults, func(r *rig) {
			r.hear("IS_EX G", "TO_IN G")
			r.must(end(r))
			r.hear("IS_EX H")
			r.expectAll(time.Hour)
			r.expectElected(querier.Waiting, "")
			r.equal("groups", r.Status().Groups, 0)
			r.equal("timers", r.clock.Timers(), 0)
		})
	}
}
