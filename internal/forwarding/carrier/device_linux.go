package carrier

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/rpfilter"
)

// ownAlias marks a device as ours, so that one left by an earlier process is adopted or replaced and an operator's never is.
const ownAlias = "made by sagw"

// IsOurs reports whether some gateway has made a link as a VPN's tunnel.
func IsOurs(link netlink.Link) bool { return link.Attrs().Alias == ownAlias }

// A Device is the interface, made by us, that a VPN's flows are routed over. Each kind of carrier says how to make it.
type Device struct {
	Setting
	IsNew   bool // no earlier process left it
	ifIndex int
	// fits reports whether a link is what would be made, but for what can be repaired in place.
	fits func(netlink.Link) bool
}

// OpenDevice adopts the device or has create make it, down, for Repair to bring up: an error from there does not cost it.
func OpenDevice(s Setting, fits func(netlink.Link) bool, create func() error) (*Device, error) {
	link, err := s.FindAmongLeftovers(func(link netlink.Link) bool { return IsOurs(link) && s.had(link) && fits(link) })
	isNew := err == nil && link == nil
	if isNew {
		link, err = s.createAndMark(create)
	}
	if err != nil {
		return nil, err
	}
	return &Device{Setting: s, IsNew: isNew, ifIndex: link.Attrs().Index, fits: fits}, nil
}

// had reports whether a tunnel was this VPN's, since no two VPNs forward in one VRF.
func (s *Setting) had(link netlink.Link) bool {
	return link.Attrs().MasterIndex == s.VRF.Index || link.Attrs().Index == s.OldTunnel
}

func (s *Setting) tenant() tenant { return tenant{s.Instance.Namespace, s.VRF.Table, true} }

// FindAmongLeftovers returns the device to use, if there is one. It deletes this VPN's other tunnels, and another VPN's
// that has the name.
func (s *Setting) FindAmongLeftovers(canUse func(netlink.Link) bool) (found netlink.Link, err error) {
	links, err := s.Netlink.LinkList()
	if kernel.DumpFailed(err) {
		return nil, err
	}
	for _, link := range links {
		hasTheName := link.Attrs().Name == s.Config.DeviceName()
		isLeftover := IsOurs(link) && (hasTheName || s.had(link))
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

func (s *Setting) removeLeftover(link netlink.Link) error {
	var last tenant
	if s.had(link) {
		last = s.tenant()
	}
	s.HoldDowns.start(link.Attrs().Name, last, true)

	err := s.Netlink.LinkDel(link)
	if err != nil {
		return fmt.Errorf("removing the old tunnel %s: %w", link.Attrs().Name, err)
	}
	kernel.WarnIfLeftBehind(s.Sweep(Leftover{Link: link, Kernel: s.Kernel}))
	return nil
}

// HoldDownLeftover is for a carrier that finds out that an earlier process had its tunnel in another namespace.
func (s *Setting) HoldDownLeftover() { s.HoldDowns.start(s.Config.DeviceName(), tenant{}, true) }

// Claim says why the VPN cannot have its tunnel yet.
func (s *Setting) Claim() error { return s.HoldDowns.claim(s.Config.DeviceName(), s.tenant()) }

func (s *Setting) createAndMark(create func() error) (netlink.Link, error) {
	err := s.Claim()
	if err == nil {
		err = create()
	}
	if err != nil {
		return nil, err
	}
	link, err := s.Netlink.LinkByName(s.Config.DeviceName())
	if err != nil {
		return nil, err
	}
	err = s.Netlink.LinkSetAlias(link, ownAlias)
	if err != nil {
		_ = s.Netlink.LinkDel(link) // without the alias, the next attempt would not know it
		return nil, err
	}
	return link, nil
}

// Index returns that of the interface.
func (d *Device) Index() int { return d.ifIndex }

// Remove deletes the device if it is still here. Another may have brought the same index from its old namespace.
func (d *Device) Remove() {
	d.HoldDowns.start(d.Config.DeviceName(), d.tenant(), false)
	link, err := d.Netlink.LinkByIndex(d.ifIndex)
	if err == nil && (IsOurs(link) || d.fits(link)) {
		_ = d.Netlink.LinkDel(link) // it may be going with its namespace
	}
}

// Intact is false if the device is gone, or is no longer what would be made.
func (d *Device) Intact() bool {
	link, err := d.Netlink.LinkByIndex(d.ifIndex)
	return err == nil && d.fits(link)
}

// Repair has the device marked, in the VPN, and up.
func (d *Device) Repair() error {
	link, err := d.Netlink.LinkByIndex(d.ifIndex)
	if err != nil {
		return err
	}
	now := link.Attrs()
	err = DoNeeded(
		If(now.Alias != ownAlias, "marking it as ours", func() error { return d.Netlink.LinkSetAlias(link, ownAlias) }),
		If(now.MasterIndex != d.VRF.Index, "moving it back into the VPN", func() error { return d.Netlink.LinkSetMasterByIndex(link, d.VRF.Index) }),
		If(now.MTU != d.Config.MTU, "setting its MTU", func() error { return d.Netlink.LinkSetMTU(link, d.Config.MTU) }),
		If(!kernel.IsUp(link), "bringing it up", func() error { return d.bringUp(link) }),
	)
	return errors.Join(err, d.allowUnroutedSources())
}

// allowUnroutedSources turns the reverse-path filter off. It would drop every packet, even in loose mode: the tunnel has no
// address, and no unicast route leads there.
func (d *Device) allowUnroutedSources() error {
	err := rpfilter.TurnOff(d.Netlink, d.ifIndex)
	if err != nil {
		return fmt.Errorf("turning its rp_filter off: %w", err)
	}
	return rpfilter.CheckAll(d.Netlink)
}

func (d *Device) bringUp(link netlink.Link) error {
	err := d.Netlink.LinkSetUp(link)
	if errors.Is(err, unix.EADDRINUSE) {
		return fmt.Errorf("a program, or a VXLAN device with other options, has UDP port %d", d.Config.Port)
	}
	return err
}

// A RepairStep is one thing that may be wrong with a device.
type RepairStep struct {
	isNeeded bool
	what     string
	do       func() error
}

// If returns a step, with the words for its failure.
func If(isNeeded bool, what string, do func() error) RepairStep {
	return RepairStep{isNeeded, what, do}
}

// DoNeeded stops at the first failure.
func DoNeeded(steps ...RepairStep) error {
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
