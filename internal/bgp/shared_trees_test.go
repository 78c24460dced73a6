package bgp

import (
	"testing"

	"sagw/mvpnsa"
)

func TestSharedTreeJoinsAreKnownByRDUntilTheLastGoes(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		peer := establish(t, s, defaultOpen())
		join := func(kind, group string) string {
			return kind + "16 0000fde800000007 0000fde8 200a000001 20ef0101" + group
		}
		expect := func(want bool) {
			t.Helper()
			if s.HasSharedTreeJoin(mvpnsa.RD{0, 0, 0xfd, 0xe8, 0, 0, 0, 7}) != want || s.HasSharedTreeJoin(mvpnsa.RD{}) {
				t.Errorf("want %v for the RD of the joins, and false for another", want)
			}
		}

		peer.send(announcementOf(join("07", "01")))
		expect(false)
		peer.send(announcementOf(join("06", "01") + join("06", "02")))
		expect(true)
		peer.send(withdrawalOf(join("06", "01")))
		expect(true)
		peer.send(withdrawalOf(join("06", "02")))
		expect(false)
	})
}
