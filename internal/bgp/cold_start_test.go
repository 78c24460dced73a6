package bgp

import (
	"testing"
	"time"

	"sagw/internal/bgp/wire"
)

//rfc:4724 [4.1] The Forwarding State bit is clear for prefixes if the kernel has kept nothing
func TestColdStartClaimsNoForwardingForPrefixes(t *testing.T) {
	for name, isCold := range map[string]bool{"cold": true, "warm": false} {
		runInNetwork(t, name, func(t *testing.T, n *network) {
			s := n.start(1, nil, passiveAt(9))
			if isCold {
				s.StartCold()
			}
			expectPrefixes := func(when string, want bool) {
				t.Helper()
				p := dialScripted(t, s)
				o := p.theirOpen(t)
				_ = p.Close()
				settle(time.Second)
				keepsSources := o.Preserved.Has(wire.MVPN4) && o.Preserved.Has(wire.MVPN6)
				if o.Preserved.Has(wire.VPN4) != want || o.Preserved.Has(wire.VPN6) != want || !keepsSources || o.Retained != o.Families {
					t.Errorf("%s it sent %+v", when, o)
				}
			}
			expectPrefixes("at first", !isCold)
			expectPrefixes("after an attempt that failed", !isCold)

			_ = establish(t, s, restartableOpen()).Close()
			settle(time.Second)
			expectPrefixes("after a session", true)
		})
	}
}

func (p *scriptedPeer) theirOpen(t *testing.T) *wire.Open {
	t.Helper()
	o, err := wire.ParseOpen(p.drain()[0])
	if err != nil {
		t.Fatal(err)
	}
	return o
}
