package hostside_test

import (
	"errors"
	"testing"

	"example.com/mcnic/hostside"
	"example.com/mcnic/hostside/internal/wire"
)

func TestHostHasTheLastWordAfterAnotherStacksLeave(t *testing.T) {
	inNewest(t, func(r *rig) {
		r.hold("G", "EX")
		r.setFor(r.host.NewExternalOwner("kernel"), "H", "EX")
		sends := func(kind wire.RecordType, group string, sources ...string) {
			record := wire.Record{Type: kind, Group: r.addr(group), Sources: r.list(sources)}
			m := wire.Message{Version: r.newest, Kind: wire.Report, Src: r.addr("self"), Records: []wire.Record{record}}
			r.ifc.ExternalSent(m.Append(nil))
		}
		sends(wire.ToInclude, "G")
		r.expectChange("TO_EX G")
		for _, kind := range []wire.RecordType{wire.Block, wire.ToExclude, wire.IsExclude} {
			sends(kind, "G", "a")
			r.expectChange("TO_EX G")
		}
		r.ifc.ExternalSent((&wire.Message{Version: r.older, Kind: wire.Leave, Src: r.addr("self"), Group: r.addr("G")}).Append(nil))
		r.expectChange("TO_EX G")

		sends(wire.ToExclude, "G")
		sends(wire.Allow, "G", "a")
		sends(wire.IsInclude, "G", "a")
		sends(wire.ToInclude, "H")
		sends(wire.ToInclude, "K")
		r.ifc.ExternalSent(nil)
		r.expectSilence()
	})
}

func TestExternalOwnersAreRefreshedBeforeWhatMayWithdraw(t *testing.T) {
	inNewest(t, func(r *rig) {
		calls := 0
		r = newRigWith(r.t, r.protocol, hostside.Config{RefreshExternal: func() { calls++ }}, hostside.ProtocolConfig{})
		external := r.host.NewExternalOwner("kernel")
		r.set("G", "EX")
		r.set("H", "IN a")
		r.must(r.user.JoinSource(r.ifc, r.addr("H"), r.addr("b")))
		r.setFor(external, "G", "EX a")
		r.must(errors.Join(external.Close(), r.host.NewOwner("idle").Close()))
		r.equal("calls for joins and external owners", calls, 0)
		r.set("H", "IN a")
		r.must(errors.Join(r.user.Close(), r.host.RemoveInterface(r.ifc), r.host.Close()))
		r.equal("calls", calls, 4)
	})
}
