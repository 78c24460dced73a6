package settings

import (
	"testing"
	"time"

	"sagw/internal/bfd"
	"sagw/internal/bgp/wire"
)

const bfdPeer = minimalSpeaker + corePeer

func TestBFDKeys(t *testing.T) {
	usual := bfd.Timers{Interval: 200 * time.Millisecond, Multiplier: 3}
	for keys, want := range map[string]bfd.Settings{
		"":                                 {},
		"bfd_interval = 1":                 {},
		"bfd = true":                       {Enabled: true, Timers: usual},
		"bfd = true\nbfd_multihop = true":  {Enabled: true, Hops: bfd.Multihop, Timers: usual},
		"bfd = true\nbfd_multihop = false": {Enabled: true, Hops: bfd.SingleHop, Timers: usual},
		"bfd = true\nbfd_interval = '50ms'\nbfd_multiplier = 255": {
			Enabled: true, Timers: bfd.Timers{Interval: 50 * time.Millisecond, Multiplier: 255},
		},
	} {
		peers := mustParse(t, bfdPeer+keys).BGP.Peers
		if got := peers[len(peers)-1].BFD; got != want {
			t.Errorf("%q gives %+v", keys, got)
		}
	}
}

func TestEachFamilyCanBeNamed(t *testing.T) {
	for f := range wire.AllFamilies.All() {
		if f == wire.RTConstraint {
			continue // it has a key of its own
		}
		peer := mustParse(t, minimalSpeaker+corePeer+"rt_constraint = false\nfamilies = '"+f.String()+"'").BGP.Peers[0]
		if peer.Families != wire.Families(0).With(f) {
			t.Errorf("%v gives %v", f, peer.Families)
		}
	}
}

func TestPeersAreOfferedWhatTheVPNsNeed(t *testing.T) {
	always := wire.MVPNFamilies.With(wire.RTConstraint)
	for lines, want := range map[string]wire.Families{
		"":        always,
		secondVPN: always | wire.VPNFamilies,
		"[[vpn]]\nname = 'g'\nglobal_table = true": always | wire.GlobalFamilies,
		"route_reflector_client = true":            wire.AllFamilies,
	} {
		if got := mustParse(t, minimalSpeaker+corePeer+lines).BGP.Peers[0].Families; got != want {
			t.Errorf("%q gives %v, want %v", lines, got, want)
		}
	}
}
