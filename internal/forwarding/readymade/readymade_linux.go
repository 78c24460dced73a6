// Package readymade carries a VPN's flows over a device of the operator's, which it only watches.
package readymade

import (
	"errors"

	"github.com/vishvananda/netlink"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// Kind takes the device that the config names.
var Kind = carrier.Kind{Open: open}

type device struct {
	carrier.Setting
	ifIndex int
}

func open(s carrier.Setting) (carrier.Carrier, error) {
	link, err := s.FindAmongLeftovers(func(netlink.Link) bool { return true })
	if err != nil {
		return nil, err
	}
	if link == nil {
		return nil, errors.New("it does not exist")
	}
	return &device{s, link.Attrs().Index}, nil
}

func (d *device) Index() int { return d.ifIndex }

func (d *device) Intact() bool {
	link, err := d.Netlink.LinkByIndex(d.ifIndex)
	return err == nil && link.Attrs().Name == d.Config.Device
}

func (d *device) Repair() error {
	link, err := d.Netlink.LinkByIndex(d.ifIndex)
	if err != nil {
		return err
	}
	switch {
	case !kernel.IsUp(link):
		return errors.New("it is down")
	case !kernel.HasCarrier(link):
		return errors.New("it has no carrier")
	case link.Attrs().MasterIndex == d.VRF.Index:
		return nil
	case d.VRF.Index != 0:
		return errors.New("it is not in the VPN's VRF")
	default:
		return errors.New("it is in a VRF, bridge or bond, and the VPN is not")
	}
}

func (*device) SetMembers(tunnel.Members) error           { return nil }
func (*device) SetImports([]rpec.Community) (bool, error) { return false, nil }
func (*device) SetFlow(mcast.SG, carrier.Legs) error      { return nil }
func (*device) Method() string                            { return "" }
func (*device) RemoveStale() error                        { return nil }
func (*device) Leave()                                    {}
func (*device) Remove()                                   {}
