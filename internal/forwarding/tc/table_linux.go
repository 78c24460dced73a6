package tc

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/kernel"
)

type installedFilter struct {
	position
	content     uint32
	isInherited bool // it is as an earlier process left it
}

type wantedFilter struct {
	Filter
	purpose string
	leadsTo uint32 // a chain that may still be filling, or zero
}

// A Table keeps one VPN's filters on one device equal to those that are wanted, and those an earlier process left.
// Until it is loaded, it only notes what is wanted.
type Table struct {
	ingress Ingress // without an index until it is loaded
	owner   uint32
	limit   int

	wanted        map[ID]*wantedFilter
	installed     map[ID]installedFilter
	adopted       map[ID]bool
	adoptedChains map[uint32]bool
	adoptionOver  bool
}

// NewTable returns one for the filters that bear an owner's number, of which it takes no more than a limit.
func NewTable(conn kernel.Netlink, owner uint32, limit int) *Table {
	return &Table{
		ingress: Ingress{Netlink: conn}, owner: owner, limit: limit,
		wanted: map[ID]*wantedFilter{}, adopted: map[ID]bool{}, adoptedChains: map[uint32]bool{},
	}
}

// Load reads what the kernel has on a device. The first time, it adopts that.
func (t *Table) Load(ifIndex int) error {
	found, err := Ingress{t.ingress.Netlink, ifIndex}.ReadAll()
	if err != nil {
		return err
	}
	t.LoadFrom(ifIndex, found)
	return nil
}

// LoadFrom is Load for a device with too many filters of others to read them all.
func (t *Table) LoadFrom(ifIndex int, found []Found) {
	before := t.installed
	t.ingress.IfIndex, t.installed = ifIndex, map[ID]installedFilter{}
	for _, f := range found {
		if f.Owner != t.owner {
			continue
		}
		isInherited := !t.adoptionOver || before[f.ID].isInherited
		t.installed[f.ID] = installedFilter{f.position, f.Content, isInherited}
		if !t.adoptionOver {
			t.adopted[f.ID] = true
			t.adoptedChains[f.chain] = true
		}
	}
	t.adoptionOver = true
}

// HasAdopted reports whether a filter is an earlier process's, and is kept until RemoveStale.
func (t *Table) HasAdopted(f Found) bool { return f.Owner == t.owner && t.adopted[f.ID] }

// Set adds or replaces the filter for a purpose, which must stay in its chain and stage. After a failure, Sync tries again.
func (t *Table) Set(purpose string, f Filter) error { return t.SetLeadingTo(0, purpose, f) }

// SetLeadingTo is Set for a filter that leads into a chain. If the earlier process left nothing in that chain, this one may
// not know all that belongs there yet, so an adopted filter stays as it is until RemoveStale.
func (t *Table) SetLeadingTo(chain uint32, purpose string, f Filter) error {
	id := IDOf(purpose)
	if t.wanted[id] == nil && len(t.wanted) >= t.limit {
		return fmt.Errorf("%s: the VPN has its limit of %d tc filters", purpose, t.limit)
	}
	t.wanted[id] = &wantedFilter{f, purpose, chain}
	return t.program(id)
}

// Remove is Unset, also for a filter that was adopted.
func (t *Table) Remove(purpose string) error { return t.removeByID(IDOf(purpose)) }

func (t *Table) removeByID(id ID) error {
	delete(t.adopted, id)
	delete(t.wanted, id)
	return t.program(id)
}

// RemoveOthers removes the filters of a chain that are not for one of some purposes, and reports whether there was any.
func (t *Table) RemoveOthers(chain uint32, purposes []string) (foundOne bool, err error) {
	isKept := map[ID]bool{}
	for _, purpose := range purposes {
		isKept[IDOf(purpose)] = true
	}
	for id, f := range t.installed {
		if f.chain == chain && !isKept[id] {
			foundOne = true
			err = cmp.Or(err, t.removeByID(id))
		}
	}
	return foundOne, err
}

// Unset removes the filter for a purpose. One that was adopted stays until RemoveStale.
func (t *Table) Unset(purpose string) error {
	id := IDOf(purpose)
	delete(t.wanted, id)
	return t.program(id)
}

func (t *Table) program(id ID) error {
	wanted := t.wanted[id]
	old, isInstalled := t.installed[id]
	switch {
	case t.ingress.IfIndex == 0:
		return nil
	case wanted != nil && t.awaitsChain(id):
		return nil
	case wanted != nil:
		return t.install(id, wanted, old)
	case !isInstalled || t.adopted[id]:
		return nil
	}
	err := t.ingress.delete(old.position)
	if err != nil {
		return fmt.Errorf("removing a tc filter: %w", err)
	}
	delete(t.installed, id)
	return nil
}

func (t *Table) awaitsChain(id ID) bool {
	chain := t.wanted[id].leadsTo
	mayBeIncomplete := chain != 0 && !t.adoptedChains[chain]
	return mayBeIncomplete && t.adopted[id] && t.installed[id].isInherited
}

func (t *Table) install(id ID, f *wantedFilter, old installedFilter) error {
	content := crc32.ChecksumIEEE(f.options(nil).Serialize())
	if old.handle != 0 && old.content == content {
		return nil
	}
	cookie, _ := binary.Append(nil, binary.BigEndian, mark{t.owner, id, content}) // of a fixed size
	at, err := t.put(f.Filter, old, cookie)
	if errors.Is(err, errNoFreePriority) {
		return nil // the other VPNs' filters do the same, and Sync tries again
	}
	if err != nil {
		return fmt.Errorf("adding the tc filter for %s: %w", f.purpose, err)
	}
	t.installed[id] = installedFilter{position: at, content: content}
	return nil
}

// put finds a filter its position among the like filters of other owners.
func (t *Table) put(f Filter, old installedFilter, cookie []byte) (position, error) {
	switch {
	case old.handle != 0:
		f.Priority = old.priority()
	case f.Sharing == ByHandle:
		old.handle = t.owner
	case f.Sharing == ByPriority:
		return t.putAtFreePriority(f, cookie)
	}
	return t.ingress.put(&f, old.handle, cookie)
}

var errNoFreePriority = errors.New("other VPNs have the filter at every priority")

// putAtFreePriority works round the kernel's rule that a match occurs once at a priority.
func (t *Table) putAtFreePriority(f Filter, cookie []byte) (position, error) {
	for ; f.Priority < LastStage.Priority; f.Priority++ {
		at, err := t.ingress.put(&f, 0, cookie)
		if !errors.Is(err, unix.EEXIST) {
			return at, err
		}
	}
	return position{}, errNoFreePriority
}

// Sync changes only what differs, and returns the first failure. It removes first, which may make room. A way into a
// chain goes before the chain's filters, and comes after them.
func (t *Table) Sync() (err error) {
	for _, inFirstChain := range []bool{true, false} {
		for id, f := range t.installed {
			if t.wanted[id] == nil && inFirstChain == (f.chain == 0) {
				err = cmp.Or(err, t.program(id))
			}
		}
	}
	for _, inFirstChain := range []bool{false, true} {
		for id, f := range t.wanted {
			if inFirstChain == (f.Chain == 0) {
				err = cmp.Or(err, t.program(id))
			}
		}
	}
	return err
}

// RemoveStale removes the adopted filters that are not wanted.
func (t *Table) RemoveStale() error {
	t.adopted, t.adoptionOver = nil, true
	return t.Sync()
}
