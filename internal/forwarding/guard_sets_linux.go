package forwarding

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sagw/internal/mcast"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"golang.org/x/sys/unix"
)

const (
	guardTablePrefix = "sagw_"
	plannedVNIsName  = "vnis"
	// elementsPerMessage keeps a list within the 64 KiB of a netlink attribute.
	elementsPerMessage = 512
	vniSize            = 4 // with the reserved byte that follows it
)

// A guardTable has the names and types of a Guard's table and its sets.
type guardTable struct {
	table                    *nftables.Table
	customerLinks            *nftables.Set
	plannedVNIs, checkedVNIs packetSet
	flows4, flows6           packetSet // of admissions
	sender                   packetField
}

// An admission lets one PE send one flow to a VNI.
type admission struct {
	vni    uint32
	sender netip.Addr
	mcast.SG
}

// nftChanges are those of one transaction.
type nftChanges struct {
	checked        []uint32
	removed, added []admission
}

func newGuardTable(plan *GuardPlan) *guardTable {
	t := &guardTable{table: &nftables.Table{Family: nftables.TableFamilyINet, Name: guardTablePrefix + plan.RouterID.String()}}
	t.sender = outerIPv4Source
	if plan.IPv6Core {
		t.sender = outerIPv6Source
	}
	byVNI := func(name string, more ...packetField) packetSet {
		return packetSet{&nftables.Set{Table: t.table, Name: name}, append([]packetField{udpBytes(vniOffset, vniSize)}, more...)}
	}
	byFlow := func(name string, sourceOffset, size uint32) packetSet {
		source := innerIPOffset + sourceOffset
		return byVNI(name, t.sender, udpBytes(source, size), udpBytes(source+size, size))
	}
	t.customerLinks = &nftables.Set{Table: t.table, Name: "customer_links", KeyType: nftables.TypeIFName, KeyByteOrder: binaryutil.NativeEndian}
	t.plannedVNIs, t.checkedVNIs = byVNI(plannedVNIsName), byVNI("checked_vnis")
	t.flows4, t.flows6 = byFlow("ipv4_flows", ipv4SourceOffset, 4), byFlow("ipv6_flows", ipv6SourceOffset, 16)
	return t
}

func (t *guardTable) packetSets() []packetSet {
	return []packetSet{t.plannedVNIs, t.checkedVNIs, t.flows4, t.flows6}
}

func vniKey(vni uint32) []byte { return binary.BigEndian.AppendUint32(nil, vni<<8) }
func vniOf(key []byte) uint32  { return binary.BigEndian.Uint32(key) >> 8 }

func linkKey(name string) []byte {
	return append([]byte(name), make([]byte, unix.IFNAMSIZ-len(name))...)
}

func (a admission) key() []byte {
	return slices.Concat(vniKey(a.vni), a.sender.AsSlice(), a.Source.AsSlice(), a.Group.AsSlice())
}

func (t *guardTable) parseAdmission(key []byte) (a admission) {
	flow := key[vniSize+t.sender.size:]
	a.vni = vniOf(key)
	a.sender, _ = netip.AddrFromSlice(key[vniSize:][:t.sender.size])
	a.Source, _ = netip.AddrFromSlice(flow[:len(flow)/2])
	a.Group, _ = netip.AddrFromSlice(flow[len(flow)/2:])
	return a
}

// An elementChange is SetAddElements or SetDeleteElements.
type elementChange func(*nftables.Set, []nftables.SetElement) error

func queueElements[T any](change elementChange, set *nftables.Set, items []T, keyOf func(T) []byte) (err error) {
	for some := range slices.Chunk(items, elementsPerMessage) {
		elements := make([]nftables.SetElement, len(some))
		for i, item := range some {
			elements[i].Key = keyOf(item)
		}
		err = errors.Join(err, change(set, elements))
	}
	return err
}

func (t *guardTable) queueAdmissions(change elementChange, all []admission) error {
	ipv4 := slices.DeleteFunc(slices.Clone(all), func(a admission) bool { return a.Group.Is6() })
	ipv6 := slices.DeleteFunc(slices.Clone(all), func(a admission) bool { return a.Group.Is4() })
	return errors.Join(queueElements(change, t.flows4.Set, ipv4, admission.key), queueElements(change, t.flows6.Set, ipv6, admission.key))
}

func (t *guardTable) queueChanges(conn *nftables.Conn, changes *nftChanges) error {
	return errors.Join(
		t.queueAdmissions(conn.SetDeleteElements, changes.removed),
		t.queueAdmissions(conn.SetAddElements, changes.added),
		queueElements(conn.SetAddElements, t.checkedVNIs.Set, changes.checked, vniKey),
	)
}

// queueTable empties the table, and fills in all that follows from a plan.
func (t *guardTable) queueTable(conn *nftables.Conn, plan *GuardPlan) error {
	conn.FlushTable(t.table)
	err := conn.AddSet(t.customerLinks, nil)
	conn.FlushSet(t.customerLinks)
	for _, set := range t.packetSets() {
		conn.FlushSet(set.Set)
	}
	t.queueChains(conn, plan)
	return errors.Join(err,
		queueElements(conn.SetAddElements, t.customerLinks, plan.CustomerLinks, linkKey),
		queueElements(conn.SetAddElements, t.plannedVNIs.Set, plan.VNIs, vniKey),
	)
}

// read returns what an earlier process left.
func (t *guardTable) read(conn *nftables.Conn) (checked []uint32, admitted []admission) {
	for _, key := range readKeys(conn, t.checkedVNIs) {
		checked = append(checked, vniOf(key))
	}
	for _, key := range slices.Concat(readKeys(conn, t.flows4), readKeys(conn, t.flows6)) {
		admitted = append(admitted, t.parseAdmission(key))
	}
	return checked, admitted
}

// readKeys returns none of a set that is missing, or that is of another type since the core's family has changed.
func readKeys(conn *nftables.Conn, set packetSet) (keys [][]byte) {
	elements, _ := conn.GetSetElements(set.Set)
	for _, e := range elements {
		if len(e.Key) == int(set.keySize()) {
			keys = append(keys, e.Key)
		}
	}
	return keys
}

func isGuardTable(t *nftables.Table) bool { return strings.HasPrefix(t.Name, guardTablePrefix) }

func hasGuardTables(conn *nftables.Conn) bool {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	return err != nil || slices.ContainsFunc(tables, isGuardTable)
}

// unguardVNI has the tables of all gateways, but for one, leave a VNI alone.
func unguardVNI(conn *nftables.Conn, vni uint32, exceptTable string) error {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	for _, table := range tables {
		if isGuardTable(table) && table.Name != exceptTable {
			set := &nftables.Set{Table: table, Name: plannedVNIsName}
			err = errors.Join(err, queueElements(conn.SetDeleteElements, set, []uint32{vni}, vniKey), unlessGone(conn.Flush()))
		}
	}
	return err
}
