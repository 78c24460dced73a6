package pmsi

import (
	"fmt"
	"net/netip"
	"slices"

	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/mcast"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// An offerKey is what a flow is matched by. An invalid source or group is a wildcard (RFC 6625).
type offerKey struct {
	family wire.Family
	pe     netip.Addr
	mcast.SG
}

// An offer is another VRF's S-PMSI A-D route, or an I-PMSI route that we answer.
type offer struct {
	route wire.NLRI
	attrs *wire.Attrs // nil once it is withdrawn
	flows int         // that we take from its tunnel, or are tracked for
	vrf   uint16      // the number of its VRF
	leaf  *wire.NLRI  // our answer, if there is one
}

// SetOffer replaces an imported S-PMSI A-D route. No attributes withdraws it.
func (t *Table) SetOffer(n *wire.NLRI, attrs *wire.Attrs) {
	key := offerKey{n.Family, n.Originator, mcast.SG{Source: n.Source, Group: n.Group}}
	i := slices.IndexFunc(t.offers[key], func(o *offer) bool { return o.route.RD == n.RD })
	switch {
	case i >= 0:
		t.replaceOffer(key, i, attrs)
	case attrs == nil:
		return
	case t.offerCount >= t.config.MaxRoutes || len(t.offers[key]) == maxPerFlow:
		t.lacksOffers = t.lacksOffers || t.offerCount >= t.config.MaxRoutes
		t.around.Journal.DropMessage(drop.SelectiveLimit, n.Originator, fmt.Errorf("S-PMSI route for %s", Flow(key.SG)))
		return
	default:
		t.offers[key] = append(t.offers[key], &offer{route: *n, attrs: attrs})
		t.offerCount++
	}

	if key.Source.IsValid() && key.Group.IsValid() {
		t.around.Trees.FlowChanged(key.SG)
	} else {
		t.around.Trees.PEChanged(key.pe)
	}
}

func (t *Table) replaceOffer(key offerKey, i int, attrs *wire.Attrs) {
	o := t.offers[key][i]
	o.attrs = attrs
	t.answer(o)
	if attrs != nil {
		return
	}
	t.offerCount--
	t.offers[key] = slices.Delete(t.offers[key], i, i+1)
	if len(t.offers[key]) == 0 {
		delete(t.offers, key)
	}
}

// Flow writes a source and a group, either of which may be a wildcard.
func Flow(sg mcast.SG) string {
	text := func(addr netip.Addr) string {
		if addr.IsValid() {
			return addr.String()
		}
		return "*"
	}
	return "(" + text(sg.Source) + ", " + text(sg.Group) + ")"
}

// matches returns the routes of its upstream VRF that concern a flow, the most specific first (RFC 6625 section 3.2.1).
// Only the last can have a tunnel. The others at most ask who the leaves are.
func (t *Table) matches(sg mcast.SG, hop *upstream.Hop, need upstream.Match) (found []*offer) {
	if t.offerCount == 0 {
		return nil
	}
	wider := mcast.SG{Group: sg.Group}
	if t.config.SSM.IsSSM(sg.Group) {
		wider = mcast.SG{Source: sg.Source}
	}
	for _, flows := range []mcast.SG{sg, wider, {}} {
		o := t.closest(t.offers[offerKey{wire.MVPN4.For(sg.Group), hop.PE, flows}], hop, need)
		if o == nil {
			continue
		}
		found = append(found, o)
		if tunnel.HasTunnel(o.attrs) {
			break
		}
	}
	return found
}

// closest returns the offer that matches a hop best, and of equal ones that with the lowest RD.
func (t *Table) closest(offers []*offer, hop *upstream.Hop, need upstream.Match) (closest *offer) {
	for _, o := range offers {
		match := t.around.Upstream.Match(hop, o.route.RD, o.attrs)
		winsTie := closest == nil || slices.Compare(o.route.RD[:], closest.route.RD[:]) < 0
		if match > need || match == need && winsTie {
			closest, need = o, match
		}
	}
	return closest
}

// A Reception says on which selective tunnel a flow comes.
type Reception struct {
	Route    mcast.SG // of the S-PMSI route, perhaps with wildcards
	Endpoint tunnel.Endpoint
	Problem  error // why the tunnel cannot be used
	Answered bool  // we announce a Leaf route
}

// replaceOffers changes which routes a flow answers, in one of the lists of those.
func (t *Table) replaceOffers(byFlow map[mcast.SG][]*offer, sg mcast.SG, offers []*offer) {
	old := byFlow[sg]
	if slices.Equal(old, offers) {
		return
	}
	byFlow[sg] = offers
	if len(offers) == 0 {
		delete(byFlow, sg)
	}
	for _, o := range offers {
		t.countFlow(o, +1)
	}
	for _, o := range old {
		t.countFlow(o, -1)
	}
}

func (t *Table) countFlow(o *offer, change int) {
	hadFlows := o.flows > 0
	o.flows += change
	comesOrGoes := hadFlows != (o.flows > 0)
	if comesOrGoes {
		t.answer(o)
	}
	if comesOrGoes && o.route.Type == mvpnsa.IntraASIPMSI {
		t.around.EndsChanged() // its probes come and go with our answer
	}
	if o.flows == 0 {
		delete(t.inclusive, o.route)
	}
}

// Reception returns the selective tunnel of a flow, as of the last From.
func (t *Table) Reception(sg mcast.SG) (r Reception, isSelective bool) {
	offers := t.answered[sg]
	if len(offers) == 0 {
		return r, false
	}
	o := offers[len(offers)-1]
	if o.route.Type != mvpnsa.SPMSI || o.attrs == nil || t.config.Tunnel == nil || !tunnel.HasTunnel(o.attrs) {
		return r, false
	}
	r = Reception{Route: mcast.SG{Source: o.route.Source, Group: o.route.Group}, Answered: o.leaf != nil}
	r.Endpoint, r.Problem = t.config.Tunnel.RootOf(o.attrs, o.route.Originator)
	return r, true
}

// answer brings our Leaf A-D route for an offer up to date.
func (t *Table) answer(o *offer) {
	old := o.leaf
	o.leaf = nil
	if t.owesLeaf(o) {
		key, _ := o.route.AppendBinary(nil) // it was decoded from these bytes
		o.leaf = &wire.NLRI{Family: o.route.Family, NLRI: mvpnsa.NLRI{Type: mvpnsa.Leaf, RouteKey: string(key), Originator: t.config.NextHop}}
		t.around.SetRoute(o.leaf, t.leafAttrs(o))
	}
	isOutdated := old != nil && (o.leaf == nil || *old != *o.leaf)
	if isOutdated {
		t.around.SetRoute(old, nil)
	}
}

// owesLeaf is false for a tunnel that we could not receive on, so that its root sends nothing in vain.
func (t *Table) owesLeaf(o *offer) bool {
	isNeeded := o.flows > 0 && o.attrs != nil && t.config.Tunnel != nil
	isAskedFor := isNeeded && (tunnel.AsksForLeaves(o.attrs) || o.route.Type == mvpnsa.IntraASIPMSI)
	if !isAskedFor {
		return false
	}
	_, err := t.config.Tunnel.RootOf(o.attrs, o.route.Originator)
	return err == nil
}

// leafAttrs follows RFC 6514 section 9.2.3.4.1. Behind an ASBR that is not the end of the tunnel, the route must name the
// root as well.
func (t *Table) leafAttrs(o *offer) *wire.Attrs {
	route := wire.Local{
		NextHop:     t.config.NextHop,
		Communities: slices.Compact([]rpec.Community{rpec.AddressTarget(o.attrs.NextHop, 0), rpec.AddressTarget(o.route.Originator, 0)}),
		NoExport:    !t.config.CrossesASes && !o.attrs.External,
	}
	switch {
	case o.attrs.Local: // no peer needs it
		route.Scope.OnlyPeer = o.attrs.NextHop
	case o.attrs.External:
		route.Scope.OnlyPeer = o.attrs.Peer
	}
	if o.attrs.PMSI.Type == mvpnsa.IngressReplication {
		t.config.Tunnel.Advertise(&route, tunnel.Endpoint{Address: t.config.Tunnel.Local, Label: t.labelFor(o)})
	}
	return route.Attrs()
}

// labelFor returns the label or VNI in our answer to an offer.
func (t *Table) labelFor(o *offer) uint32 {
	if t.config.Tunnel.Kind.LabelNamesRoot() {
		return t.config.LeafLabels.For(o.vrf, &o.route)
	}
	return t.config.Tunnel.Label
}
