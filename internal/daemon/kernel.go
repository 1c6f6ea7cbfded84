package daemon

import (
	"maps"
	"slices"

	"example.com/mcnic/hostside"
	"example.com/mcnic/internal/control"
	"example.com/mcnic/internal/kernel"
)

// followKernel keeps the filter open for whatever the kernel wants on the NIC's
// interface, so that unmodified programs work.
func (d *Daemon) followKernel() error {
	if d.cfg.Netdev == "" {
		return nil
	}
	owner := d.host.NewExternalOwner(control.OwnerKernel)
	follower, err := kernel.Follow(kernel.Config{
		Name:  d.cfg.Netdev,
		Apply: func(c kernel.Change) error { return d.applyKernel(owner, c) },
		Sent:  d.kernelSent,
		Log:   d.log,
	})
	if err != nil {
		return err
	}
	d.hooks.catchUp = append(d.hooks.catchUp, follower.Refresh)
	d.hooks.working = append(d.hooks.working, follower.Err)
	d.hooks.stop = append(d.hooks.stop, func() error { follower.Close(); return nil })
	return nil
}

// applyKernel widens before it narrows, so that a frame that is wanted both before
// and after, for different reasons, passes throughout. If it fails, all multicast
// passes until it succeeds.
func (d *Daemon) applyKernel(owner *hostside.Owner, c kernel.Change) (err error) {
	defer func() {
		if err != nil {
			d.card.SetOpen(c.Mode.Promiscuous, true)
		}
	}()
	if c.Mode != (kernel.Mode{}) {
		d.card.SetOpen(c.Mode.Promiscuous, c.Mode.AllMulticast)
	}
	var joined, left [][6]byte
	for mac, wanted := range c.MACs {
		if wanted {
			joined = append(joined, mac)
		} else {
			left = append(left, mac)
		}
	}
	if err := d.card.ChangeMACs(control.OwnerKernel, joined, nil); err != nil {
		return err
	}
	for keys := range slices.Chunk(slices.Collect(maps.Keys(c.Groups)), hostside.MaxBatch) {
		memberships := make([]hostside.Membership, len(keys))
		for i, key := range keys {
			ifc, err := d.Interface(key.VLAN)
			if err != nil {
				return err
			}
			memberships[i] = hostside.Membership{Interface: ifc, Group: key.Group, Filter: c.Groups[key]}
		}
		if err := owner.Set(memberships...); err != nil {
			return err
		}
	}
	if err := d.card.ChangeMACs(control.OwnerKernel, nil, left); err != nil {
		return err
	}
	d.card.SetOpen(c.Mode.Promiscuous, c.Mode.AllMulticast)
	if c.Links != nil {
		d.setKernelLinks(c.Links)
	}
	return nil
}

// kernelSent lets the host have the last word after a Leave of the kernel's.
func (d *Daemon) kernelSent(id uint16, packet []byte) {
	d.vlans.mu.Lock()
	v, inUse := d.vlans.byID[id]
	d.vlans.mu.Unlock()
	if inUse {
		v.ifc.ExternalSent(packet)
	}
}
