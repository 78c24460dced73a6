package story

import (
	"net/netip"
	"testing"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

func asbrWith(name string, asn uint32, route api.Route) api.Step {
	return api.Step{Gateway: name, ASN: asn, Explanation: api.Explanation{Border: []api.Route{route}}}
}

func TestStoryFindsTheBorderThatKeepsASource(t *testing.T) {
	passed := func(path string, deliveries ...api.Delivery) api.Route {
		return api.Route{Type: "source_active", ASPath: path, Passage: &api.Passage{Deliveries: deliveries}}
	}
	sent := func(asn uint32) api.Delivery { return api.Delivery{Protocol: api.BGP, PeerASN: asn, Sent: true} }
	barred := api.Delivery{Protocol: api.BGP, PeerASN: 3, Reason: api.ReasonOf(drop.TargetNotAllowed)}

	story := Tell(api.Step{Gateway: Here, ASN: 3}, []api.Step{
		asbrWith("exit", 2, passed("1", sent(4), barred)), asbrWith("first", 1, passed("", sent(2))), asbrWith("entry", 2, passed("1", sent(2))),
	})
	order := story.Steps[0].Gateway + " " + story.Steps[1].Gateway + " " + story.Steps[2].Gateway
	if order != "first entry exit" || story.StoppedAt != "exit" || story.Fix != drop.TargetNotAllowed.Fix() {
		t.Errorf("order %q, stopped at %q: %s", order, story.StoppedAt, story.Conclusion)
	}
}

func TestStoryFindsTheBorderThatKeepsOurJoin(t *testing.T) {
	join := api.Join{Source: netip.MustParseAddr("10.1.0.10"), State: "joined", RD: "1:1", SourceAS: 7}
	here := api.Step{Gateway: Here, Explanation: api.Explanation{SSM: true, Joins: []api.Join{join}}}
	kept := func(sourceAS uint32) api.Route {
		return api.Route{Type: "source_tree_join", RD: "1:1", SourceAS: sourceAS, Passage: &api.Passage{Reason: api.ReasonOf(drop.NoRouteToRoot)}}
	}
	story := Tell(here, []api.Step{asbrWith("keeps another's", 2, kept(8)), asbrWith("keeps ours", 2, kept(7))})
	if story.StoppedAt != "keeps ours" || story.Arrives {
		t.Errorf("stopped at %q: %s", story.StoppedAt, story.Conclusion)
	}
}
