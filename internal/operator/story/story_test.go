package story

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

var (
	ip            = netip.MustParseAddr
	source, group = ip("10.1.0.10"), ip("239.1.1.1")
	blue          = []string{"target:65000:1"}
)

func delivery(protocol, peer string, why drop.Reason) []api.Delivery {
	return []api.Delivery{{Protocol: protocol, Peer: ip(peer), Sent: why == drop.None, Reason: api.ReasonOf(why)}}
}

// A scene is three gateways between which all is well, until a test changes something.
type scene struct{ origin, reflector, here api.Explanation }

func newScene() *scene {
	base := api.Explanation{VPN: "blue", Source: source, Group: group, Active: true, ImportTargets: blue, ExportTargets: blue}
	s := &scene{origin: base, here: base}
	s.origin.NextHop = ip("192.0.2.1")
	s.origin.Origins = []api.Origin{{Origin: api.MSDP}}
	s.origin.Deliveries = delivery(api.BGP, "192.0.2.9", drop.None)
	s.origin.Joins = []api.Join{{Source: source, State: "joined", RemoteJoins: 1}}
	s.reflector.Reflected = delivery(api.BGP, "192.0.2.2", drop.None)
	s.here.Origins = []api.Origin{{Origin: api.BGP}}
	s.here.Deliveries = delivery(api.MSDP, "10.2.0.1", drop.None)
	s.here.Joins = []api.Join{{Source: source, State: "joined", PE: s.origin.NextHop}}
	return s
}

func forget(e *api.Explanation) { e.Active, e.Origins, e.Deliveries, e.Joins = false, nil, nil, nil }

var endings = []struct {
	name      string
	change    func(*scene)
	stoppedAt string
	want      string
}{
	{"all is well", func(*scene) {}, "", "^It reaches this gateway and is announced to 10.2.0.1 and is joined"},
	{"rejected at its site", func(s *scene) {
		forget(&s.here)
		forget(&s.origin)
		s.origin.History = []api.Record{{Origin: api.MSDP, Peer: ip("10.1.0.1"), Reason: api.ReasonOf(drop.RPFFailure), Detail: "a detail"}}
	}, "origin", "rejects it from 10.1.0.1: .*RPF peer.*a detail.*rpf_for"},
	{"expired", func(s *scene) {
		forget(&s.here)
		forget(&s.origin)
		s.origin.History = []api.Record{{Origin: api.MSDP, Peer: ip("10.1.0.1")}}
	}, "origin", "expired.*10.1.0.1 still announces"},
	{"filtered", func(s *scene) {
		forget(&s.here)
		s.origin.Deliveries = delivery(api.BGP, "192.0.2.9", drop.FilterToBGP)
	}, "origin", "no BGP peer.*filter_to_bgp"},
	{"wrong target", func(s *scene) {
		forget(&s.here)
		s.here.ImportTargets = []string{"target:65000:2"}
	}, "origin", "exports target:65000:1, while VPN blue here imports target:65000:2.*route_targets"},
	{"not reflected", func(s *scene) {
		forget(&s.here)
		s.reflector.Reflected = delivery(api.BGP, "192.0.2.2", drop.FamilyNotAgreed)
	}, "reflector", "address family.*Activate"},
	{"our session is down", func(s *scene) {
		forget(&s.here)
		s.here.PeersDown = []api.Peer{{Protocol: api.BGP, Address: ip("192.0.2.9")}}
	}, Here, "192.0.2.9 is down.*show peers"},
	{"lost on a router", func(s *scene) { forget(&s.here); s.reflector.Reflected = nil }, "", "stops after origin, which sends its route to 192.0.2.9"},
	{"over our limit", func(s *scene) { forget(&s.here); s.here.Reason = api.ReasonOf(drop.VPNLimit) }, Here, "max_sources"},
	{"not announced here", func(s *scene) {
		s.here.Joins, s.here.Deliveries = nil, delivery(api.MSDP, "10.2.0.1", drop.FilterOut)
	}, Here, "does not announce it to 10.2.0.1.*filter_out"},
	{"cannot join", func(s *scene) {
		s.here.Joins[0].State, s.here.Joins[0].Reason = "waiting", api.ReasonOf(drop.NoUpstream)
	}, Here, "cannot join it: no route"},
	{"served here, and refused to other sites", func(s *scene) { s.here.Joins[0].Reason = api.ReasonOf(drop.Boundary) }, "", "^It reaches"},
	{"the boundary there refuses our join", func(s *scene) { s.origin.Joins[0].Reason = api.ReasonOf(drop.Boundary) }, "origin", "vpn.boundary"},
	{"join is lost", func(s *scene) { s.origin.Joins = nil }, "", "the join does not get to origin"},
	{"join is not imported", func(s *scene) { s.origin.Joins, s.origin.JoinsNotImported = nil, []api.Route{{}} }, "origin", "route_import_id"},
	{"join waits there", func(s *scene) { s.origin.Joins[0].Reason = api.ReasonOf(drop.NoPIMNeighbor) }, "origin", "not a PIM neighbour"},
	{"source-specific", func(s *scene) { s.here.SSM, s.here.Active, s.origin.Active = true, false, false }, "", "^It reaches"},
	{"nobody has heard", func(s *scene) { forget(&s.here); forget(&s.origin); s.reflector.Reflected = nil }, "", "No gateway that answered has heard"},
}

func TestStoryEndsWhereTheSourceStopped(t *testing.T) {
	for _, tt := range endings {
		s := newScene()
		tt.change(s)
		others := []api.Step{{Gateway: "reflector", Explanation: s.reflector}, {Gateway: "origin", Explanation: s.origin}}
		told := Tell(api.Step{Gateway: Here, RouterID: ip("192.0.2.2"), Explanation: s.here}, others)

		text := told.Conclusion + ". " + told.Fix
		if told.StoppedAt != tt.stoppedAt || !regexp.MustCompile(tt.want).MatchString(text) || told.Arrives != strings.HasPrefix(text, "It reaches") {
			t.Errorf("%s: stopped at %q: %s", tt.name, told.StoppedAt, text)
		}
	}
}

// A fakeGateway answers as a gateway whose VPNs have heard what is listed.
type fakeGateway struct {
	vpns  []api.VPN
	heard []api.Explanation
	err   error
}

func (g fakeGateway) Open(_ context.Context, _, route string, query url.Values) (io.ReadCloser, error) {
	body, err := json.Marshal(api.Status{})
	switch {
	case route == "vpns":
		body, err = json.Marshal(g.vpns)
	case route == "explain" && query.Get("vpn") == "" && len(g.heard) > 0:
		body, err = json.Marshal(g.heard)
	case route == "explain":
		asked, _ := netip.ParseAddr(query.Get("source"))
		body, err = json.Marshal([]api.Explanation{{VPN: query.Get("vpn"), Source: asked, Group: group}})
	}
	return io.NopCloser(strings.NewReader(string(body))), errors.Join(err, g.err)
}

func TestVPNsAreMatchedByTargetWhateverTheirNames(t *testing.T) {
	vpn := func(name, target string) api.VPN {
		return api.VPN{Name: name, ImportTargets: []string{target}, ExportTargets: []string{target}}
	}
	heard := newScene().origin
	heard.VPN = "CUST-1"
	here := fakeGateway{vpns: []api.VPN{vpn("red", "target:65000:2"), vpn("blue", blue[0])}}
	others := []Gateway{
		{"dead", fakeGateway{err: errors.New("connection refused")}},
		{"origin", fakeGateway{vpns: []api.VPN{vpn("CUST-2", "target:65000:2"), vpn("CUST-1", blue[0])}, heard: []api.Explanation{heard}}},
	}

	stories, _, err := Gather(t.Context(), Question{Group: group}, here, others)
	if err != nil || len(stories) != 1 || stories[0].Source != source {
		t.Fatalf("%v: %+v", err, stories)
	}
	var steps []string
	for _, step := range stories[0].Steps {
		steps = append(steps, step.Gateway+"/"+step.Explanation.VPN+step.Error)
	}
	got := strings.Join(steps, ", ")
	if got != "origin/CUST-1, dead/connection refused, this gateway/blue" {
		t.Error(got)
	}
}
