package bgp

import (
	"bytes"
	"net/netip"
	"testing"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
)

const hexLabeledHop = "000104 04c0000209 00"

func TestLabelStackIsImportedAndWithdrawn(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s := n.start(1, nil, passiveAt(9))
		global := attach(s, "global")
		s.SetImports(map[*rib.Client]rib.Import{global.Client: {Global: true}})
		p := establish(t, s, defaultOpen())
		for _, withdrawal := range []string{"30 800000", "30 000000", "48 000100 000111", "48 800000 000111"} {
			p.send(updateOf(reachOf(hexLabeledHop+"48 000100 000111 cb0071"), hexUsual))
			global.expect(t, wire.NLRI{Family: wire.Labeled4, Prefix: netip.MustParsePrefix("203.0.113.0/24")})
			p.send(updateOf(unreachOf("000104" + withdrawal + "cb0071")))
			global.expect(t)
		}
		if status := s.Peers()[0]; status.Resets != 0 {
			t.Errorf("%+v", status)
		}
	})
}

//rfc:8277 Labels before a prefix
func TestLabelStackIsNotReflected(t *testing.T) {
	inNetwork(t, func(t *testing.T, n *network) {
		s, from, to := n.startReflector()
		reflected := updateOf(reachOf(hexLabeledHop+"30 000101 cb0071"),
			hexOrigin, hexASPath, hexLocalPref, "800904 c0000209 800a04 c0000201", hexTarget)
		for _, step := range []struct {
			labels string
			want   []byte
		}{
			{"30 000101", reflected},
			{"48 000100 000111", updateOf(unreachOf("000104 30 800000 cb0071"))},
			{"30 000100", reflected}, // with the bottom bit set, or the next router might read a stack
		} {
			from.send(updateOf(reachOf(hexLabeledHop+step.labels+"cb0071"), hexUsual))
			if got := to.drain(); len(got) != 1 || !bytes.Equal(got[0], step.want) {
				t.Errorf("after %s:\n got %x\nwant %x", step.labels, got, step.want)
			}
		}
		if drops, _ := s.Drops(); drops[drop.LabelStack] != 1 {
			t.Errorf("drops: %v", drops)
		}
	})
}
