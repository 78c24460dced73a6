package forwarding

import (
	"errors"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/rpec"
)

// A readyMade carrier is a device of the operator's, which is only watched.
type readyMade struct {
	setting
	ifIndex int
}

func openReadyMade(s setting) (carrier, error) {
	link, err := s.findAmongLeftovers(func(netlink.Link) bool { return true })
	if err != nil {
		return nil, err
	}
	if link == nil {
		return nil, errors.New("it does not exist")
	}
	return &readyMade{s, link.Attrs().Index}, nil
}

func (r *readyMade) index() int { return r.ifIndex }

func (r *readyMade) intact() bool {
	link, err := r.netlink.LinkByIndex(r.ifIndex)
	return err == nil && link.Attrs().Name == r.config.Device
}

func (r *readyMade) repair() error {
	found, err := r.netlink.LinkByIndex(r.ifIndex)
	if err != nil {
		return err
	}
	link := found.Attrs()
	switch {
	case link.RawFlags&unix.IFF_UP == 0:
		return errors.New("it is down")
	case link.RawFlags&unix.IFF_LOWER_UP == 0:
		return errors.New("it has no carrier")
	case link.MasterIndex == r.master:
		return nil
	case r.master != 0:
		return errors.New("it is not in the VPN's VRF")
	default:
		return errors.New("it is in a VRF, bridge or bond, and the VPN is not")
	}
}

func (*readyMade) setMembers(tunnel.Members) error           { return nil }
func (*readyMade) setImports([]rpec.Community) (bool, error) { return false, nil }
func (*readyMade) setFlow(mcast.SG, legs) error              { return nil }
func (*readyMade) method() string                            { return "" }
func (*readyMade) removeStale() error                        { return nil }
func (*readyMade) leave()                                    {}
func (*readyMade) remove()                                   {}
