package web

import (
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// A fakeGateway has only what a survey asks for.
type fakeGateway struct {
	status  api.Status
	vpns    []api.VPN
	peers   []api.Peer
	surveys int
}

func (g *fakeGateway) Status() api.Status {
	g.surveys++
	return g.status
}

func (g *fakeGateway) VPNs(api.Filter) iter.Seq[api.VPN]   { return slices.Values(g.vpns) }
func (g *fakeGateway) Peers(api.Filter) iter.Seq[api.Peer] { return slices.Values(g.peers) }

// newGateway has one MSDP peer in each VPN. Those of the last VPNs are down.
func newGateway(vpns, down int) *fakeGateway {
	g := &fakeGateway{status: api.Status{Ready: true}}
	for n := range vpns {
		name := fmt.Sprintf("Customer-%04d", n)
		g.vpns = append(g.vpns, api.VPN{Name: name, RD: fmt.Sprint("65000:", n), ImportTargets: []string{fmt.Sprint("target:7:", n)}, Sources: 2})
		peer := api.Peer{Protocol: api.MSDP, VPN: name, Address: netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}), State: api.Established}
		if n >= vpns-down {
			peer.State, peer.Problem = "connecting", fmt.Sprintf("no answer from %v", peer.Address)
		}
		g.peers = append(g.peers, peer)
	}
	return g
}

func request(h http.Handler, query string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/page/overview?"+query, nil))
	return answer
}

func fetch(t *testing.T, h http.Handler, query string) (o overview) {
	t.Helper()
	answer := request(h, query)
	if err := json.Unmarshal(answer.Body.Bytes(), &o); err != nil {
		t.Fatalf("%v in %s", err, answer.Body)
	}
	return o
}

func TestOverviewOfALargeGatewayIsShort(t *testing.T) {
	h := Handler(newGateway(2000, 1802), http.NotFoundHandler())
	o := fetch(t, h, "")
	want := totals{VPNs: 2000, VPNsInTrouble: 1802, MSDP: peerCount{Up: 198, Down: 1802}, Sources: 4000}
	if o.Totals != want {
		t.Errorf("totals %+v, want %+v", o.Totals, want)
	}
	if len(o.Causes) != 1 || o.Causes[0].Count != 1802 {
		t.Fatalf("%d causes, want one for 1802 peers", len(o.Causes))
	}
	if selected := fetch(t, h, "cause="+o.Causes[0].ID).Matching; selected != 1802 {
		t.Errorf("the cause selects %d VPNs", selected)
	}
	if size := request(h, "").Body.Len(); size > 4096 {
		t.Errorf("the overview has %d bytes", size)
	}
}

func TestListOfVPNs(t *testing.T) {
	g := newGateway(40, 3)
	g.vpns[5].Description = "Zürich"
	g.vpns[6].Drops = map[string]uint64{drop.SSMGroup.String(): 1}
	g.vpns[7].Warnings = []string{"look"}
	h := Handler(g, http.NotFoundHandler())
	for _, c := range []struct {
		query, first    string
		matching, shown int
	}{
		{"", "Customer-0037", 40, 15},
		{"offset=3", "Customer-0007", 40, 15},
		{"offset=999", "Customer-0027", 40, 10},
		{"trouble=1", "Customer-0037", 4, 4},
		{"trouble=1&search=0007", "Customer-0007", 1, 1},
		{"cause=msdp_down", "Customer-0037", 3, 3},
		{"cause=dropped-ssm_group", "Customer-0006", 1, 1},
		{"search=CUSTOMER-001", "Customer-0010", 10, 10},
		{"search=z%C3%9Crich", "Customer-0005", 1, 1},
		{"search=65000:22", "Customer-0022", 1, 1},
		{"search=target:7:23", "Customer-0023", 1, 1},
		{"search=10.0.0.24", "Customer-0024", 1, 1},
		{"search=nothing&offset=15", "", 0, 0},
	} {
		o := fetch(t, h, c.query)
		first := ""
		if len(o.VPNs) > 0 {
			first = o.VPNs[0].Name
		}
		if first != c.first || o.Matching != c.matching || len(o.VPNs) != c.shown {
			t.Errorf("got %d of %d from %q, want %+v", len(o.VPNs), o.Matching, first, c)
		}
	}
}

func TestBadOffsetIsRefused(t *testing.T) {
	answer := request(Handler(newGateway(1, 0), http.NotFoundHandler()), "offset=-1")
	if answer.Code != http.StatusBadRequest || !strings.Contains(answer.Body.String(), "offset") {
		t.Errorf("%d %s", answer.Code, answer.Body)
	}
}

func TestReadersShareASurvey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGateway(1, 0)
		h := Handler(g, http.NotFoundHandler())
		fetch(t, h, "")
		fetch(t, h, "search=x")
		g.peers[0].State = "listen"
		time.Sleep(surveyLifetime)
		down := fetch(t, h, "").Totals.MSDP.Down
		if g.surveys != 2 || down != 1 {
			t.Errorf("%d surveys and %d peers down, want 2 and 1", g.surveys, down)
		}
	})
}

func BenchmarkSurvey(b *testing.B) {
	g := newGateway(2000, 1802)
	for b.Loop() {
		takeSurvey(g)
	}
}
