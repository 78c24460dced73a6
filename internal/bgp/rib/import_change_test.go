package rib

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/rpec"
)

// A steppedChange is SetImports, taken one hold of the lock at a time.
type steppedChange struct {
	importChange
	done bool
}

func stepImports(v *testVPN, imports Import) *steppedChange {
	return &steppedChange{importChange: importChange{table: v.table, changes: map[*Client]Import{v.Client: imports}}}
}

func (c *steppedChange) advance(steps int) {
	for ; steps > 0 && !c.done; steps-- {
		c.table.locked(func() { c.done = !c.step() })
	}
}

// A route moves to the new target, is pulled and is withdrawn, at every possible point of the change.
func TestWithdrawalDuringAChangeOfTargets(t *testing.T) {
	const steps = 4 // the beginning, a pass of two batches, and the end
	for moveAt := range steps + 1 {
		for withdrawAt := moveAt; withdrawAt <= steps; withdrawAt++ {
			t.Run(fmt.Sprint(moveAt, withdrawAt), func(t *testing.T) {
				table := newTable()
				other, from, blue := attach(table, "other"), attach(table, "from"), attach(table, "blue", "65000:1")
				for i := range batch {
					other.announce("65000:3", sourceActive(100+i))
				}
				from.announce("65000:1", sourceActive(1))
				from.announce("65000:2", sourceActive(2)) // so that the attributes are older than the change
				blue.expect(t, sourceActive(1))

				change := stepImports(blue, Import{Targets: targets("65000:2")})
				change.advance(moveAt)
				from.announce("65000:2", sourceActive(1))
				blue.pull()
				change.advance(withdrawAt - moveAt)
				blue.pull()
				from.WithdrawAll()
				change.advance(steps - withdrawAt)

				if got := blue.pull(); !change.done || len(got) != 0 || table.Usage().Entries != batch {
					t.Errorf("moved at step %d, withdrawn at %d: %d routes stay; %+v", moveAt, withdrawAt, len(got), table.Usage())
				}
			})
		}
	}
}

func TestUnaffectedRoutesAreNotPulledAgain(t *testing.T) {
	table := newTable()
	blue := attach(table, "blue", "65000:1")
	attach(table, "from").announce("65000:1", sourceActive(1))
	blue.expect(t, sourceActive(1))
	table.SetImports(map[*Client]Import{blue.Client: {Targets: targets("65000:1", "65000:2")}})
	if blue.Pending() {
		t.Error("a route that stays imported is pending")
	}
}

// An importWalk does random things to two sources and one VPN, and keeps what they should come to.
type importWalk struct {
	random  *rand.Rand
	sources []*testVPN
	blue    *testVPN
	change  *steppedChange
	imports Import
	paths   map[[2]int]rpec.Community // by source and route
}

func (w *importWalk) act() {
	names := []string{"65000:1", "65000:2", "65000:3"}
	target := func() string { return names[w.random.IntN(len(names))] }
	from, route := w.random.IntN(len(w.sources)), w.random.IntN(4)
	switch w.random.IntN(5) {
	case 0:
		name := target()
		w.sources[from].announce(name, sourceActive(route))
		w.paths[[2]int{from, route}] = targets(name)[0]
	case 1, 2:
		w.sources[from].Set(new(sourceActive(route)), nil)
		w.sources[from].Flush()
		delete(w.paths, [2]int{from, route})
	case 3:
		w.blue.pull()
	case 4:
		if w.change.done {
			w.imports = Import{Targets: targets(target(), target())}
			w.change = stepImports(w.blue, w.imports)
		}
		w.change.advance(1)
	}
}

func (w *importWalk) check(t *testing.T, seed uint64) {
	w.change.advance(10)
	live, want := map[int]bool{}, map[wire.NLRI]int{}
	for k, target := range w.paths {
		live[k[1]] = true
		if slices.Contains(w.imports.Targets, target) {
			want[sourceActive(k[1])]++
		}
	}
	got := w.blue.pull()
	for route := range 4 {
		if n := sourceActive(route); len(got[n]) != want[n] {
			t.Fatalf("seed %d: route %d has %d paths, want %d", seed, route, len(got[n]), want[n])
		}
	}
	if entries := w.blue.table.Usage().Entries; entries != len(live) {
		t.Fatalf("seed %d: %d entries for %d routes", seed, entries, len(live))
	}
}

func TestImportsDependOnPresentStateOnly(t *testing.T) {
	for seed := range uint64(200) {
		table := newTable()
		w := importWalk{
			random: rand.New(rand.NewPCG(seed, 0)), sources: []*testVPN{attach(table, "a"), attach(table, "b")},
			blue: attach(table, "blue"), change: &steppedChange{done: true}, paths: map[[2]int]rpec.Community{},
		}
		for range 10 {
			for range 30 {
				w.act()
			}
			w.check(t, seed)
		}
	}
}
