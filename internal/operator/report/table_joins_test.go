package report

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/fib"
	"sagw/internal/mcast"
	"sagw/internal/operator/api"
	"sagw/internal/operator/render"
)

const streamingVPN = bareVPN + `
pim = { interfaces = ["site", "lan"] }
forwarding = { vni = 1 }
upstream.local = [{ prefix = "172.16.0.0/24", interface = "site" }]
joins.static = [{ source = "172.16.0.7", group = "232.1.1.1", interface = "lan" }]
`

var streamed = mcast.SG{Source: netip.MustParseAddr("172.16.0.7"), Group: netip.MustParseAddr("232.1.1.1")}

// A streamPlane counts 25 packets of 100 bytes a second, for half a minute. For another they come by a wrong interface.
type streamPlane struct {
	idlePlane
	began time.Time
}

func (streamPlane) SetFlow(mcast.SG, fib.Entry) error { return nil }

func (p streamPlane) FlowCounts(mcast.SG) (fib.FlowCounts, bool) {
	all := min(uint64(25*time.Since(p.began).Seconds()), 25*60)
	right := min(all, 25*30)
	return fib.FlowCounts{Counts: fib.Counts{Packets: right, Bytes: 100 * all}, WrongPackets: all - right}, true
}

func shown[T any](t *testing.T, table Table, rows []T) string {
	t.Helper()
	var out strings.Builder
	err := table.Rows.PrintJSON(&out, bytes.NewReader(must(json.Marshal(rows))))
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestTrafficIsShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := startOn(t, streamPlane{began: time.Now()}, streamingVPN)
		for _, step := range []struct{ joins, explain, vpns string }{
			{`joined +lan .* 625 +62500 +25 +20k +0s ago\n$`, `packets: 25 a second, 20kbit/s, the last one 0s ago\n`, `blue.* up `},
			{
				`joined wrong_interface .* 750 .* 20s ago\n +Wrong interface: 500 dropped`,
				`packets: 0 a second.* 20s ago - wrong interface: 500 dropped`, `1 joined without packets`,
			},
			{`joined no_packets .* 0 +0 +45s ago\n +no_packets: .*Fix: `, `joined for lan .*none of its packets has arrived`, `1 joined without packets`},
		} {
			time.Sleep(25 * time.Second)
			synctest.Wait()
			explanation := slices.Collect(b.Explain("blue", streamed.Source, streamed.Group))[0]
			for _, c := range [][2]string{
				{shown(t, joinsTable, slices.Collect(b.Joins(api.Filter{}))), step.joins},
				{render.Explanation(&explanation), step.explain},
				{shown(t, vpnsTable, slices.Collect(b.VPNs(api.Filter{}))), step.vpns},
			} {
				if !regexp.MustCompile(c[1]).MatchString(c[0]) {
					t.Errorf("want %q in\n%s", c[1], c[0])
				}
			}
		}
	})
}

func TestJoinOfAGatewayThatDoesNotForwardNamesOnlyThePEThatItAvoids(t *testing.T) {
	avoided := &api.AvoidedPE{PE: neighbor, Why: "no_route"}
	got := shown(t, joinsTable, []api.Join{{VPN: "blue", Source: streamed.Source, Group: streamed.Group, State: "joined", Avoids: avoided}})
	if !strings.Contains(got, "Avoids PE 192.0.2.2, since this host has no route to its next hop") || strings.Contains(got, "never") {
		t.Errorf("got\n%s", got)
	}
}

func TestWhatIsTakenOnTrustIsShown(t *testing.T) {
	joins := shown(t, joinsTable, []api.Join{{VPN: "blue", Source: streamed.Source, Group: streamed.Group, LeftToRival: []string{"lan"}}})
	if !strings.Contains(joins, "Not sent on lan, where another router") {
		t.Errorf("got\n%s", joins)
	}
	vpns := shown(t, vpnsTable, []api.VPN{{Name: "blue", Members: []api.Member{{PE: neighbor, Probes: "restarting"}}}})
	if !strings.Contains(vpns, "PE 192.0.2.2 is restarting") {
		t.Errorf("got\n%s", vpns)
	}
}
