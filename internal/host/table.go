package host

import (
	"iter"
	"maps"
	"net/netip"
)

// One persistent change copies the nodes on its path, which costs about as much as cloning so many prefixes.
const prefixesPerPathCopy = 256

// So many persistent changes take a few milliseconds.
const quickEdits = 64

// edits are the new entries of some prefixes, nil for those that are deleted.
type edits map[netip.Prefix]*entry

// A Dependency is something whose change the kernel applies to routes without announcing them. One field is set.
type Dependency struct {
	Link     LinkIndex  // going down, or losing its addresses, deletes routes and kills hops
	DeadLink LinkIndex  // coming back revives hops
	Nexthop  NexthopID  // its deletion deletes routes
	Source   netip.Addr // likewise, for a preferred source
}

type countedEntry struct {
	*entry
	prefixes int
}

// A Table is our copy of one family of a kernel table.
type Table struct {
	trie         *trie
	history      history // of trie
	entries      map[string]*countedEntry
	dependencies map[Dependency]int // how often the entries name each
	rewired      bool               // a dependency came or went
	key          []byte             // scratch space

	frozen  bool  // readers may hold the trie
	merging edits // on their way into the next trie, in the background
	pending edits // on top of those
}

// NewTable returns an empty one.
func NewTable() *Table {
	return &Table{
		trie:         &trie{},
		entries:      map[string]*countedEntry{},
		dependencies: map[Dependency]int{},
		rewired:      true,
		pending:      edits{},
	}
}

// Apply makes a change, and reports whether the outcome is sure to be the kernel's.
func (t *Table) Apply(change *RouteChange) bool {
	var routes []KernelRoute
	old := t.get(change.Prefix)
	if old != nil {
		routes = old.routes
	}
	routes, certain := change.applyTo(routes)

	next := t.acquire(routes)
	t.release(old)
	if next != old {
		t.store(change.Prefix, next)
	}
	return certain
}

func (t *Table) get(prefix netip.Prefix) *entry {
	e, isPending := t.pending[prefix]
	if isPending {
		return e
	}
	return t.beforePending(prefix)
}

func (t *Table) beforePending(prefix netip.Prefix) *entry {
	e, isMerging := t.merging[prefix]
	if !isMerging {
		e, _ = t.trie.Get(prefix)
	}
	return e
}

func (t *Table) store(prefix netip.Prefix, e *entry) {
	if !t.frozen {
		storeInPlace(t.trie, prefix, e)
		return
	}
	if t.beforePending(prefix).Equal(e) {
		delete(t.pending, prefix)
	} else {
		t.pending[prefix] = e
	}
}

func storeInPlace(prefixes *trie, prefix netip.Prefix, e *entry) {
	if e == nil {
		prefixes.Delete(prefix)
	} else {
		prefixes.Insert(prefix, e)
	}
}

// Freeze lets readers hold the trie, which stays the same one while its content does. It leaves out changes that would take
// long to merge.
func (t *Table) Freeze() {
	t.frozen = true
	if len(t.pending) > 0 && t.merging == nil && !t.SlowToMerge() {
		t.advance(merge(t.trie, t.pending), t.pending)
		t.pending = edits{}
	}
}

// SlowToMerge reports whether the latest changes wait for BeginMerge.
func (t *Table) SlowToMerge() bool {
	return len(t.pending) > quickEdits && t.trie.Size()+len(t.pending) > quickEdits*prefixesPerPathCopy
}

// BeginMerge returns work for another goroutine. What that returns ends the merge, and is for the table's own goroutine.
func (t *Table) BeginMerge() (work func() (end func())) {
	base, changes := t.trie, t.pending
	t.merging, t.pending = changes, edits{}
	return func() func() {
		merged := merge(base, changes)
		return func() {
			t.advance(merged, changes)
			t.merging = nil
		}
	}
}

func (t *Table) advance(merged *trie, changes edits) {
	t.history = t.history.with(t.trie, changes)
	t.trie = merged
}

// merge returns a changed copy.
func merge(prefixes *trie, changes edits) *trie {
	cloningIsCheaper := len(changes)*prefixesPerPathCopy > prefixes.Size()
	if cloningIsCheaper {
		prefixes = prefixes.Clone()
	}
	for prefix, e := range changes {
		switch {
		case cloningIsCheaper:
			storeInPlace(prefixes, prefix, e)
		case e == nil:
			prefixes = prefixes.DeletePersist(prefix)
		default:
			prefixes = prefixes.InsertPersist(prefix, e)
		}
	}
	return prefixes
}

// Succeed takes over the trie that readers hold of a former copy, if it has the same content.
func (t *Table) Succeed(former *Table) {
	if former.trie.Equal(t.trie) {
		t.trie, t.history = former.trie, former.history
	}
	t.Freeze()
}

func (t *Table) acquire(routes []KernelRoute) *entry {
	if len(routes) == 0 {
		return nil
	}
	t.key = appendKey(t.key[:0], routes)
	counted := t.entries[string(t.key)]
	if counted == nil {
		counted = &countedEntry{entry: &entry{routes: routes, key: string(t.key)}}
		t.entries[counted.key] = counted
		t.countDependencies(routes, 1)
	}
	counted.prefixes++
	return counted.entry
}

func (t *Table) release(e *entry) {
	if e == nil {
		return
	}
	counted := t.entries[e.key]
	counted.prefixes--
	if counted.prefixes == 0 {
		delete(t.entries, e.key)
		t.countDependencies(e.routes, -1)
	}
}

func (t *Table) countDependencies(routes []KernelRoute, step int) {
	for i := range routes {
		t.count(Dependency{Nexthop: routes[i].Nexthop}, step)
		t.count(Dependency{Source: routes[i].Source}, step)
		for _, h := range routes[i].Hops {
			t.count(Dependency{Link: h.Link}, step)
			if h.Dead {
				t.count(Dependency{DeadLink: h.Link}, step)
			}
		}
	}
}

func (t *Table) count(d Dependency, step int) {
	if d == (Dependency{}) {
		return
	}
	before := t.dependencies[d]
	after := before + step
	t.dependencies[d] = after
	if after == 0 {
		delete(t.dependencies, d)
	}
	t.rewired = t.rewired || before == 0 || after == 0
}

// Dependencies yields all that some route names.
func (t *Table) Dependencies() iter.Seq[Dependency] { return maps.Keys(t.dependencies) }

// DependsOn reports whether some route names it.
func (t *Table) DependsOn(d Dependency) bool { return t.dependencies[d] > 0 }
