package host

import (
	"net/netip"
	"testing"
)

func nthChange(n int, op Operation, link LinkIndex) *RouteChange {
	prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + n>>16), byte(n >> 8), byte(n), 0}), 24)
	return &RouteChange{Prefix: prefix, Operation: op, Route: KernelRoute{Hops: []Hop{{Link: link}}}}
}

func tableOfSize(size int) *Table {
	t := NewTable()
	for n := range size {
		t.Apply(nthChange(n, AddOnly, 1))
	}
	return t
}

func frozenTrie(t *Table) *trie {
	t.Freeze()
	return t.trie
}

func TestFrozenTriesKeepContentAndIdentity(t *testing.T) {
	for _, size := range []int{3, 10 * prefixesPerPathCopy} { // cloned, and changed persistently
		testFrozenTries(t, size)
	}
}

func testFrozenTries(t *testing.T, size int) {
	table := tableOfSize(size)
	frozen := frozenTrie(table)

	table.Apply(nthChange(0, ReplaceFirst, 2))
	table.Apply(nthChange(0, ReplaceFirst, 1))
	if frozenTrie(table) != frozen || table.DependsOn(Dependency{Link: 2}) {
		t.Error("a change that was undone left a trace")
	}
	reloaded := tableOfSize(size)
	reloaded.Succeed(table)
	if frozenTrie(reloaded) != frozen {
		t.Error("loading the same routes again gave another trie")
	}
	reloaded.Apply(nthChange(0, Remove, 1))
	if frozenTrie(reloaded).Size() != size-1 || frozen.Size() != size {
		t.Errorf("after a removal the sizes are %d and, before it, %d", frozenTrie(reloaded).Size(), frozen.Size())
	}
}

func TestChangesDuringAMergeAreKept(t *testing.T) {
	table := tableOfSize(1)
	frozen := frozenTrie(table)
	table.Apply(nthChange(1, AddOnly, 1))
	table.Apply(nthChange(2, AddOnly, 1))
	work := table.BeginMerge()

	table.Apply(nthChange(1, Remove, 1))
	if frozenTrie(table) != frozen {
		t.Error("a later change overtook the merge")
	}
	work()()
	if frozenTrie(table).Size() != 2 {
		t.Errorf("%d prefixes, want 2", frozenTrie(table).Size())
	}
}

func BenchmarkRouteChange(b *testing.B) {
	const size = 300_000
	t := tableOfSize(size)
	t.Freeze()
	for n := 0; b.Loop(); n++ {
		t.Apply(nthChange(n%size, ReplaceFirst, LinkIndex(2+n/size)))
		t.Freeze()
	}
}
