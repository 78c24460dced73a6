package rib

import (
	"fmt"
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

func TestRouteGoesToOtherSessionsUntilItIsPurged(t *testing.T) {
	table := newTable()
	clients := connectClients(table, 9, 10)
	from, to := clients[0], clients[1]
	from.take(t, announcementOf(hexSources(1, 3)))
	from.expectSent(t, 0, 0)
	to.expectSent(t, 3, 0)

	peer := from.Peer()
	epoch := peer.MarkStale()
	from.take(t, announcementOf(hexSources(1, 1)))
	peer.Purge(epoch, wire.AllFamilies)
	to.expectSent(t, 0, 2)

	from.Close()
	peer.Purge(peer.MarkStale(), wire.AllFamilies)
	to.expectSent(t, 0, 1)
	if usage := table.Usage(); usage.Entries+usage.AttributeSets != 0 || peer.attrBytes != 0 {
		t.Errorf("%+v is left, and the peer is charged %d bytes", usage, peer.attrBytes)
	}
}

func TestNoRetractionIsKeptAfterTheRestart(t *testing.T) {
	table := newTable()
	blue, attrs := attach(table, "blue"), wire.Local{}.Attrs()
	blue.Retract(new(sourceActive(1)), attrs)
	before := len(table.retractions.inOrder)
	table.EndRestart()
	blue.Retract(new(sourceActive(2)), attrs)
	if after := len(table.retractions.inOrder); before != 1 || after != 0 {
		t.Errorf("%d retractions are kept before End-of-RIB, and %d after", before, after)
	}
}

// An echoRelay offers each peer its own paths, which no reflector would.
type echoRelay struct {
	Relay // the rest is not called
	table View
	calls []string
}

func (r *echoRelay) Changing(_ Entry, old, next *AttrSet) {
	r.calls = append(r.calls, fmt.Sprint(old != nil, next != nil))
}

func (r *echoRelay) Changed(e Entry)                  { r.table.Mark(e.ID) }
func (r *echoRelay) Exported(*Session, Entry, Advert) {}

func (r *echoRelay) Offers(to *Session, e Entry) (offers []Option, _ drop.Reason) {
	for set := range r.table.Paths(e.ID) {
		if set.Source == to.Peer() {
			offers = append(offers, Option{set, r.table.Rewritten(to.Peer(), set.Attrs)})
		}
	}
	return offers, drop.None
}

func TestRelayAddsToWhatASessionIsSentInItsFamilies(t *testing.T) {
	table, relay := newTable(), &echoRelay{}
	relay.table = table.SetRelay(wire.MVPNFamilies, relay)
	s := connectClients(table, 9)[0]

	s.take(t, updateOf(reachOf("000102 04c0000209 00 10 0a01"), hexUsual))
	s.take(t, announcementOf(hexSources(1, 1)))
	s.expectSent(t, 1, 0)
	s.take(t, withdrawalOf(hexSources(1, 1)))
	s.expectSent(t, 0, 1)
	if want := []string{"false true", "true false"}; !slices.Equal(relay.calls, want) || table.Usage().Entries != 1 {
		t.Errorf("the relay saw %q, and the table has %+v", relay.calls, table.Usage())
	}
}
