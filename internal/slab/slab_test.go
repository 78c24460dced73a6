package slab

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTableAgreesWithAMap(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var table Table[int, int]
	model := map[int]ID{}
	for round := range 200_000 {
		key := r.IntN(5000)
		if got := table.Find(key); got != model[key] {
			t.Fatalf("key %d has ID %d, want %d", key, got, model[key])
		}
		if growing := round/40_000%2 == 0; growing == (r.IntN(50) > 0) {
			id, added := table.Insert(key)
			if added != (model[key] == 0) || added && table.At(id).Value != 0 {
				t.Fatalf("Insert(%d) added=%v value=%d", key, added, table.At(id).Value)
			}
			model[key], table.At(id).Value = id, 1
		} else if id := model[key]; id != 0 {
			table.Delete(id)
			delete(model, key)
		}
	}
	for cursor := ID(1); cursor != 0; {
		cursor = table.Step(cursor, 100, func(id ID) {
			delete(model, table.At(id).Key)
			table.Delete(id)
		})
	}
	if len(model) != 0 || table.Len() != 0 || len(table.chunks) != 0 || table.index.size() > 4*minSlots {
		t.Errorf("left: %d keys, %d entries, %d chunks, %d slots", len(model), table.Len(), len(table.chunks), table.index.size())
	}
}

func TestSetPopsInRounds(t *testing.T) {
	var s Set
	for _, id := range []ID{70_000, 5, 63, 64, 4095, 4096, 5} {
		s.Add(id)
	}
	got := []ID{s.Pop()}
	s.Add(5)
	s.Remove(4095)
	for s.Len() > 0 {
		got = append(got, s.Pop())
	}
	if want := []ID{5, 63, 64, 4096, 70_000, 5}; !slices.Equal(got, want) || s.Pop() != 0 {
		t.Errorf("popped %v, want %v", got, want)
	}
}

func TestBatchAddsEachIDOnce(t *testing.T) {
	var batch Batch
	for _, id := range []ID{63, 5, 64, 70_000, 5, 6} {
		batch.Add(id)
	}
	var s Set
	s.Add(6)
	for _, w := range batch {
		s.AddWord(w)
	}
	var got []ID
	for s.Len() > 0 {
		got = append(got, s.Pop())
	}
	if want := []ID{5, 6, 63, 64, 70_000}; !slices.Equal(got, want) {
		t.Errorf("popped %v, want %v", got, want)
	}
}

func TestWordsArePoppedAndWalkedLikeIDs(t *testing.T) {
	var slab Slab[int]
	var set Set
	for range 9000 {
		slab.New()
	}
	for id := range slab.Range(1, slab.End()) {
		if id%7 == 0 || id > 200 && id < 8300 {
			slab.Free(id)
		} else {
			set.Add(id)
		}
	}
	want := slices.Collect(slab.Range(1, slab.End()))

	var popped, walked []ID
	for set.Len() > 0 {
		popped = slices.AppendSeq(popped, set.PopWord().All())
	}
	for cursor := ID(1); cursor != 0; {
		cursor = slab.StepByWords(cursor, 100, func(w Word) { walked = slices.AppendSeq(walked, w.All()) })
	}
	if !slices.Equal(popped, want) || !slices.Equal(walked, want) {
		t.Errorf("of %d IDs, %d were popped and %d walked, or not in order", len(want), len(popped), len(walked))
	}
}

// The seed of the hash differs in each run, and the many tables let some runs of slots wrap round the end of a ring.
func TestEveryKeyIsFoundWhileTheIndexIsResized(t *testing.T) {
	const count = 400
	checks := 0
	for base := 0; base < 200*count; base += count {
		var table Table[int, struct{}]
		expectKeys := func(from, to int) {
			if !table.index.isMoving() {
				return
			}
			checks++
			for key := base; key < base+count; key++ {
				isHeld := key >= from && key < to
				if isHeld != (table.Find(key) != 0) {
					t.Fatalf("key %d is held: %v, and has ID %d", key, isHeld, table.Find(key))
				}
			}
		}
		for key := base; key < base+count; key++ {
			table.Insert(key)
			expectKeys(base, key+1)
		}
		for key := base; key < base+count; key++ {
			table.Delete(table.Find(key))
			expectKeys(key+1, base+count)
		}
	}
	if checks == 0 {
		t.Error("every resize was done in one step")
	}
}

func TestListsAgreeWithAMap(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var lists Lists[int]
	model := map[ID]int{}
	for range 5000 {
		id := ID(1 + r.IntN(6))
		key, isListed := model[id]
		if isListed {
			lists.Remove(key, id)
			delete(model, id)
		} else {
			model[id] = r.IntN(3)
			lists.Add(model[id], id)
		}

		got := map[ID]int{}
		for key := range lists.Keys() {
			for id := range lists.Of(key) {
				got[id] = key
			}
		}
		if !maps.Equal(got, model) || lists.Len() != len(model) {
			t.Fatalf("the lists hold %d IDs, %v, want %v", lists.Len(), got, model)
		}
	}
}

func TestAllYieldsASetInOrder(t *testing.T) {
	var set Set
	want := []ID{1, 64, 65, 4096, 100_000}
	for _, id := range want {
		set.Add(id)
	}
	if got := slices.Collect(set.All()); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
