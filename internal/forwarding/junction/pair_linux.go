package junction

import (
	"errors"
	"fmt"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
)

// A pair is a junction's veth devices. The end is the one in the provider's network.
type pair struct {
	*carrier.Setting
	core              kernel.Netlink
	endName, endAlias string
}

func newPair(s *carrier.Setting, core kernel.Netlink, receiver, sender *SharedDevice) pair {
	alias := userAlias + receiver.Name
	if sender != receiver {
		alias += " " + sender.Name
	}
	return pair{s, core, s.Config.DeviceName() + "p", alias}
}

func (p pair) fits(link netlink.Link) bool {
	if link.Type() != DeviceType || link.Attrs().Name != p.Config.DeviceName() {
		return false
	}
	end, err := p.core.LinkByName(p.endName)
	if err != nil {
		return false
	}
	arePeers := link.Attrs().ParentIndex == end.Attrs().Index && end.Attrs().ParentIndex == link.Attrs().Index
	return arePeers && end.Attrs().Alias == p.endAlias
}

func (p pair) create() error {
	old, err := p.core.LinkByName(p.endName)
	if err == nil && strings.HasPrefix(old.Attrs().Alias, userAlias) {
		p.HoldDownLeftover() // its other end is in another namespace
		_ = p.core.LinkDel(old)
	}
	kernel.WarnIfLeftBehind(sweep(p.core))
	err = p.Claim()
	if err != nil {
		return err
	}

	sharing.Lock() // so that VPNs that start together do not interrupt each other's sweeps
	defer sharing.Unlock()
	end := netlink.NewVeth(netlink.NewLinkAttrs())
	end.Name, end.PeerName, end.MTU = p.endName, p.Config.DeviceName(), p.Config.MTU
	if p.Instance.Namespace != "" {
		namespace, err := p.Kernel.OpenNamespace(p.Instance)
		if err != nil {
			return err
		}
		defer namespace.Close()
		end.PeerNamespace = netlink.NsFd(namespace.Fd())
	}
	err = p.core.LinkAdd(end)
	switch {
	case errors.Is(err, unix.EOPNOTSUPP):
		return errors.New("the kernel lacks the module veth")
	case err != nil:
		return fmt.Errorf("making it and its peer %s: %w", end.Name, err)
	}

	// Without its master, it would look like a leftover to a VPN that has no VRF.
	own, err := p.Netlink.LinkByName(end.PeerName)
	if err == nil {
		err = errors.Join(p.Netlink.LinkSetMasterByIndex(own, p.VRF.Index), p.core.LinkSetAlias(end, p.endAlias))
	}
	if err != nil {
		_ = p.core.LinkDel(end)
	}
	return err
}
