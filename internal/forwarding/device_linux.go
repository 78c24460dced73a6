package forwarding

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/host/sockets"
)

// ownAlias marks a device as ours, so that one left by an earlier process is adopted or replaced and an operator's never is.
const ownAlias = "made by sagw"

func isOurs(link netlink.Link) bool { return link.Attrs().Alias == ownAlias }

// A device is the interface, made by us, that a VPN's flows are routed over. Each kind of carrier says how to make it.
type device struct {
	setting
	ifIndex int
	isNew   bool // no earlier process left it
	// fits reports whether a link is what would be made, but for what can be repaired in place.
	fits func(netlink.Link) bool
}

// openDevice adopts the device or has create make it, down, for repair to bring up: an error from there does not cost it.
func openDevice(s setting, fits func(netlink.Link) bool, create func() error) (*device, error) {
	link, err := s.findAmongLeftovers(func(link netlink.Link) bool { return isOurs(link) && s.had(link) && fits(link) })
	isNew := err == nil && link == nil
	if isNew {
		link, err = s.createAndMark(create)
	}
	if err != nil {
		return nil, err
	}
	return &device{setting: s, ifIndex: link.Attrs().Index, isNew: isNew, fits: fits}, nil
}

// had reports whether a tunnel was this VPN's, since no two VPNs forward in one VRF.
func (s *setting) had(link netlink.Link) bool {
	return link.Attrs().MasterIndex == s.master || link.Attrs().Index == s.oldTunnel
}

// findAmongLeftovers returns the device to use, if there is one. It deletes this VPN's other tunnels, and another VPN's
// that has the name.
func (s *setting) findAmongLeftovers(canUse func(netlink.Link) bool) (found netlink.Link, err error) {
	links, err := s.netlink.LinkList()
	if dumpFailed(err) {
		return nil, err
	}
	for _, link := range links {
		hasTheName := link.Attrs().Name == s.config.DeviceName()
		isLeftover := isOurs(link) && (hasTheName || s.had(link))
		switch {
		case hasTheName && canUse(link):
			found = link
		case isLeftover:
			err = s.removeLeftover(link)
			if err != nil {
				return nil, err
			}
		case hasTheName:
			return nil, errors.New("it exists and is not ours")
		}
	}
	return found, nil
}

func (s *setting) removeLeftover(link netlink.Link) error {
	var last tenant
	if s.had(link) {
		last = s.tenant
	}
	s.holdDowns.start(link.Attrs().Name, last, true)

	err := s.netlink.LinkDel(link)
	if err != nil {
		return fmt.Errorf("removing the old tunnel %s: %w", link.Attrs().Name, err)
	}
	if isJunction(link) {
		warnIfUnswept(sweepCore(sockets.Place{}))
	}
	return nil
}

func (s *setting) claimName() error { return s.holdDowns.claim(s.config.DeviceName(), s.tenant) }

func (s *setting) createAndMark(create func() error) (netlink.Link, error) {
	err := s.claimName()
	if err == nil {
		err = create()
	}
	if err != nil {
		return nil, err
	}
	link, err := s.netlink.LinkByName(s.config.DeviceName())
	if err != nil {
		return nil, err
	}
	err = s.netlink.LinkSetAlias(link, ownAlias)
	if err != nil {
		_ = s.netlink.LinkDel(link) // without the alias, the next attempt would not know it
		return nil, err
	}
	return link, nil
}

func (d *device) index() int { return d.ifIndex }

// remove deletes the device if it is still here. Another may have brought the same index from its old namespace.
func (d *device) remove() {
	d.holdDowns.start(d.config.DeviceName(), d.tenant, false)
	link, err := d.netlink.LinkByIndex(d.ifIndex)
	if err == nil && (isOurs(link) || d.fits(link)) {
		_ = d.netlink.LinkDel(link) // it may be going with its namespace
	}
}

func (d *device) intact() bool {
	link, err := d.netlink.LinkByIndex(d.ifIndex)
	return err == nil && d.fits(link)
}

func (d *device) repair() error {
	link, err := d.netlink.LinkByIndex(d.ifIndex)
	if err != nil {
		return err
	}
	return errors.Join(d.repairLink(link), d.netlink.allowUnroutedSources(d.ifIndex))
}

func (d *device) repairLink(link netlink.Link) error {
	now := link.Attrs()
	return doNeeded([]repairStep{
		{now.Alias != ownAlias, "marking it as ours", func() error { return d.netlink.LinkSetAlias(link, ownAlias) }},
		{now.MasterIndex != d.master, "moving it back into the VPN", func() error { return d.netlink.LinkSetMasterByIndex(link, d.master) }},
		{now.MTU != d.config.MTU, "setting its MTU", func() error { return d.netlink.LinkSetMTU(link, d.config.MTU) }},
		{now.RawFlags&unix.IFF_UP == 0, "bringing it up", func() error { return d.bringUp(link) }},
	})
}

type repairStep struct {
	isNeeded bool
	what     string
	do       func() error
}

func doNeeded(steps []repairStep) error {
	for _, step := range steps {
		if !step.isNeeded {
			continue
		}
		err := step.do()
		if err != nil {
			return fmt.Errorf("%s: %w", step.what, err)
		}
	}
	return nil
}

func (d *device) bringUp(link netlink.Link) error {
	err := d.netlink.LinkSetUp(link)
	if errors.Is(err, unix.EADDRINUSE) {
		return fmt.Errorf("a program, or a VXLAN device with other options, has UDP port %d", d.config.Port)
	}
	return err
}
