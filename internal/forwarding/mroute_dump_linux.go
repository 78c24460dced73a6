package forwarding

import (
	"cmp"
	"net/netip"
	"sagw/internal/mcast"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/rtnetlink.h and linux/mroute.h. Unlike /proc, netlink shows the tables of VRFs too.
const (
	attrTableID   = 1
	attrTableVIFs = 6

	attrVIFIfIndex = 1
	attrVIFNumber  = 2
	attrVIFFlags   = 3
)

// vifIndexes holds the interface index of each VIF, and zero where the number is free.
type vifIndexes [maxVIFs]int

func (v *vifIndexes) numberOf(ifIndex int) (number int, found bool) {
	number = slices.Index(v[:], ifIndex)
	return number, number >= 0 && ifIndex != 0
}

// kernelTable turns table zero into the number by which the kernel knows a namespace's own multicast table.
func (f *family) kernelTable(table int) int { return cmp.Or(table, f.ownTable) }

// readVIFs returns those of IPv4, without the register interface.
func (c *netlinkConn) readVIFs(table int) (vifIndexes, error) {
	var vifs vifIndexes
	messages, err := c.request(unix.RTM_GETLINK, unix.NLM_F_DUMP, nl.NewIfInfomsg(int(ipv4.netlinkFamily)))
	if dumpFailed(err) {
		return vifs, err
	}
	for _, message := range messages {
		described := attributes(message[unix.SizeofIfInfomsg:]).get(unix.IFLA_AF_SPEC)
		if described.number(attrTableID) != ipv4.kernelTable(table) {
			continue
		}
		for _, item := range described.get(attrTableVIFs).list() {
			vif := attributes(item.Value)
			if vif.number(attrVIFFlags)&vifIsRegister == 0 {
				vifs[vif.number(attrVIFNumber)%maxVIFs] = vif.number(attrVIFIfIndex)
			}
		}
	}
	return vifs, nil
}

// readEntries returns a table's resolved entries. One whose incoming interface has gone leads nowhere.
func (c *netlinkConn) readEntries(f *family, table int, vifs *vifIndexes) (map[mcast.SG]entry, error) {
	messages, err := c.request(unix.RTM_GETROUTE, unix.NLM_F_DUMP, &nl.RtMsg{RtMsg: unix.RtMsg{Family: f.netlinkFamily}})
	if dumpFailed(err) {
		return nil, err
	}
	entries := map[mcast.SG]entry{}
	for _, message := range messages {
		route := attributes(message[unix.SizeofRtMsg:])
		isResolved := nl.DeserializeRtMsg(message).Flags&unix.RTNH_F_UNRESOLVED == 0
		source, hasSource := netip.AddrFromSlice(route.get(unix.RTA_SRC))
		group, hasGroup := netip.AddrFromSlice(route.get(unix.RTA_DST))
		isFlow := isResolved && hasSource && hasGroup
		if isFlow && route.number(unix.RTA_TABLE) == f.kernelTable(table) {
			entries[mcast.SG{Source: source, Group: group}] = parseEntry(route, vifs)
		}
	}
	return entries, nil
}

func parseEntry(route attributes, vifs *vifIndexes) entry {
	in, found := vifs.numberOf(route.number(unix.RTA_IIF))
	if !found {
		return entry{}
	}
	e := entry{in: in}
	for hop := range slices.Chunk(route.get(unix.RTA_MULTIPATH), unix.SizeofRtNexthop) {
		out, found := vifs.numberOf(int(nl.DeserializeRtNexthop(hop).Ifindex))
		if found {
			e.out |= only(out)
		}
	}
	return e
}
