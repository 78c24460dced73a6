package forwarding

import (
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// A table is a VPN's multicast routing table in one family. A VIF has the same number in both, which is also how the
// IPv6 ones are known after a restart: the kernel lists only those of IPv4.
type table struct {
	socket *mrouteSocket
	keeper keeper
	flows  flowTable
	reader sync.WaitGroup
}

// takeTable prefers the socket of an earlier process. Having that proves that what is in the table is ours.
func takeTable(f *family, config tunnel.Config, place sockets.Place, vrf host.Link) (*table, error) {
	t := &table{keeper: newKeeper(f, config, place, vrf.Table)}
	t.socket = t.keeper.take()
	if t.socket == nil {
		err := place.Do(func() (err error) {
			t.socket, err = openMroute(f, vrf.Table)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	t.flows = flowTable{socket: t.socket, wanted: map[mcast.SG]entry{}}
	return t, nil
}

// adopt keeps the entries that an earlier process left.
func (t *table) adopt(conn *netlinkConn, vrf host.Link, indexes *vifIndexes) error {
	entries, err := conn.readEntries(t.socket.family, vrf.Table, indexes)
	if err != nil {
		return err
	}
	return t.flows.adopt(entries)
}

// start is called once the table is set up.
func (t *table) start(report func(u fib.Upcall, vif int)) {
	t.keeper.keep(t.socket)
	t.socket.discardUpcalls()
	t.reader.Go(func() { t.socket.readUpcalls(report) })
}

// attach gives an interface its VIF, unless it has it.
func (t *table) attach(vif, ifIndex int) error {
	if t.socket.hasVIF(vif) {
		return nil
	}
	err := t.socket.addVIF(vif, ifIndex)
	if err != nil {
		return err
	}
	return t.flows.restoreVIF(vif)
}

// attachRegister has the kernel take the packets out of Registers, and hand over those that are to go into one.
func (t *table) attachRegister(conn *netlinkConn, vrf host.Link) error {
	if vrf.Table == 0 {
		err := conn.keepVRFsOut(t.socket.family)
		if err != nil {
			return err
		}
	}
	if !t.socket.hasVIF(registerVIF) {
		err := t.socket.turnOn(mrtPIM)
		if errors.Is(err, unix.ENOPROTOOPT) {
			return fmt.Errorf("this kernel has no PIM register interface for %s", t.socket.family.name)
		}
		err = errors.Join(err, t.socket.addRegisterVIF(registerVIF))
		if err != nil {
			return fmt.Errorf("making the register interface: %w", err)
		}
		err = t.flows.restoreVIF(registerVIF)
		if err != nil {
			return err
		}
	}

	name := registerName(t.socket.family, vrf)
	err := conn.placeRegister(name, t.socket.family, vrf)
	if err != nil {
		return fmt.Errorf("register interface %s: %w", name, err)
	}
	return nil
}

func registerName(f *family, vrf host.Link) string {
	if vrf.Table == 0 || vrf.Table == f.ownTable {
		return f.registerDevice
	}
	return fmt.Sprint(f.registerDevice, vrf.Table)
}

// placeRegister changes only what is wrong. Outside the VRF, a packet from a Register would be looked up in the wrong table.
func (c *netlinkConn) placeRegister(name string, f *family, vrf host.Link) error {
	link, err := c.LinkByName(name)
	if err != nil {
		return err
	}
	if link.Attrs().MasterIndex != vrf.Index {
		err = c.LinkSetMasterByIndex(link, vrf.Index)
	}
	if link.Attrs().RawFlags&unix.IFF_UP == 0 {
		err = errors.Join(err, c.LinkSetUp(link))
	}
	if f == ipv6 && vrf.Table != 0 {
		err = errors.Join(err, c.acceptIPv6Multicast(link, vrf.Table))
	}
	return err
}

// remove empties the table and gives it up.
func (t *table) remove() {
	t.keeper.release() // first, so that no successor is ever given a socket that has lost its table
	t.socket.stopRouting()
}

func (t *table) closeSocket() {
	t.socket.close()
	t.reader.Wait()
}
