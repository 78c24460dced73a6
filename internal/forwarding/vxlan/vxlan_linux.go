// Package vxlan carries a VPN's flows over one VXLAN device, which sends selective flows to their leaves and floods the
// others to the members.
package vxlan

import (
	"bytes"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/gate"
	"sagw/internal/forwarding/guard"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Kind is VXLAN.
var Kind = carrier.Kind{Open: open, Guard: addToGuard, DeviceType: "vxlan", Sweep: sweep}

type vxlanCarrier struct {
	*carrier.Device
	flood  floodList
	leaves leafTable
	intake intake
}

func addToGuard(plan *guard.Plan, config *tunnel.Config) {
	plan.AddVXLAN(netip.AddrPortFrom(config.Local, config.Port), config.Label)
}

// sweep has nothing to do for a gateway that runs, whose plan says which VNIs are guarded.
func sweep(l carrier.Leftover) error {
	if !l.IsAbandoned {
		return nil
	}
	return guard.Release(l.Kernel, l.Core, uint32(l.Link.(*netlink.Vxlan).VxlanId))
}

func open(s carrier.Setting) (carrier.Carrier, error) {
	d, err := carrier.OpenDevice(s, func(link netlink.Link) bool { return fits(link, s.Config) }, func() error { return create(&s) })
	if err != nil {
		return nil, err
	}
	c := &vxlanCarrier{
		Device: d,
		flood:  floodList{netlink: s.Netlink, ifIndex: d.Index(), ownVNI: s.Config.Label},
		leaves: leafTable{detour: detour{d}, watcher: leafWatcher{device: d}, sentFlows: s.SentFlows, isRestarting: s.HasAdopted},
		intake: intake{guard: s.Guard, vni: s.Config.Label, gate: gate.New(s.Netlink, d.Index()), isRestarting: s.HasAdopted && !d.IsNew},
	}
	c.leaves.store, err = openLeafStore(d)
	if err == nil {
		err = errors.Join(c.flood.adopt(), c.leaves.adopt(), s.Guard.Claim(s.Config.Label))
	}
	if err != nil {
		c.Remove()
		return nil, err
	}
	return c, nil
}

// Repair leaves a new device down until it drops what it must.
func (c *vxlanCarrier) Repair() error {
	err := c.intake.repair()
	if err != nil {
		return err
	}
	return errors.Join(c.repairAddress(), c.Device.Repair(), c.flood.sync(), c.leaves.repair())
}

func (c *vxlanCarrier) repairAddress() error {
	link, err := c.Netlink.LinkByIndex(c.Index())
	if err != nil {
		return err
	}
	address := ownAddress(c.Config)
	isWrong := !bytes.Equal(link.Attrs().HardwareAddr, address)
	return carrier.DoNeeded(carrier.If(isWrong, "setting its MAC address", func() error { return c.Netlink.LinkSetHardwareAddr(link, address) }))
}

// SetMembers floods both families to all members, since the device has one list. Each has one VNI for both.
func (c *vxlanCarrier) SetMembers(members tunnel.Members) error {
	all := members.All()
	return errors.Join(c.flood.set(all), checkCoreMTU(c.Kernel, c.Config, all))
}

func (c *vxlanCarrier) SetFlow(sg mcast.SG, l carrier.Legs) error {
	l.To = asReported(l.To, c.Config.Label)
	return errors.Join(c.leaves.setFlow(sg, l), c.intake.admit(sg, l.From))
}

func (c *vxlanCarrier) SetImports(targets []rpec.Community) (bool, error) {
	return c.intake.setImports(targets)
}

func (c *vxlanCarrier) Method() string { return c.leaves.store.method() }
func (c *vxlanCarrier) Leave()         { c.leaves.watcher.stop() }

func (c *vxlanCarrier) RemoveStale() error {
	return errors.Join(c.flood.removeStale(), c.leaves.removeStale(), c.intake.removeStale())
}

func (c *vxlanCarrier) Remove() {
	c.Leave()
	c.Device.Remove()
	kernel.WarnIfLeftBehind(c.Guard.RemoveAll(c.Config.Label))
}
