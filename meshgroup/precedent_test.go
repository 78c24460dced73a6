package meshgroup

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"sagw/msdp"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A filter that permits everything changes no outcome, but makes a table work out each source by itself.
func TestPrecedentsChangeNothing(t *testing.T) {
	for seed := range uint64(200) {
		quick, careful := playAtRandom(seed, nil), playAtRandom(seed, Filter{{}})
		if len(quick) == 0 || !slices.Equal(quick, careful) {
			t.Fatalf("seed %d: with precedents\n%v\nand without\n%v", seed, quick, careful)
		}
	}
}

// playAtRandom returns all that a table sends and reports.
func playAtRandom(seed uint64, out Filter) (log []string) {
	r := rand.New(rand.NewPCG(seed, 1))
	host := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }
	note := func(what any) { log = append(log, fmt.Sprint(what)) }
	configure := func() Config {
		c := Config{Out: out, MaxSources: 20 + r.IntN(200), WarnPercent: 50, NoMSDPToBGP: r.IntN(4) == 0, NoBGPToMSDP: r.IntN(4) == 0}
		for n := 1; n <= 3; n++ {
			c.Peers = append(c.Peers, Peer{Address: host(n), LocalAddress: host(9), MeshGroup: []string{"", "a"}[r.IntN(2)], RewriteRP: r.IntN(4) == 0})
		}
		c.RPs = []RP{{Address: host(7), Groups: []netip.Prefix{netip.MustParsePrefix("239.0.0.0/31")}}}
		return c
	}
	paths := []*mvpnsa.Path{{Peer: host(20)}}
	for _, rp := range []int{1, 9, 30} {
		community, _ := rpec.RPAddress(host(rp))
		paths = append(paths, &mvpnsa.Path{Peer: host(20), Communities: []rpec.Community{community}})
	}

	now := time.Unix(0, 0)
	table := New(now, configure(), Hooks{Event: func(e Event) { note(e) }, NearlyFull: func(a Allowance) { note(a) }})
	for range 80 {
		var entries []msdp.Entry
		for range 3 {
			entries = append(entries, msdp.Entry{Source: host(100 + r.IntN(50)), Group: netip.AddrFrom4([4]byte{239, 0, 0, byte(r.IntN(4))})})
		}
		peer, which := host(1+r.IntN(3)), r.IntN(len(paths)+1)
		switch r.IntN(8) {
		case 0:
			table.Reconfigure(configure())
		case 1, 2:
			table.SetPeerUp(peer, r.IntN(4) > 0)
		case 3, 4, 5:
			table.ReceiveSA(now, peer, &msdp.SourceActive{RP: peer, Entries: entries})
		default:
			for _, e := range entries {
				table.SetRoutes(now, mvpnsa.RD{}, e, paths[which:min(which+1, len(paths))])
			}
		}

		now = now.Add(time.Duration(r.IntN(9)) * time.Second)
		table.Advance(now)
		note(table.NextRoutes(now, nil))
		for n := 1; n <= 3; n++ {
			note(table.NextSAs(nil, host(n)))
		}
	}
	note(table.Stats())
	return log
}
