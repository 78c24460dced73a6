package host

import (
	"net/netip"
	"slices"
	"testing"
)

func TestChangedPrefixesAreKnownForAWhile(t *testing.T) {
	table := tableOfSize(3)
	publish := func() *Routes {
		frozen := frozenTrie(table)
		return &Routes{tries: [Families]*trie{frozen}, histories: [Families]history{table.history}}
	}
	first := publish()

	var want []netip.Prefix
	for n := 10; n < 10+maxRevisions; n++ {
		change := nthChange(n, AddOnly, 1)
		table.Apply(change)
		want = append(want, change.Prefix)
		got, isKnown := publish().ChangedSince(first)
		if !isKnown || !slices.Equal(got, want) {
			t.Fatalf("changed: %v, %v; want %v", got, isKnown, want)
		}
	}

	recent := publish()
	table.Apply(nthChange(0, Remove, 1))
	latest := publish()
	if _, isKnown := latest.ChangedSince(first); isKnown {
		t.Error("the history has no bound")
	}
	if got, _ := latest.ChangedSince(recent); !slices.Equal(got, []netip.Prefix{nthChange(0, Remove, 1).Prefix}) {
		t.Errorf("after a removal: %v", got)
	}

	latest.links = map[LinkIndex]LinkState{1: {Name: "eth1"}}
	if _, isKnown := latest.ChangedSince(recent); isKnown {
		t.Error("a link that has changed concerns prefixes that have not")
	}
}
