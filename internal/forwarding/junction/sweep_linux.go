package junction

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/forwarding/tc"
	"sagw/internal/host/sockets"
)

// Sweep is the carrier.Kind's.
func Sweep(l carrier.Leftover) error {
	core, err := l.Kernel.DialNetlink(l.Core)
	if err != nil {
		return err
	}
	defer core.Close()
	return sweep(core)
}

// MayExist reports whether the provider's network has a shared device, or cannot be asked.
func MayExist(k kernel.Kernel, core sockets.Instance) bool {
	conn, err := k.DialNetlink(core)
	if err != nil {
		return true
	}
	defer conn.Close()
	links, err := listEveryLink(conn)
	return err != nil || slices.ContainsFunc(links, func(link netlink.Link) bool { return link.Attrs().Alias == sharedAlias })
}

// sweep removes the filters of junctions that are gone, and the shared devices that none uses. It closes their UDP
// ports, and those that it is given, unless another device sends to them.
func sweep(core kernel.Netlink, portsLeft ...uint16) error {
	sharing.Lock()
	defer sharing.Unlock()
	links, err := listEveryLink(core)
	if err != nil {
		return fmt.Errorf("listing the provider's interfaces: %w", err)
	}

	users := usersByDevice(links)
	var portsInUse []uint16
	for _, link := range links {
		owners := users[link.Attrs().Name]
		switch {
		case link.Attrs().Alias != sharedAlias:
		case len(owners) > 0:
			portsInUse = append(portsInUse, udpPortOf(link))
			err = errors.Join(err, sweepFilters(tc.Ingress{Netlink: core, IfIndex: link.Attrs().Index}, owners))
		default:
			portsLeft = append(portsLeft, udpPortOf(link))
			err = errors.Join(err, core.LinkDel(link))
		}
	}
	for _, port := range portsLeft {
		if port != 0 && !slices.Contains(portsInUse, port) {
			_ = core.FouDel(netlink.Fou{Family: unix.AF_INET, Port: int(port)}) // it may be closed already
		}
	}
	return err
}

// udpPortOf returns zero for a shared device that does not send in UDP.
func udpPortOf(link netlink.Link) uint16 {
	device, isSit := link.(*netlink.Sittun)
	if !isSit {
		return 0
	}
	return device.EncapDport
}

// listEveryLink repeats an interrupted dump, which may have missed a user.
func listEveryLink(core kernel.Links) (links []netlink.Link, err error) {
	const attempts = 10
	for range attempts {
		links, err = core.LinkList()
		if !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return links, err
}

// usersByDevice returns the indexes of the junctions' ends, under the name of each shared device.
func usersByDevice(links []netlink.Link) map[string][]uint32 {
	users := map[string][]uint32{}
	for _, link := range links {
		names, isUser := strings.CutPrefix(link.Attrs().Alias, userAlias)
		if !isUser {
			continue
		}
		for name := range strings.FieldsSeq(names) {
			users[name] = append(users[name], uint32(link.Attrs().Index))
		}
	}
	return users
}

// sweepFilters removes the ways into a chain before the chain, which drops what it does not deliver.
func sweepFilters(device tc.Ingress, owners []uint32) error {
	err := sweepChain(device, 0, owners)
	if err != nil {
		return err
	}

	chains, err := device.Chains()
	for _, chain := range chains {
		switch {
		case chain >= firstInletChain:
			err = errors.Join(err, sweepChain(device, chain, owners))
		case chain != 0 && !slices.Contains(owners, chain):
			err = errors.Join(err, device.DeleteChain(chain))
		}
	}
	return err
}

// sweepChain is for a chain in which several VPNs have filters.
func sweepChain(device tc.Ingress, chain uint32, owners []uint32) error {
	filters, err := device.Read(chain)
	for _, f := range filters {
		if !slices.Contains(owners, f.Owner) {
			err = errors.Join(err, device.Delete(f))
		}
	}
	return err
}
