package forwarding

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"golang.org/x/sys/unix"
)

// maxFilters bounds the kernel's memory for one direction of one VPN.
const maxFilters = 100_000

// A filterID stands for what a filter is there for, such as a flow. It is the same in every process.
type filterID uint64

// idOf is a strong hash, since customers choose their flows' addresses.
func idOf(purpose string) filterID {
	sum := sha256.Sum256([]byte(purpose))
	return filterID(binary.BigEndian.Uint64(sum[:]))
}

// A filterMark is kept in a filter's cookie, so that a later process knows the filter without parsing it.
type filterMark struct {
	Owner   uint32
	ID      filterID
	Content uint32
}

func markOf(f *foundFilter) (mark filterMark, isMarked bool) {
	_, err := binary.Decode(f.cookie, binary.BigEndian, &mark)
	return mark, err == nil
}

type installedFilter struct {
	filterPosition
	content     uint32
	isInherited bool // it is as an earlier process left it
}

type wantedFilter struct {
	filter
	purpose string
	leadsTo uint32 // a chain that may still be filling, or zero
}

// A filterTable keeps one VPN's filters on one device equal to those that are wanted, and those an earlier process left.
// Until it is loaded, it only notes what is wanted.
type filterTable struct {
	netlink *netlinkConn
	owner   uint32
	ifIndex int
	limit   int

	wanted        map[filterID]*wantedFilter
	installed     map[filterID]installedFilter
	adopted       map[filterID]bool
	adoptedChains map[uint32]bool
	adoptionOver  bool
}

func newFilterTable(conn *netlinkConn, owner uint32) *filterTable {
	return &filterTable{
		netlink: conn, owner: owner, limit: maxFilters,
		wanted: map[filterID]*wantedFilter{}, adopted: map[filterID]bool{}, adoptedChains: map[uint32]bool{},
	}
}

// load reads what the kernel has in some chains of a device, or in all. The first time, it adopts that.
func (t *filterTable) load(ifIndex int, chains ...uint32) error {
	found, err := t.netlink.readFilters(ifIndex, chains...)
	if err != nil {
		return err
	}
	t.take(ifIndex, found)
	return nil
}

func (t *filterTable) take(ifIndex int, found []foundFilter) {
	before := t.installed
	t.ifIndex, t.installed = ifIndex, map[filterID]installedFilter{}
	for _, f := range found {
		mark, isMarked := markOf(&f)
		if !isMarked || mark.Owner != t.owner {
			continue
		}
		isInherited := !t.adoptionOver || before[mark.ID].isInherited
		t.installed[mark.ID] = installedFilter{f.filterPosition, mark.Content, isInherited}
		if !t.adoptionOver {
			t.adopted[mark.ID] = true
			t.adoptedChains[f.chain] = true
		}
	}
	t.adoptionOver = true
}

// set adds or replaces the filter for a purpose, which must stay in its chain and stage. After a failure, sync tries again.
func (t *filterTable) set(purpose string, f filter) error { return t.setLeadingTo(0, purpose, f) }

// setLeadingTo is set for a filter that leads into a chain. If the earlier process left nothing in that chain, this one may
// not know all that belongs there yet, so an adopted filter stays as it is until removeStale.
func (t *filterTable) setLeadingTo(chain uint32, purpose string, f filter) error {
	id := idOf(purpose)
	if t.wanted[id] == nil && len(t.wanted) >= t.limit {
		return fmt.Errorf("%s: the VPN has its limit of %d tc filters", purpose, t.limit)
	}
	t.wanted[id] = &wantedFilter{f, purpose, chain}
	return t.program(id)
}

// remove is unset, also for a filter that was adopted.
func (t *filterTable) remove(purpose string) error { return t.removeByID(idOf(purpose)) }

func (t *filterTable) removeByID(id filterID) error {
	delete(t.adopted, id)
	delete(t.wanted, id)
	return t.program(id)
}

func (t *filterTable) unset(purpose string) error {
	id := idOf(purpose)
	delete(t.wanted, id)
	return t.program(id)
}

func (t *filterTable) program(id filterID) error {
	wanted := t.wanted[id]
	old, isInstalled := t.installed[id]
	switch {
	case t.ifIndex == 0:
		return nil
	case wanted != nil && t.awaitsChain(id):
		return nil
	case wanted != nil:
		return t.install(id, wanted, old)
	case !isInstalled || t.adopted[id]:
		return nil
	}
	err := t.netlink.deleteFilter(t.ifIndex, old.filterPosition)
	if err != nil {
		return fmt.Errorf("removing a tc filter: %w", err)
	}
	delete(t.installed, id)
	return nil
}

func (t *filterTable) awaitsChain(id filterID) bool {
	chain := t.wanted[id].leadsTo
	mayBeIncomplete := chain != 0 && !t.adoptedChains[chain]
	return mayBeIncomplete && t.adopted[id] && t.installed[id].isInherited
}

func (t *filterTable) install(id filterID, f *wantedFilter, old installedFilter) error {
	content := crc32.ChecksumIEEE(f.options(nil).Serialize())
	if old.handle != 0 && old.content == content {
		return nil
	}
	cookie, _ := binary.Append(nil, binary.BigEndian, filterMark{t.owner, id, content}) // of a fixed size
	position, err := t.put(f.filter, old, cookie)
	if errors.Is(err, errNoRank) {
		return nil // the other VPNs' filters do the same, and sync tries again
	}
	if err != nil {
		return fmt.Errorf("adding the tc filter for %s: %w", f.purpose, err)
	}
	t.installed[id] = installedFilter{filterPosition: position, content: content}
	return nil
}

// put finds a filter its place among the like filters of other VPNs.
func (t *filterTable) put(f filter, old installedFilter, cookie []byte) (filterPosition, error) {
	switch {
	case old.handle != 0:
		f.priority = old.priority()
	case f.stage == inletCopies || f.stage == inletEnds:
		old.handle = t.owner
	case f.stage == treeEntrances || f.stage == leafEntrances:
		return t.putAtFreeRank(f, cookie)
	}
	return t.netlink.putFilter(t.ifIndex, &f, old.handle, cookie)
}

var errNoRank = errors.New("other VPNs have the filter at every priority")

// putAtFreeRank works round the kernel's rule that a match occurs once at a priority.
func (t *filterTable) putAtFreeRank(f filter, cookie []byte) (filterPosition, error) {
	for ; f.priority < lastStage.priority; f.priority++ {
		position, err := t.netlink.putFilter(t.ifIndex, &f, 0, cookie)
		if !errors.Is(err, unix.EEXIST) {
			return position, err
		}
	}
	return filterPosition{}, errNoRank
}

// sync changes only what differs, and returns the first failure. It removes first, which may make room. A way into a
// chain goes before the chain's filters, and comes after them.
func (t *filterTable) sync() (err error) {
	for _, inFirstChain := range []bool{true, false} {
		for id, f := range t.installed {
			if t.wanted[id] == nil && inFirstChain == (f.chain == 0) {
				err = cmp.Or(err, t.program(id))
			}
		}
	}
	for _, inFirstChain := range []bool{false, true} {
		for id, f := range t.wanted {
			if inFirstChain == (f.chain == 0) {
				err = cmp.Or(err, t.program(id))
			}
		}
	}
	return err
}

func (t *filterTable) removeStale() error {
	t.adopted, t.adoptionOver = nil, true
	return t.sync()
}
