// Package story asks several gateways about one source, and tells from their answers how far it got.
package story

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"sync"

	"sagw/internal/operator/api"
)

// MaxSources is the most sources of a group that get a story.
const MaxSources = 16

// Here is the name of the gateway that tells the story.
const Here = "this gateway"

// An Opener makes requests of one gateway, as api.Client and api.Port do.
type Opener interface {
	Open(ctx context.Context, method, route string, query url.Values) (io.ReadCloser, error)
}

// A Gateway is one that is asked.
type Gateway struct {
	Name string
	Opener
}

// A Question is what the operator has typed. The VPN and the source may be empty.
type Question struct {
	VPN           string // at this gateway
	Source, Group netip.Addr
}

// A witness is a gateway with its first answers.
type witness struct {
	Gateway
	status api.Status
	vpns   []api.VPN
	heard  []api.Explanation // of all its VPNs
	err    error
}

// Gather returns a story for each source, and for each of this gateway's VPNs that it may concern. Another gateway that
// does not answer is a step of the story, and no error.
func Gather(ctx context.Context, q Question, local Opener, others []Gateway) (stories []api.Story, untold int, err error) {
	here := &witness{Gateway: Gateway{Here, local}}
	here.ask(ctx, q)
	if here.err != nil {
		return nil, 0, here.err
	}

	var asking sync.WaitGroup
	witnesses := make([]*witness, len(others))
	for i, other := range others {
		witnesses[i] = &witness{Gateway: other}
		asking.Go(func() { witnesses[i].ask(ctx, Question{Source: q.Source, Group: q.Group}) })
	}
	asking.Wait()

	sources := sourcesOf(q, append(witnesses, here))
	for _, source := range sources[:min(len(sources), MaxSources)] {
		q.Source = source
		for _, vpn := range concernedVPNs(q, here, witnesses) {
			stories = append(stories, Tell(gatherSteps(ctx, q, vpn, here, witnesses)))
		}
	}
	return stories, max(0, len(sources)-MaxSources), nil
}

func (w *witness) ask(ctx context.Context, q Question) {
	w.status, w.err = get[api.Status](ctx, w, "status", nil)
	if w.err == nil {
		w.vpns, w.err = get[[]api.VPN](ctx, w, "vpns", url.Values{"vpn": {q.VPN}})
	}
	if w.err == nil {
		w.heard, w.err = get[[]api.Explanation](ctx, w, "explain", q.Query())
	}
}

// Query returns the parameters of the explain route.
func (q Question) Query() url.Values {
	query := url.Values{"vpn": {q.VPN}, "group": {q.Group.String()}}
	if q.Source.IsValid() {
		query.Set("source", q.Source.String())
	}
	return query
}

func get[T any](ctx context.Context, from Opener, route string, query url.Values) (document T, err error) {
	body, err := from.Open(ctx, http.MethodGet, route, query)
	if err != nil {
		return document, err
	}
	defer body.Close()

	err = json.NewDecoder(body).Decode(&document)
	if err != nil {
		return document, fmt.Errorf("its answer is not a gateway's: %w", err)
	}
	return document, nil
}

// sourcesOf returns the sources that any gateway knows of, or else the one that was asked for, which may be none.
func sourcesOf(q Question, witnesses []*witness) (sources []netip.Addr) {
	for _, w := range witnesses {
		for _, e := range w.heard {
			if e.Source.IsValid() && !q.Source.IsValid() {
				sources = append(sources, e.Source)
			}
		}
	}
	if len(sources) == 0 {
		return []netip.Addr{q.Source}
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return slices.Compact(sources)
}

func gatherSteps(ctx context.Context, q Question, vpn *api.VPN, here *witness, others []*witness) (local api.Step, steps []api.Step) {
	for _, w := range others {
		steps = append(steps, w.step(ctx, q, w.counterpart(vpn, q.Source)))
	}
	return here.step(ctx, q, vpn.Name), steps
}

// step asks again only for what the first answer lacks: a VPN that has never heard of the source.
func (w *witness) step(ctx context.Context, q Question, vpn string) api.Step {
	step := api.Step{Gateway: w.Name, RouterID: w.status.RouterID, ASN: w.status.ASN}
	answers, err := w.heard, w.err
	isWanted := func(e api.Explanation) bool { return e.Source == q.Source && (e.VPN == vpn || vpn == "") }
	if err == nil && !slices.ContainsFunc(answers, isWanted) {
		q.VPN = vpn
		answers, err = get[[]api.Explanation](ctx, w, "explain", q.Query())
	}

	step.Explanation.Source, step.Explanation.Group = q.Source, q.Group
	i := slices.IndexFunc(answers, isWanted)
	switch {
	case err != nil:
		step.Error = err.Error()
	case i < 0:
		step.Error = "its answer does not concern this source"
	default:
		step.Explanation = answers[i]
		step.Explanation.Hints = nil // they say to ask other gateways, which is what a story does
	}
	return step
}
