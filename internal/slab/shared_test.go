package slab

import (
	"math/rand/v2"
	"testing"
)

// The hash is poor on purpose, so that different values often share one.
func TestSharedCountsLikeAMap(t *testing.T) {
	type held struct {
		id    ID
		users int
	}
	var shared Shared[int]
	model := map[int]held{}
	r := rand.New(rand.NewPCG(1, 2))
	for step := range 50_000 {
		value := r.IntN(2000)
		want := model[value]
		isFilling := step < 20_000 && r.IntN(3) > 0
		switch {
		case isFilling:
			id, added := shared.Hold(uint32(value/3)*2654435761, func(other *int) bool { return *other == value })
			if added != (want.users == 0) || !added && id != want.id {
				t.Fatalf("step %d: holding %d gave %d, %v; the model has %+v", step, value, id, added, want)
			}
			*shared.At(id) = value
			model[value] = held{id, want.users + 1}
		case want.users > 0:
			removed, wasLast := shared.Release(want.id)
			if wasLast != (want.users == 1) || wasLast && removed != value {
				t.Fatalf("step %d: releasing %d gave %d, %v; the model has %+v", step, value, removed, wasLast, want)
			}
			model[value] = held{want.id, want.users - 1}
			if wasLast {
				delete(model, value)
			}
		}
		if shared.Len() != len(model) {
			t.Fatalf("step %d: %d values, want %d", step, shared.Len(), len(model))
		}
	}
}
