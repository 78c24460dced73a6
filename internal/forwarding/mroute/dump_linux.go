package mroute

import (
	"cmp"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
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
func readVIFs(conn kernel.Netlink, table int) (vifs vifIndexes, err error) {
	messages, err := conn.Request(unix.RTM_GETLINK, unix.NLM_F_DUMP, nl.NewIfInfomsg(int(ipv4.netlinkFamily)))
	if kernel.DumpFailed(err) {
		return vifs, err
	}
	for _, message := range messages {
		vifs.parse(message, ipv4.kernelTable(table))
	}
	return vifs, nil
}

func (v *vifIndexes) parse(message []byte, kernelTable int) {
	described := kernel.AttributesAfter(unix.SizeofIfInfomsg, message).Get(unix.IFLA_AF_SPEC)
	if described.Number(attrTableID) != kernelTable {
		return
	}
	for _, vif := range described.Get(attrTableVIFs).All() {
		if vif.Number(attrVIFFlags)&vifIsRegister == 0 {
			v[uint(vif.Number(attrVIFNumber))%maxVIFs] = vif.Number(attrVIFIfIndex)
		}
	}
}

// readEntries returns a table's resolved entries.
func readEntries(conn kernel.Netlink, f *family, table int, vifs *vifIndexes) (map[mcast.SG]entry, error) {
	messages, err := conn.Request(unix.RTM_GETROUTE, unix.NLM_F_DUMP, &nl.RtMsg{RtMsg: unix.RtMsg{Family: f.netlinkFamily}})
	if kernel.DumpFailed(err) {
		return nil, err
	}
	entries := map[mcast.SG]entry{}
	for _, message := range messages {
		sg, e, isFlow := parseEntry(message, f.kernelTable(table), vifs)
		if isFlow {
			entries[sg] = e
		}
	}
	return entries, nil
}

// parseEntry has one whose incoming interface has gone lead nowhere.
func parseEntry(message []byte, kernelTable int, vifs *vifIndexes) (sg mcast.SG, e entry, isFlow bool) {
	route := kernel.AttributesAfter(unix.SizeofRtMsg, message)
	sg = mcast.SG{Source: route.Address(unix.RTA_SRC), Group: route.Address(unix.RTA_DST)}
	isInTable := sg.Source.IsValid() && sg.Group.IsValid() && route.Number(unix.RTA_TABLE) == kernelTable
	if !isInTable || nl.DeserializeRtMsg(message).Flags&unix.RTNH_F_UNRESOLVED != 0 {
		return sg, entry{}, false
	}

	in, found := vifs.numberOf(route.Number(unix.RTA_IIF))
	if !found {
		return sg, entry{}, true
	}
	e.in = in
	for hops := route.Get(unix.RTA_MULTIPATH); len(hops) >= unix.SizeofRtNexthop; hops = hops[unix.SizeofRtNexthop:] {
		out, found := vifs.numberOf(int(nl.DeserializeRtNexthop(hops).Ifindex))
		if found {
			e.out |= only(out)
		}
	}
	return sg, e, true
}
