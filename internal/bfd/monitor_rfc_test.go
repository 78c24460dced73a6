package bfd

import (
	"testing"
	"time"
)

// RFC 5880 section 6.8.1. Two monitors that counted their sessions would choose the same numbers.
//
//rfc:5880 [6.8.1] Discriminators are random and unique
func TestDiscriminatorsDifferBetweenSessionsAndMonitors(t *testing.T) {
	onWire(t, func(t *testing.T, w *wire) {
		w.start(t, addressA, watch(farAway), watch(farAway.Next()))
		w.start(t, addressB, watch(farAway), watch(farAway.Next()))
		settle(3 * time.Second)

		sent, _ := w.take()
		seen := map[Discriminator]bool{}
		for _, d := range sent {
			p, err := Parse(d.payload)
			if err != nil {
				t.Fatal(err)
			}
			seen[p.MyDiscriminator] = true
		}
		if len(seen) != 4 || seen[0] {
			t.Errorf("four sessions have the discriminators %v", seen)
		}
	})
}
