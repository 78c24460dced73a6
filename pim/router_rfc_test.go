package pim

import (
	"testing"
	"time"
)

// RFC 7761 section 4.3.3.
//
//rfc:7761 [4.3.3] A neighbour's longer LAN Prune Delay lengthens the wait for an override
func TestLANPruneDelaySetsTheWaitForAnOverride(t *testing.T) {
	for name, tt := range map[string]struct {
		second *PruneDelay
		want   time.Duration
	}{
		"the longest of each part":     {&PruneDelay{Propagation: time.Second, Override: 8 * time.Second}, 10 * time.Second},
		"a neighbour lacks the option": {nil, 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLAN(t)
			l.must(them, &Hello{HoldTime: Forever, PruneDelay: &PruneDelay{Propagation: 2 * time.Second, Override: 4 * time.Second}})
			l.must(another, &Hello{HoldTime: Forever, PruneDelay: tt.second})
			l.must(them, joinPrune(us, sourceTree))
			l.must(them, joinPrune(us, nil, sourceTree...))

			l.wait(tt.want - time.Millisecond)
			l.expectWanted(flow, true)
			l.wait(time.Millisecond)
			l.expectWanted(flow, false)
		})
	}
}

// RFC 7761 section 4.6.1.
//
//rfc:7761 [4.6.1] A lost Assert ends when the winner's neighbour entry does
func TestLostAssertEndsWithItsWinner(t *testing.T) {
	for name, end := range map[string]func(*lan){
		"it expires":      func(l *lan) { l.wait(time.Second) },
		"it says goodbye": func(l *lan) { l.must(them, &Hello{GenerationID: new(uint32(1))}) },
		"it restarts":     func(l *lan) { l.must(them, &Hello{HoldTime: Forever, GenerationID: new(uint32(2))}) },
	} {
		t.Run(name, func(t *testing.T) {
			l := newLAN(t)
			l.forwards = true
			l.must(them, &Hello{HoldTime: 10 * time.Second, GenerationID: new(uint32(1))})
			l.must(them, &Assert{Flow: flow})
			l.wait(9 * time.Second)
			if !l.LostAssert("eth1", flow) {
				t.Fatal("the better router did not win")
			}

			end(l)
			if l.LostAssert("eth1", flow) {
				t.Error("the Assert outlived its winner")
			}
		})
	}
}
