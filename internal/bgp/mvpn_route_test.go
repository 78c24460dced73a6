package bgp

import (
	"maps"
	"testing"

	"sagw/internal/drop"
)

//rfc:6625 [2] A wildcard has length zero; such routes are reflected
//rfc:7606 [5.4] A route of an unknown type is discarded
func TestWhichMVPNRoutesAreReflected(t *testing.T) {
	const (
		rd, pe = "0000fde800000001", "c0000209"
		flow   = "200a000001 20ef000001"
		fec    = "06 0001 04 0a000001 0007 01000400000001"
	)
	for name, tt := range map[string]struct {
		route string
		want  drop.Reason
	}{
		"mLDP S-PMSI":             {"431d" + rd + fec + pe, drop.None},
		"mLDP Leaf":               {"4423 431d" + rd + fec + pe + pe, drop.None},
		"mLDP join":               {"471d" + rd + "0000fde8" + fec, drop.None},
		"wildcard S-PMSI":         {"030e" + rd + "00 00" + pe, drop.None},
		"S-PMSI for BIDIR groups": {"030f" + rd + "00 0800" + pe, drop.None},
		"Leaf for that":           {"0415 030f" + rd + "00 0800" + pe + pe, drop.None},
		"global table Leaf":       {"041a 0000000000000000" + flow + pe + pe, drop.None},
		"the same, to an RP":      {"041a ffffffffffffffff" + flow + pe + pe, drop.None},

		"type 200":                     {"c802 abcd", drop.UnsupportedRoute},
		"type 0":                       {"0000", drop.UnsupportedRoute},
		"unassigned in the mLDP range": {"4502 abcd", drop.UnsupportedRoute},
		"Leaf for type 200":            {"0408 c802abcd" + pe, drop.UnsupportedRoute},

		"type 5 cut in a source of odd length": {"050a" + rd + "18 0a", drop.MalformedRoute},
		"type 5 cut in its group":              {"0510" + rd + "200a000001 20ef00", drop.MalformedRoute},
		"type 5 cut in its RD":                 {"0502 0000", drop.MalformedRoute},
		"type 7 with a byte too many":          {"0717" + rd + "0000fde8" + flow + "00", drop.MalformedRoute},
		"S-PMSI for BIDIR groups, cut":         {"030d" + rd + "00 0800 c000", drop.MalformedRoute},
		"global table Leaf, cut":               {"040a 0000000000000000 200a", drop.MalformedRoute},
		"Leaf for a cut route":                 {"0408 03020000" + pe, drop.MalformedRoute},
	} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s, from, to := n.startReflector()
			want, wantDrops := map[string]bool{string(unhex(hexRoute)): true}, drop.Counts{}
			if tt.want == drop.None {
				want[string(unhex(tt.route))] = true
			} else {
				wantDrops[tt.want] = 1
			}

			held := map[string]bool{}
			from.send(announcementOf(tt.route + hexRoute))
			replay(t, held, to.drain())
			if drops, _ := s.Drops(); !maps.Equal(held, want) || drops != wantDrops {
				t.Errorf("%d routes were reflected; drops %v", len(held), drops)
			}

			from.send(withdrawalOf(tt.route + hexRoute))
			replay(t, held, to.drain())
			if len(held) != 0 || s.Peers()[0].Resets != 0 {
				t.Errorf("%d routes are left; %v", len(held), s.Peers()[0].LastError)
			}
		})
	}
}
