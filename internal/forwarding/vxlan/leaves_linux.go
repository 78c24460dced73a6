package vxlan

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
)

// A leafStore is where a VXLAN device looks for a packet's endpoints, before it turns to the flood list. It has lists of
// endpoints, each under a key, and changes them by one endpoint at a time.
type leafStore interface {
	method() string
	// keyOf returns the same for flows that it cannot tell apart.
	keyOf(mcast.SG) mcast.SG
	// hasOnePerAddress is true if an endpoint takes the place of another at its address.
	hasOnePerAddress() bool

	add(leafEntry) error
	delete(leafEntry) error
	deleteList(key mcast.SG, endpoints []tunnel.Endpoint) error
	read() ([]leafEntry, error)

	// notices returns the netlink group that tells of changes, and the type of the message for an addition.
	notices() (group uint, addition uint16)
	// parse returns the device's entries in a message of a dump, or in a notice.
	parse(message []byte) []leafEntry
}

type leafEntry struct {
	key mcast.SG
	tunnel.Endpoint
}

func readLeaves(store leafStore, conn kernel.Netlink, kind int, header nl.NetlinkRequestData) (entries []leafEntry, err error) {
	messages, err := conn.Request(kind, unix.NLM_F_DUMP, header)
	if kernel.DumpFailed(err) {
		return nil, err
	}
	for _, message := range messages {
		entries = append(entries, store.parse(message)...)
	}
	return entries, nil
}

// A leafList is what is known of one key.
type leafList struct {
	flows     map[mcast.SG][]tunnel.Endpoint // their leaves, or none for a flow on the inclusive tunnel
	inclusive int                            // how many of them have none
	leaves    map[tunnel.Endpoint]int        // how many of them have each
	adopted   []tunnel.Endpoint
	present   []tunnel.Endpoint // in the kernel
	isRefused bool              // by the kernel, so its flows are flooded until the next attempt
}

func (l *leafList) count(leaves []tunnel.Endpoint, change int) {
	if len(leaves) == 0 {
		l.inclusive += change
	}
	for _, e := range leaves {
		l.leaves[e] += change
		if l.leaves[e] == 0 {
			delete(l.leaves, e)
		}
	}
}

func (l *leafList) groups() []netip.Addr {
	groups := map[netip.Addr]bool{}
	for sg := range l.flows {
		groups[sg.Group] = true
	}
	return slices.Collect(maps.Keys(groups))
}

// A leafTable keeps a VXLAN device sending each selective flow to its leaves. Until there is such a flow, or an earlier
// process has left one, it holds nothing and asks the kernel nothing.
type leafTable struct {
	store     leafStore
	detour    detour
	sentFlows func() []mcast.SG
	watcher   leafWatcher

	mu           sync.Mutex
	lists        map[mcast.SG]*leafList // nil until it is needed
	isRestarting bool                   // flows may run that it has not been told of
}

func (t *leafTable) listOf(key mcast.SG) *leafList {
	if t.lists[key] == nil {
		t.lists[key] = &leafList{flows: map[mcast.SG][]tunnel.Endpoint{}, leaves: map[tunnel.Endpoint]int{}}
	}
	return t.lists[key]
}

func (t *leafTable) adopt() error {
	entries, err := t.store.read()
	if len(entries) == 0 {
		return err
	}
	t.lists = map[mcast.SG]*leafList{}
	for _, entry := range entries {
		l := t.listOf(entry.key)
		l.adopted = append(l.adopted, entry.Endpoint)
		l.present = append(l.present, entry.Endpoint)
	}
	return nil
}

// start learns of the flows that were sent so far, all on the inclusive tunnel.
func (t *leafTable) start() error {
	t.lists = map[mcast.SG]*leafList{}
	for _, sg := range t.sentFlows() {
		t.listOf(t.store.keyOf(sg)).setFlow(sg, carrier.Legs{IsInclusive: true})
	}
	return t.sync()
}

func (l *leafList) setFlow(sg mcast.SG, to carrier.Legs) {
	old, wasSent := l.flows[sg]
	if wasSent {
		l.count(old, -1)
		delete(l.flows, sg)
	}
	if to.IsInclusive {
		to.To = nil
		l.adopted = nil // or they would keep it from the other PEs
	}
	if to.IsSent() {
		l.flows[sg] = to.To
		l.count(to.To, +1)
	}
	l.isRefused = false
}

func (t *leafTable) setFlow(sg mcast.SG, to carrier.Legs) (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lists == nil {
		if len(to.To) == 0 {
			return nil
		}
		err = t.start()
	}

	key := t.store.keyOf(sg)
	if t.lists[key] == nil && !to.IsSent() {
		return err
	}
	l := t.listOf(key)
	isRunning := len(l.flows) > 0 || len(l.present) > 0
	l.setFlow(sg, to)
	return errors.Join(err, t.program(key, isRunning))
}

func (t *leafTable) repair() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.sync()
}

func (t *leafTable) removeStale() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.isRestarting = false
	for _, l := range t.lists {
		l.adopted = nil
	}
	return t.sync()
}

// sync reads all that the kernel has, and changes only what differs.
func (t *leafTable) sync() error {
	if t.lists == nil {
		return nil
	}
	watchErr := t.watcher.start(t) // first, so that no change falls in between
	entries, err := t.store.read()
	if err != nil {
		return fmt.Errorf("reading the leaves of its flows: %w", err)
	}

	for _, l := range t.lists {
		l.present, l.isRefused = nil, false
	}
	for _, entry := range entries {
		l := t.listOf(entry.key)
		l.present = append(l.present, entry.Endpoint)
	}
	for key := range t.lists {
		failed := t.program(key, true)
		if failed != nil {
			err = failed
		}
	}
	if !t.isRestarting { // a process that was killed during a detour has left half a list
		err = errors.Join(err, t.detour.endAll())
	}
	return errors.Join(watchErr, err)
}

// noticed undoes a change by others. The notice of one of our own leads to nothing, or to a request that changes nothing.
func (t *leafTable) noticed(entry leafEntry, isAdded bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.listOf(entry.key)
	isKnown := slices.Contains(l.present, entry.Endpoint) == isAdded
	if isKnown {
		t.forgetIfEmpty(entry.key)
		return nil
	}

	l.present = slices.DeleteFunc(l.present, func(e tunnel.Endpoint) bool { return t.collide(e, entry.Endpoint) })
	if isAdded {
		l.present = append(l.present, entry.Endpoint)
	}
	return t.program(entry.key, false) // a detour would flood a flow whose list is whole, if the notice is out of date
}

func (t *leafTable) collide(a, b tunnel.Endpoint) bool {
	return a == b || a.Address == b.Address && t.store.hasOnePerAddress()
}

func (t *leafTable) forgetIfEmpty(key mcast.SG) {
	l := t.lists[key]
	if len(l.flows)+len(l.adopted)+len(l.present) == 0 {
		delete(t.lists, key)
	}
}

// needed returns no endpoints for a list whose flows must be flooded.
func (t *leafTable) needed(l *leafList) []tunnel.Endpoint {
	mayLackLeaves := t.isRestarting && len(l.adopted) == 0
	if l.inclusive > 0 || l.isRefused || mayLackLeaves {
		return nil
	}
	needed := slices.Collect(maps.Keys(l.leaves))
	needed = append(needed, carrier.MissingFrom(needed, l.adopted)...)
	if t.store.hasOnePerAddress() && len(addressesOf(needed)) < len(needed) {
		return nil // only the flood list can reach two VNIs of one PE
	}
	return needed
}

func addressesOf(endpoints []tunnel.Endpoint) map[netip.Addr]bool {
	addresses := make(map[netip.Addr]bool, len(endpoints))
	for _, e := range endpoints {
		addresses[e.Address] = true
	}
	return addresses
}

// program brings one list in the kernel up to date. Set isRunning if packets may be using it, or the lack of it.
func (t *leafTable) program(key mcast.SG, isRunning bool) (err error) {
	defer t.forgetIfEmpty(key)
	l := t.lists[key]
	needed := t.needed(l)

	// While a list is being made or taken apart, it would keep its flows from the leaves that it lacks.
	comesOrGoes := (len(needed) == 0) != (len(l.present) == 0)
	if comesOrGoes && isRunning {
		groups := l.groups()
		err = t.detour.begin(groups)
		defer func() { err = errors.Join(err, t.detour.end(groups)) }()
	}

	if len(needed) > 0 {
		failed := t.change(key, l, needed)
		if failed == nil {
			return err
		}
		err = errors.Join(err, failed)
		l.isRefused = true
	}
	return errors.Join(err, t.clear(key, l))
}

// change adds first, so that the list is never empty.
func (t *leafTable) change(key mcast.SG, l *leafList, needed []tunnel.Endpoint) error {
	for _, e := range carrier.MissingFrom(l.present, needed) {
		err := t.store.add(leafEntry{key, e})
		if err != nil {
			return fmt.Errorf("adding the leaf %v of %v: %w", e.Address, key.Group, err)
		}
		l.present = append(l.present, e)
	}

	isNeeded := addressesOf(needed)
	for _, e := range carrier.MissingFrom(needed, l.present) {
		wasReplaced := isNeeded[e.Address] && t.store.hasOnePerAddress()
		if wasReplaced {
			continue
		}
		err := t.store.delete(leafEntry{key, e})
		if err != nil {
			return fmt.Errorf("removing the leaf %v of %v: %w", e.Address, key.Group, err)
		}
	}
	l.present = needed
	return nil
}

func (t *leafTable) clear(key mcast.SG, l *leafList) error {
	if len(l.present) == 0 {
		return nil
	}
	err := t.store.deleteList(key, l.present)
	if err != nil {
		return fmt.Errorf("removing the leaves of %v: %w", key.Group, err)
	}
	l.present = nil
	return nil
}
