package kernel

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/groupmac"
)

// maxProbes is how many groups a reading asks the mode of. Others whose mode the
// lists leave open are taken as any-source.
const maxProbes = 256

// A view is what the kernel's lists have shown so far.
type view struct {
	macList, igmp, igmp6, sources, sources6 procFile
	anchors                                 map[*procFile]*anchor // none for recorded lists
	includes                                modeProbe

	groups settler[Key]
	macs   settler[[6]byte]
	// lastMACs are the addresses of the last reading, whether or not they were believed.
	lastMACs map[[6]byte]hostside.Filter
	probes   int // in the last reading
	// settled is whether another reading of the same lists would change nothing.
	settled bool
}

func newView(includes modeProbe) *view {
	v := &view{
		macList:  procFile{name: "dev_mcast", parse: parseMACs},
		igmp:     procFile{name: "igmp", parse: parseIGMP},
		igmp6:    procFile{name: "igmp6", parse: parseIGMP6},
		sources:  procFile{name: "mcfilter", parse: parseSources},
		sources6: procFile{name: "mcfilter6", parse: parseSources},
		includes: includes,
	}
	for _, f := range v.files() {
		f.pick = rand.IntN
	}
	v.groups.patience = func(narrower hostside.Filter) int {
		if narrower.IsZero() {
			return absentReadings
		}
		return inferredReadings
	}
	v.macs.patience = func(hostside.Filter) int { return inferredReadings }
	return v
}

func (v *view) files() [5]*procFile {
	return [...]*procFile{&v.macList, &v.igmp, &v.sources, &v.igmp6, &v.sources6}
}

// size is how much a reading costs, in bytes of text. A probe counts as a page.
func (v *view) size() int {
	size := v.probes * 4096
	for _, f := range v.files() {
		size += len(f.text)
	}
	return size
}

// coverage reports whether the last reading of every list was whole, and whether
// each came in one chunk, so that it cannot have skipped an entry.
func (v *view) coverage() (whole, seamless bool) {
	seamless = true
	for _, f := range v.files() {
		if !f.whole {
			return false, false
		}
		seamless = seamless && oneChunk(f.entries)
	}
	return true, seamless
}

// read reads the lists, and adds to change what that changes in the family's
// memberships. A list that cannot be read stays as it was, and ends nothing.
func (v *view) read(family map[int]device, change *Change) error {
	var errs []error
	fresh, whole := !v.settled || v.probes > 0, true
	for _, f := range v.files() {
		changed, err := v.refresh(f)
		fresh, whole = fresh || changed, whole && f.whole
		if err != nil && !errors.Is(err, errTorn) {
			errs = append(errs, err)
		}
	}
	if !fresh {
		return nil
	}
	v.probes = 0
	groups := slices.Concat(v.igmp.entries, v.igmp6.entries)
	filters := groupsOf(family, groups, slices.Concat(v.sources.entries, v.sources6.entries), v.probe)
	changedGroups := v.groups.update(filters, whole)
	for _, key := range changedGroups {
		change.Groups[key] = v.groups.held[key]
	}
	macs, postponed := v.believedMACs(macsOf(family, v.macList.entries, groups))
	changedMACs := v.macs.update(macs, whole)
	for _, mac := range changedMACs {
		change.MACs[mac] = !v.macs.held[mac].IsZero()
	}
	v.settled = whole && !postponed && len(changedGroups)+len(changedMACs)+len(v.groups.doubts)+len(v.macs.doubts) == 0
	return errors.Join(errs...)
}

func (v *view) refresh(f *procFile) (changed bool, err error) {
	if a := v.anchors[f]; a != nil {
		return a.refresh(f)
	}
	return f.refresh()
}

func (v *view) probe(device int, group netip.Addr, sources []netip.Addr) bool {
	if group.Is6() || v.probes == maxProbes {
		return false
	}
	v.probes++
	return v.includes(device, group, sources)
}

// believedMACs leaves out the addresses of IP groups that this reading is the first
// to have: a group that is left between two lists looks like one.
func (v *view) believedMACs(read map[[6]byte]hostside.Filter) (believed map[[6]byte]hostside.Filter, postponed bool) {
	believed = maps.Clone(read)
	for mac := range read {
		ofIP := groupmac.IsIPv6(mac) || groupmac.IPv4Groups(mac) != nil
		if ofIP && v.lastMACs != nil && v.lastMACs[mac].IsZero() && v.macs.held[mac].IsZero() {
			delete(believed, mac)
		}
	}
	v.lastMACs = read
	return believed, len(believed) < len(read)
}
