package daemon

import "example.com/mcnic/hostside"

// watchMessages gives Config.OnMessage the IGMP and MLD of every VLAN that appears.
func (d *Daemon) watchMessages() error {
	if d.cfg.OnMessage != nil {
		d.vlans.onNew = append(d.vlans.onNew, func(id uint16, ifc *hostside.Interface) {
			ifc.Watch(func(m hostside.Message) { d.cfg.OnMessage(id, m) })
		})
	}
	return nil
}
