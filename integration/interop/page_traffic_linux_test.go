package interop

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"sagw/integration/lab"
	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// answerJoins stands in for a gateway that forwards, which needs another kernel than the browser's.
func (b *browser) answerJoins(t *testing.T, joins ...api.Join) {
	rows, err := json.Marshal(joins)
	lab.Check(t, err)
	const script = `{ const real = fetch; window.fetch = (url, o) => String(url).includes("api/joins") ? Promise.resolve(Response.json(%s)) : real(url, o); }`
	b.do(chromedp.Evaluate(fmt.Sprintf(script, rows), nil))
}

func TestStatusPageShowsTraffic(t *testing.T) {
	host := newPageHost(t)
	g := lab.StartGateway(t, host, pageConfig+"[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n"+lab.JoinCamera)
	b := startBrowser(t, host)
	b.open(g)

	flowing := api.Join{
		VPN: "blue", Source: lab.Camera.Source, Group: lab.Camera.Group, State: "joined", Receivers: []string{"eth1"}, Forwarded: &api.Counts{Packets: 7},
		Traffic: &api.Traffic{PacketsPerSecond: 1234, BitsPerSecond: 12.5e6, LastPacket: time.Now()},
		Avoids:  &api.AvoidedPE{PE: lab.IP("192.0.2.7"), Why: "tunnel_down"},
	}
	starved := flowing
	starved.Source, starved.Avoids, starved.Reason = flowing.Source.Next(), nil, api.ReasonOf(drop.WrongInterface)
	starved.Traffic = &api.Traffic{WrongPackets: 20, WrongInterface: "eth2", LastWrongPacket: time.Now()}
	b.answerJoins(t, flowing, starved)

	b.see("#joins", `joined eth1 7 1.23k packets/s, 12.5Mbit/s .*\d:\d\d:\d\d.* avoids PE 192.0.2.7 \(tunnel down\)`)
	b.see("#joins", `joined, but nothing arrives eth1 7 0 packets/s, 0bit/s never .*Fix: .*20 packets came by the wrong interface eth2 until`)
	b.fitsEachWidth("traffic")
}
