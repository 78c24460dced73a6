package guard

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
)

const (
	tablePrefix     = "sagw_"
	plannedVNIsName = "vnis"
	// elementsPerMessage keeps a list within the 64 KiB of a netlink attribute.
	elementsPerMessage = 512
	vniSize            = 4 // with the reserved byte that follows it
)

// A table is a Guard's table and its sets in the kernel.
type table struct {
	conn                     kernel.NFTables
	name                     *nftables.Table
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

// A transaction is changes that the kernel makes between two packets.
type transaction struct {
	checked        []uint32
	removed, added []admission
}

func newTable(conn kernel.NFTables, plan *Plan) *table {
	t := &table{conn: conn, name: &nftables.Table{Family: nftables.TableFamilyINet, Name: tablePrefix + plan.RouterID.String()}}
	t.sender = outerIPv4Source
	if plan.hasIPv6Core {
		t.sender = outerIPv6Source
	}
	byVNI := func(name string, more ...packetField) packetSet {
		return packetSet{&nftables.Set{Table: t.name, Name: name}, append([]packetField{udpBytes(vniOffset, vniSize)}, more...)}
	}
	byFlow := func(name string, sourceOffset, size uint32) packetSet {
		source := innerIPOffset + sourceOffset
		return byVNI(name, t.sender, udpBytes(source, size), udpBytes(source+size, size))
	}
	t.customerLinks = &nftables.Set{Table: t.name, Name: "customer_links", KeyType: nftables.TypeIFName, KeyByteOrder: binaryutil.NativeEndian}
	t.plannedVNIs, t.checkedVNIs = byVNI(plannedVNIsName), byVNI("checked_vnis")
	t.flows4, t.flows6 = byFlow("ipv4_flows", ipv4SourceOffset, 4), byFlow("ipv6_flows", ipv6SourceOffset, 16)
	return t
}

func (t *table) packetSets() []packetSet {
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

func (t *table) parseAdmission(key []byte) (a admission) {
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

func (t *table) queueAdmissions(change elementChange, all []admission) error {
	ipv4 := slices.DeleteFunc(slices.Clone(all), func(a admission) bool { return a.Group.Is6() })
	ipv6 := slices.DeleteFunc(slices.Clone(all), func(a admission) bool { return a.Group.Is4() })
	return errors.Join(queueElements(change, t.flows4.Set, ipv4, admission.key), queueElements(change, t.flows6.Set, ipv6, admission.key))
}

func (t *table) apply(changes *transaction) error {
	return errors.Join(
		t.queueAdmissions(t.conn.SetDeleteElements, changes.removed),
		t.queueAdmissions(t.conn.SetAddElements, changes.added),
		queueElements(t.conn.SetAddElements, t.checkedVNIs.Set, changes.checked, vniKey),
		t.conn.Flush(),
	)
}

func removeTable(conn kernel.NFTables, name *nftables.Table) error {
	conn.DelTable(name)
	return kernel.UnlessGone(conn.Flush())
}

// create adds the table and its packet sets, where they are missing.
func (t *table) create() error {
	t.conn.AddTable(t.name)
	err := t.conn.Flush()
	for _, set := range t.packetSets() {
		if err == nil {
			err = set.create(t.conn)
		}
	}
	return err
}

// replace changes all rules and elements in one transaction.
func (t *table) replace(plan *Plan, contents *transaction) error {
	err := t.create()
	if errors.Is(err, unix.EEXIST) { // with another type
		err = cmp.Or(removeTable(t.conn, t.name), t.create())
	}
	if err != nil {
		return err
	}

	t.conn.FlushTable(t.name)
	err = t.conn.AddSet(t.customerLinks, nil)
	t.conn.FlushSet(t.customerLinks)
	for _, set := range t.packetSets() {
		t.conn.FlushSet(set.Set)
	}
	t.queueChains(plan)
	return errors.Join(err,
		queueElements(t.conn.SetAddElements, t.customerLinks, plan.customerLinks, linkKey),
		queueElements(t.conn.SetAddElements, t.plannedVNIs.Set, plan.vnis, vniKey),
		t.apply(contents),
	)
}

// read returns what an earlier process left.
func (t *table) read() (checked []uint32, admitted []admission) {
	for _, key := range t.readKeys(t.checkedVNIs) {
		checked = append(checked, vniOf(key))
	}
	for _, key := range slices.Concat(t.readKeys(t.flows4), t.readKeys(t.flows6)) {
		admitted = append(admitted, t.parseAdmission(key))
	}
	return checked, admitted
}

// readKeys returns none of a set that is missing, or that is of another type since the core's family has changed.
func (t *table) readKeys(set packetSet) (keys [][]byte) {
	elements, _ := t.conn.GetSetElements(set.Set)
	for _, e := range elements {
		if len(e.Key) == int(set.keySize()) {
			keys = append(keys, e.Key)
		}
	}
	return keys
}

func isGuardTable(t *nftables.Table) bool { return strings.HasPrefix(t.Name, tablePrefix) }

func hasGuardTables(conn kernel.NFTables) bool {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	return err != nil || slices.ContainsFunc(tables, isGuardTable)
}

// unguardVNI has the tables of all gateways, but for one, leave a VNI alone.
func unguardVNI(conn kernel.NFTables, vni uint32, exceptTable string) error {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	for _, t := range tables {
		if isGuardTable(t) && t.Name != exceptTable {
			set := &nftables.Set{Table: t, Name: plannedVNIsName}
			err = errors.Join(err, queueElements(conn.SetDeleteElements, set, []uint32{vni}, vniKey), kernel.UnlessGone(conn.Flush()))
		}
	}
	return err
}

func removeTablesWithoutVNIs(conn kernel.NFTables) (removedOne bool, err error) {
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	for _, t := range tables {
		if !isGuardTable(t) {
			continue
		}
		vnis, unreadable := conn.GetSetElements(&nftables.Set{Table: t, Name: plannedVNIsName})
		if unreadable == nil && len(vnis) == 0 {
			removedOne = true
			err = errors.Join(err, removeTable(conn, t))
		}
	}
	return removedOne, err
}
