package pmsi

import (
	"cmp"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/private"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/upstream"
	"sagw/mvpnsa"
)

// answerRoutesOf records that we have joined a flow along a hop, and answers that VRF's routes for it (RFC 6514 section 12.3).
func (t *Table) answerRoutesOf(sg mcast.SG, hop *upstream.Hop) {
	family := wire.MVPN4.For(sg.Group)
	member, isMember := t.around.Members.For(family, hop)

	var offers []*offer
	if isMember && t.mustAnswer(family, member) {
		offers = append(offers, t.inclusiveOffer(family, member))
	}
	// If the VRF uses one RD for both routes, an S-PMSI route that has only a target in common is another VRF's.
	need := upstream.ByTarget
	if isMember && member.RD == hop.RD {
		need = upstream.ByNumber
	}
	offers = append(offers, t.matches(sg, hop, need)...)

	for _, o := range offers {
		t.numberVRF(o, hop)
	}
	t.replaceOffers(t.answered, sg, offers)
}

// numberVRF finds the number that an offer's label follows from. Only a gateway states it in the route itself.
func (t *Table) numberVRF(o *offer, hop *upstream.Hop) {
	number, isStated := private.VRFNumber(o.attrs.Communities)
	switch {
	case isStated && number != o.vrf:
		o.vrf = number
		t.answer(o)
	case !isStated && o.flows == 0:
		o.vrf = hop.VRF
	}
}

// mustAnswer reports whether we join a VRF's inclusive tunnel by a Leaf route, since our own I-PMSI route will not do. A
// gateway outside our intranets may not import that. And our one label could not tell two VRFs of a PE apart.
func (t *Table) mustAnswer(family wire.Family, m Member) bool {
	c := t.config.Tunnel
	number, _ := private.VRFNumber(m.Attrs.Communities)
	isRival := func(other *wire.Attrs) bool {
		otherNumber, _ := private.VRFNumber(other.Communities)
		return otherNumber != number && tunnel.HasTunnel(other) && t.isInIntranet(other)
	}
	switch {
	case tunnel.AsksForLeaves(m.Attrs): // RFC 7988 section 4.1.1
		return true
	case !isGateway(m.Attrs) || !tunnel.HasTunnel(m.Attrs) || !c.Kind.Replicates() || c.Device != "":
		return false
	case !t.isInIntranet(m.Attrs):
		return true
	}
	return c.Kind.LabelNamesRoot() && (t.formerPEs.has(m.PE) || t.around.Members.HasAt(family, m.PE, isRival))
}

func (t *Table) isInIntranet(attrs *wire.Attrs) bool {
	return private.ShareIntranet(t.config.Marks, attrs.Communities)
}

func inclusiveRoute(family wire.Family, m Member) wire.NLRI {
	return wire.NLRI{Family: family, NLRI: mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: m.RD, Originator: m.PE}}
}

func (t *Table) inclusiveOffer(family wire.Family, m Member) *offer {
	route := inclusiveRoute(family, m)
	o := t.inclusive[route]
	if o == nil {
		o = &offer{route: route}
		t.inclusive[route] = o
	}
	if o.attrs != m.Attrs {
		o.attrs = m.Attrs
		t.answer(o)
	}
	return o
}

// feed says which packets of a flow to take, as of the last From. It is zero if we can use no tunnel that the flow is on.
func (t *Table) feed(sg mcast.SG, hop *upstream.Hop) (feed tunnel.Feed) {
	c := t.config.Tunnel
	selective, isSelective := t.Reception(sg)
	if selective.Problem != nil {
		return feed
	}

	member, isMember := t.around.Members.For(wire.MVPN4.For(sg.Group), hop)
	var root tunnel.Endpoint
	if isMember {
		root, _ = c.RootOf(member.Attrs, member.PE) // the VPN reports the error
	}
	if root.Address.IsValid() {
		feed.Inclusive = t.arrival(sg, mvpnsa.IntraASIPMSI, root)
	}
	if isSelective && selective.Endpoint.Address.IsValid() {
		from := selective.Endpoint
		if c.Kind.Replicates() { // only the I-PMSI route has the address that the PE sends from
			from.Address = cmp.Or(root.Address, from.Address)
		}
		feed.Selective = t.arrival(sg, mvpnsa.SPMSI, from)
	}
	if feed == (tunnel.Feed{}) {
		return feed
	}

	feed.IsLocal = hop.Attrs.Local
	switch {
	case !c.Kind.NamesSender():
		feed.Sender = senderOf(hop.PE, t.numberOf(sg, hop))
	case root.Address.IsValid() && isGateway(member.Attrs):
		feed.Sender = tunnel.SenderAt(root)
	}
	return feed
}

// senderOf names a VRF whose packets do not.
func senderOf(pe netip.Addr, number uint16) tunnel.Sender {
	return tunnel.SenderAt(tunnel.Endpoint{Address: pe, Label: uint32(number)})
}

// numberOf returns the number of a flow's upstream VRF, as the label that it is expected under has it.
func (t *Table) numberOf(sg mcast.SG, hop *upstream.Hop) uint16 {
	offers := t.answered[sg]
	if len(offers) == 0 || !t.config.Tunnel.Kind.Replicates() {
		return hop.VRF
	}
	return offers[len(offers)-1].vrf
}

// arrival returns how a flow's packets come on the tunnel of one type of route.
func (t *Table) arrival(sg mcast.SG, kind mvpnsa.RouteType, root tunnel.Endpoint) tunnel.Endpoint {
	if !t.config.Tunnel.Kind.Replicates() {
		return root
	}
	for _, o := range t.answered[sg] {
		if o.route.Type == kind && o.leaf != nil && tunnel.HasTunnel(o.attrs) {
			return tunnel.Endpoint{Address: root.Address, Label: t.labelFor(o)}
		}
	}
	return tunnel.Endpoint{Address: root.Address, Label: t.config.Tunnel.Label}
}

// isGateway reports whether an A-D route is from a VRF that follows the Leaf routes for its inclusive tunnel, if it has
// one, and names itself in its VXLAN packets.
func isGateway(attrs *wire.Attrs) bool {
	_, isMarked := private.VRFNumber(attrs.Communities)
	return isMarked
}
