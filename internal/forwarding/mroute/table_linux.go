package mroute

import (
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/fib"
	"sagw/internal/forwarding/holder"
	"sagw/internal/mcast"
)

// A table is a VPN's multicast routing table in one family. A VIF has the same number in both, which is also how the
// IPv6 ones are known after a restart: the kernel lists only those of IPv4.
type table struct {
	socket socket
	keeper holder.Keeper
	flows  flowTable
	reader sync.WaitGroup
}

// takeTable prefers the socket of an earlier process. Having that proves that what is in the table is ours.
func takeTable(f *family, c *Config) (t *table, err error) {
	keeper := c.NewKeeper(holder.Table{Instance: c.Instance, Number: c.VRF.Table, IsIPv6: f == ipv6})
	s := socket{keeper.Take(), f}
	if s.Socket == nil {
		s, err = openSocket(c.Kernel, f, c.Instance, c.VRF.Table)
		if err != nil {
			return nil, err
		}
	}
	_ = s.SetOption(unix.SOL_SOCKET, unix.SO_RCVBUF, nl.Uint32Attr(upcallBuffer)) // the kernel caps it, and never refuses
	return &table{socket: s, keeper: keeper, flows: flowTable{socket: s, wanted: map[mcast.SG]entry{}}}, nil
}

// adopt keeps the entries that an earlier process left.
func (t *table) adopt(c *Config, indexes *vifIndexes) error {
	entries, err := readEntries(c.Netlink, t.socket.family, c.VRF.Table, indexes)
	if err != nil {
		return err
	}
	return t.flows.adopt(entries)
}

// start is called once the table is set up.
func (t *table) start(report func(u fib.Upcall, vif int)) {
	t.keep()
	t.socket.DiscardReceived()
	t.reader.Go(func() { t.socket.readUpcalls(report) })
}

func (t *table) keep() { t.keeper.Keep(t.socket.Socket) }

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
