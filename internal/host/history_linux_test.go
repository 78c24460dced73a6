package host

import (
	"net/netip"
	"slices"
	"testing"
)

func TestChangedPrefixesAreKnownForAWhile(t *testing.T) {
	table := tableOfSize(3)
	publish := func() *Routes {
		frozen := table.freeze()
		return &Routes{tries: [families]*trie{frozen}, histories: [families]history{table.history}}
	}
	first := publish()

	var want []netip.Prefix
	for n := 10; n < 10+maxRevisions; n++ {
		change := nthChange(n, addOnly, 1)
		table.apply(change)
		want = append(want, change.prefix)
		got, isKnown := publish().ChangedSince(first)
		if !isKnown || !slices.Equal(got, want) {
			t.Fatalf("changed: %v, %v; want %v", got, isKnown, want)
		}
	}

	recent := publish()
	table.apply(nthChange(0, remove, 1))
	latest := publish()
	if _, isKnown := latest.ChangedSince(first); isKnown {
		t.Error("the history has no bound")
	}
	if got, _ := latest.ChangedSince(recent); !slices.Equal(got, []netip.Prefix{nthChange(0, remove, 1).prefix}) {
		t.Errorf("after a removal: %v", got)
	}

	latest.links = map[linkIndex]linkState{1: {name: "eth1"}}
	if _, isKnown := latest.ChangedSince(recent); isKnown {
		t.Error("a link that has changed concerns prefixes that have not")
	}
}
