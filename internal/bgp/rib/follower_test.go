package rib

import (
	"slices"
	"testing"

	"sagw/internal/bgp/wire"
)

func TestVPNPullsAnnouncementsBeforeWithdrawals(t *testing.T) {
	table := newTable()
	from, blue := attach(table, "from"), attach(table, "blue", "65000:1")
	from.announce("65000:1", sourceActive(1))
	blue.expect(t, sourceActive(1))

	from.WithdrawAll()
	from.announce("65000:1", sourceActive(2))
	var pathCounts []int
	blue.Pull(func(*wire.NLRI) {}, func(_ *wire.NLRI, paths []*wire.Attrs) { pathCounts = append(pathCounts, len(paths)) })
	if !slices.Equal(pathCounts, []int{1, 0}) {
		t.Errorf("the routes came with %v paths, want the announcement and then the withdrawal", pathCounts)
	}
}

// New routes take ever higher numbers while the old ones wait, so a follower that only went on upwards would never
// come round to the withdrawals.
func TestNewRoutesCannotStarveWithdrawals(t *testing.T) {
	const live = 2 * batch
	table := newTable()
	from, slow := attach(table, "from"), attach(table, "slow", "65000:1")
	for round := range 20 {
		from.WithdrawAll()
		routes := make([]wire.NLRI, live)
		for i := range routes {
			routes[i] = sourceActive(round*live + i)
		}
		from.announce("65000:1", routes...)
		slow.Pull(func(*wire.NLRI) {}, func(*wire.NLRI, []*wire.Attrs) {})
	}
	if got := table.Usage().Entries; got > 2*live+batch {
		t.Errorf("%d entries for %d live routes", got, live)
	}
}

func TestWithdrawalOfOnePathKeepsTheEntryForTheOther(t *testing.T) {
	table := newTable()
	first, second, slow := attach(table, "first"), attach(table, "second"), attach(table, "slow", "65000:1")
	first.announce("65000:1", sourceActive(1))
	slow.expect(t, sourceActive(1))

	second.announce("65000:1", sourceActive(1))
	first.WithdrawAll()
	second.WithdrawAll()
	slow.expect(t)
}
