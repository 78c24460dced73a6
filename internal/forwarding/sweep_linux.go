package forwarding

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"sagw/internal/host/sockets"
)

// sweepCore is sweepShared for a caller without a connection to the provider's network.
func sweepCore(core sockets.Place) error {
	conn, err := dialNetlink(core)
	if err != nil {
		return err
	}
	defer conn.close()
	return core.Do(conn.sweepShared)
}

// sweepShared removes the filters of junctions that are gone, and the shared devices that none uses.
func (c *netlinkConn) sweepShared() error {
	sharing.Lock()
	defer sharing.Unlock()
	links, err := c.listEveryLink()
	if err != nil {
		return fmt.Errorf("listing the provider's interfaces: %w", err)
	}

	users := usersByDevice(links)
	var portsInUse, portsLeft []uint16
	for _, link := range links {
		owners := users[link.Attrs().Name]
		switch {
		case link.Attrs().Alias != sharedAlias:
		case len(owners) > 0:
			portsInUse = append(portsInUse, udpPortOf(link))
			err = errors.Join(err, c.sweepFilters(link.Attrs().Index, owners))
		default:
			portsLeft = append(portsLeft, udpPortOf(link))
			err = errors.Join(err, c.LinkDel(link))
		}
	}
	for _, port := range portsLeft {
		if port != 0 && !slices.Contains(portsInUse, port) {
			closeMPLSPort(port)
		}
	}
	return err
}

// listEveryLink repeats an interrupted dump, which may have missed a user.
func (c *netlinkConn) listEveryLink() (links []netlink.Link, err error) {
	const attempts = 10
	for range attempts {
		links, err = c.LinkList()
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
func (c *netlinkConn) sweepFilters(ifIndex int, owners []uint32) error {
	err := c.sweepChain(ifIndex, 0, owners)
	if err != nil {
		return err
	}

	chains, err := c.readChains(ifIndex)
	for _, chain := range chains {
		switch {
		case chain >= firstInletChain:
			err = errors.Join(err, c.sweepChain(ifIndex, chain, owners))
		case chain != 0 && !slices.Contains(owners, chain):
			err = errors.Join(err, c.deleteFilter(ifIndex, filterPosition{chain: chain}))
		}
	}
	return err
}

// sweepChain is for a chain in which several VPNs have filters.
func (c *netlinkConn) sweepChain(ifIndex int, chain uint32, owners []uint32) error {
	filters, err := c.readFilters(ifIndex, chain)
	for _, f := range filters {
		mark, isMarked := markOf(&f)
		if isMarked && !slices.Contains(owners, mark.Owner) {
			err = errors.Join(err, c.deleteFilter(ifIndex, f.filterPosition))
		}
	}
	return err
}

func warnIfUnswept(err error) {
	if err != nil {
		slog.Warn("cannot remove what a tunnel has left in the provider's network", "error", err)
	}
}
