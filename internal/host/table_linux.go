package host

import "net/netip"

// One persistent change copies the nodes on its path, which costs about as much as cloning so many prefixes.
const prefixesPerPathCopy = 256

// So many persistent changes take a few milliseconds.
const quickEdits = 64

// edits are the new entries of some prefixes, nil for those that are deleted.
type edits map[netip.Prefix]*entry

// A tableKey names what one dump returns.
type tableKey struct {
	id     tableID
	family family
}

// A dependency is something whose change the kernel applies to routes without announcing them. One field is set.
type dependency struct {
	link     linkIndex  // going down, or losing its addresses, deletes routes and kills hops
	deadLink linkIndex  // coming back revives hops
	nexthop  nexthopID  // its deletion deletes routes
	source   netip.Addr // likewise, for a preferred source
}

type countedEntry struct {
	*entry
	prefixes int
}

// A table is our copy of one family of a kernel table.
type table struct {
	trie         *trie
	history      history // of trie
	entries      map[string]*countedEntry
	dependencies map[dependency]int // how often the entries name each
	rewired      bool               // a dependency came or went
	key          []byte             // scratch space

	frozen  bool  // readers may hold the trie
	merging edits // on their way into the next trie, in the background
	pending edits // on top of those
}

func newTable() *table {
	return &table{
		trie:         &trie{},
		entries:      map[string]*countedEntry{},
		dependencies: map[dependency]int{},
		rewired:      true,
		pending:      edits{},
	}
}

// apply makes a change, and reports whether the outcome is sure to be the kernel's.
func (t *table) apply(change *routeChange) bool {
	var routes []kernelRoute
	old := t.get(change.prefix)
	if old != nil {
		routes = old.routes
	}
	routes, certain := change.applyTo(routes)

	next := t.acquire(routes)
	t.release(old)
	if next != old {
		t.store(change.prefix, next)
	}
	return certain
}

func (t *table) get(prefix netip.Prefix) *entry {
	e, isPending := t.pending[prefix]
	if isPending {
		return e
	}
	return t.beforePending(prefix)
}

func (t *table) beforePending(prefix netip.Prefix) *entry {
	e, isMerging := t.merging[prefix]
	if !isMerging {
		e, _ = t.trie.Get(prefix)
	}
	return e
}

func (t *table) store(prefix netip.Prefix, e *entry) {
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

// freeze returns a trie that will not change: the same as last time if the content is. It leaves out changes that would
// take long to merge.
func (t *table) freeze() *trie {
	t.frozen = true
	if len(t.pending) > 0 && t.merging == nil && !t.slowToMerge() {
		t.advance(merge(t.trie, t.pending), t.pending)
		t.pending = edits{}
	}
	return t.trie
}

func (t *table) slowToMerge() bool {
	return len(t.pending) > quickEdits && t.trie.Size()+len(t.pending) > quickEdits*prefixesPerPathCopy
}

// beginMerge returns work for another goroutine, whose result goes to endMerge.
func (t *table) beginMerge() func() *trie {
	base, changes := t.trie, t.pending
	t.merging, t.pending = changes, edits{}
	return func() *trie { return merge(base, changes) }
}

func (t *table) endMerge(merged *trie) {
	t.advance(merged, t.merging)
	t.merging = nil
}

func (t *table) advance(merged *trie, changes edits) {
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

// succeed takes over the trie that readers hold of a former copy, if it has the same content.
func (t *table) succeed(former *table) {
	if former.trie.Equal(t.trie) {
		t.trie, t.history = former.trie, former.history
	}
	t.freeze()
}

func (t *table) acquire(routes []kernelRoute) *entry {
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

func (t *table) release(e *entry) {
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

func (t *table) countDependencies(routes []kernelRoute, step int) {
	for i := range routes {
		t.count(dependency{nexthop: routes[i].nexthop}, step)
		t.count(dependency{source: routes[i].source}, step)
		for _, h := range routes[i].hops {
			t.count(dependency{link: h.link}, step)
			if h.dead {
				t.count(dependency{deadLink: h.link}, step)
			}
		}
	}
}

func (t *table) count(d dependency, step int) {
	if d == (dependency{}) {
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

func (t *table) dependsOn(d dependency) bool { return t.dependencies[d] > 0 }
