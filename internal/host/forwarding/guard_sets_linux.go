package forwarding

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"sagw/meshgroup"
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
	plannedVNIs, checkedVNIs *nftables.Set
	flows4, flows6           *nftables.Set // of admissions
	senderType               nftables.SetDatatype
}

// An admission lets one PE send one flow to a VNI.
type admission struct {
	vni    uint32
	sender netip.Addr
	meshgroup.SG
}

// nftChanges are those of one transaction.
type nftChanges struct {
	checked        []uint32
	removed, added []admission
}

func newGuardTable(plan *GuardPlan) *guardTable {
	t := &guardTable{table: &nftables.Table{Family: nftables.TableFamilyINet, Name: guardTablePrefix + plan.RouterID.String()}}
	t.senderType = nftables.TypeIPAddr
	if plan.IPv6Core {
		t.senderType = nftables.TypeIP6Addr
	}
	set := func(name string, key nftables.SetDatatype) *nftables.Set {
		return &nftables.Set{Table: t.table, Name: name, KeyType: key}
	}
	flowsOf := func(address nftables.SetDatatype) nftables.SetDatatype {
		return nftables.MustConcatSetType(nftables.TypeMark, t.senderType, address, address)
	}
	t.customerLinks = set("customer_links", nftables.TypeIFName)
	t.plannedVNIs, t.checkedVNIs = set(plannedVNIsName, nftables.TypeMark), set("checked_vnis", nftables.TypeMark)
	t.flows4, t.flows6 = set("ipv4_flows", flowsOf(nftables.TypeIPAddr)), set("ipv6_flows", flowsOf(nftables.TypeIP6Addr))
	return t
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
	flow := key[vniSize+t.senderType.Bytes:]
	a.vni = vniOf(key)
	a.sender, _ = netip.AddrFromSlice(key[vniSize:][:t.senderType.Bytes])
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
	return errors.Join(queueElements(change, t.flows4, ipv4, admission.key), queueElements(change, t.flows6, ipv6, admission.key))
}

func (t *guardTable) queueChanges(conn *nftables.Conn, changes *nftChanges) error {
	return errors.Join(
		t.queueAdmissions(conn.SetDeleteElements, changes.removed),
		t.queueAdmissions(conn.SetAddElements, changes.added),
		queueElements(conn.SetAddElements, t.checkedVNIs, changes.checked, vniKey),
	)
}

// queueTable makes all that follows from a plan.
func (t *guardTable) queueTable(conn *nftables.Conn, plan *GuardPlan) (err error) {
	conn.AddTable(t.table)
	for _, set := range []*nftables.Set{t.customerLinks, t.plannedVNIs, t.checkedVNIs, t.flows4, t.flows6} {
		err = errors.Join(err, conn.AddSet(set, nil))
	}
	t.queueChains(conn, plan)
	return errors.Join(err,
		queueElements(conn.SetAddElements, t.customerLinks, plan.CustomerLinks, linkKey),
		queueElements(conn.SetAddElements, t.plannedVNIs, plan.VNIs, vniKey),
	)
}

// read returns what an earlier process left.
func (t *guardTable) read(conn *nftables.Conn) (checked []uint32, admitted []admission, err error) {
	tables, err := conn.ListTablesOfFamily(t.table.Family)
	if !slices.ContainsFunc(tables, func(other *nftables.Table) bool { return other.Name == t.table.Name }) {
		return nil, nil, err
	}
	for _, key := range readKeys(conn, t.checkedVNIs) {
		checked = append(checked, vniOf(key))
	}
	for _, key := range slices.Concat(readKeys(conn, t.flows4), readKeys(conn, t.flows6)) {
		admitted = append(admitted, t.parseAdmission(key))
	}
	return checked, admitted, nil
}

// readKeys returns none of a set that is missing, or that is of another type since the core's family has changed.
func readKeys(conn *nftables.Conn, set *nftables.Set) (keys [][]byte) {
	elements, _ := conn.GetSetElements(set)
	for _, e := range elements {
		if len(e.Key) == int(set.KeyType.Bytes) {
			keys = append(keys, e.Key)
		}
	}
	return keys
}

// unguardVNI has the tables of all gateways, but for one, leave a VNI alone.
func unguardVNI(conn *nftables.Conn, vni uint32, exceptTable string) error {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	for _, table := range tables {
		if strings.HasPrefix(table.Name, guardTablePrefix) && table.Name != exceptTable {
			set := &nftables.Set{Table: table, Name: plannedVNIsName}
			err = errors.Join(err, queueElements(conn.SetDeleteElements, set, []uint32{vni}, vniKey), unlessGone(conn.Flush()))
		}
	}
	return err
}
