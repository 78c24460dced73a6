package bgp

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"sagw/internal/drop"
	"sagw/internal/slab"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// An anchor names the announcement that a request follows: the I-PMSI route of a join's PE, or the S-PMSI route in a
// Leaf route's key.
type anchor struct {
	family Family
	route  string // its canonical bytes
}

// A request is a join or a Leaf route that asks us to pass it on.
type request struct {
	kind   mvpnsa.RouteType
	root   netip.Addr // the PE that it is for; invalid if it does not say
	anchor anchor
}

// requestOf reports false for a path that is no request, or is meant for another ASBR or for a VPN here.
func (r *rib) requestOf(k *key, set *attrSet) (q request, isOurs bool) {
	route := r.bytes(k)
	if set.Local || !isRequest(mvpnsa.RouteType(route[0])) {
		return q, false
	}
	var n mvpnsa.NLRI
	err := n.UnmarshalBinary(route)
	if err != nil {
		return q, false
	}

	q = r.border.read(&n, set.Communities)
	q.anchor.family = k.family
	// A neighbour that follows section 3.2 of the IPv6 infrastructure draft alone names the PE, and no ASBR.
	namesASBR := func(c rpec.Community) bool {
		addr, number := targetAddress(c)
		return addr.IsValid() && number == 0 && addr != q.root
	}
	isImplied := set.source.isForeign() && !slices.ContainsFunc(set.Communities, namesASBR)
	isAddressed := set.Has(r.border.target) || isImplied
	return q, isAddressed && q.root != r.border.nextHop
}

func (b *borderStage) read(n *mvpnsa.NLRI, communities []rpec.Community) request {
	q := request{kind: n.Type}
	if n.Type == mvpnsa.Leaf {
		answered := Subject(n)
		if answered.Type == mvpnsa.SPMSI {
			q.root, q.anchor.route = answered.Originator, n.RouteKey
		}
		return q
	}

	q.root = b.rootOfJoin(n, communities)
	if q.root.IsValid() {
		member := mvpnsa.NLRI{Type: mvpnsa.IntraASIPMSI, RD: n.RD, Originator: q.root}
		route, _ := member.AppendBinary(nil) // it has all its fields
		q.anchor.route = string(route)
	}
	return q
}

// rootOfJoin returns the PE that a join is for. An IPv4 one is in the Source AS field (RFC 6514 section 11.2). An IPv6
// one does not fit there, and is in the community whose number is not zero (section 3.2 of the IPv6 infrastructure draft).
func (b *borderStage) rootOfJoin(n *mvpnsa.NLRI, communities []rpec.Community) (root netip.Addr) {
	inField := netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n.SourceAS)))
	isGlobal := n.RD == mvpnsa.RD{}
	for _, c := range communities {
		addr, number, isImport := c.RouteImport()
		if !isImport {
			addr, number = targetAddress(c)
		}
		isGlobalPE := isGlobal && addr.Is6() && c != b.target // the global table's number is zero, RFC 7716 section 2.2
		switch {
		case addr.Is6() && number != 0:
			return addr
		case addr == inField, isGlobalPE && !root.IsValid():
			root = addr
		}
	}
	return root
}

// targetAddress splits a route target that is made of an address. For any other community the address is invalid.
func targetAddress(c rpec.Community) (addr netip.Addr, number uint16) {
	if !c.IsTarget() {
		return addr, 0
	}
	var buffer [rpec.WideSize]byte
	b := c.Append(buffer[:0])
	addr, _ = netip.AddrFromSlice(b[2 : len(b)-2])
	number = binary.BigEndian.Uint16(b[len(b)-2:])
	if rpec.AddressTarget(addr, number) != c {
		return netip.Addr{}, 0
	}
	return addr, number
}

func (r *rib) judgeRequest(k *key, set *attrSet) (crossing, drop.Reason) {
	q, isOurs := r.requestOf(k, set)
	if !isOurs {
		return crossing{}, drop.None
	}
	towards := r.announcement(q.anchor)
	if towards == nil {
		return crossing{}, drop.NoRouteToRoot
	}

	// A request's targets name a PE and no VPN. So a neighbour may send one if it may get the announcement.
	from := set.source
	leadsBack := towards.source == from || !towards.source.isForeign() && !from.isForeign()
	switch {
	case leadsBack:
		return crossing{}, drop.NoRouteToRoot
	case !from.allowed.admits(towards.source.allowed.only(towards.Communities)):
		return crossing{}, drop.TargetNotAllowed
	case from.isForeign() && towards.isConfined():
		return crossing{}, drop.NoRouteToRoot
	}
	return crossing{kind: q.kind, set: set, root: q.root, towards: towards}, drop.None
}

// announcement returns the path of an anchor that the border has chosen, if there is one.
func (r *rib) announcement(a anchor) *attrSet {
	if a.route == "" {
		return nil
	}
	id := r.find(&wireRoute{family: a.family, bytes: []byte(a.route)}, false)
	if id == 0 {
		return nil
	}
	return r.crossingOf(id).set
}

// A lead is all that requests depend on in an announcement. A change to the rest, such as its tunnel, leaves them alone.
type lead struct {
	from     *source
	nextHop  netip.Addr
	targets  TargetList
	confined bool
}

func leadOf(set *attrSet) lead {
	if set == nil {
		return lead{}
	}
	return lead{set.source, set.NextHop, NewTargetList(set.Communities), set.isConfined()}
}

// countRequest keeps the index of requests as a path comes or goes.
func (r *rib) countRequest(id, attrs slab.ID, change int) {
	if attrs == 0 {
		return
	}
	q, isOurs := r.requestOf(&r.dests.At(id).Key, r.attrSets.At(attrs))
	if !isOurs {
		return
	}

	entries := r.border.requests[q.anchor]
	if entries == nil {
		entries = map[slab.ID]int{}
		r.border.requests[q.anchor] = entries
	}
	entries[id] += change
	if entries[id] == 0 {
		delete(entries, id)
	}
	if len(entries) == 0 {
		delete(r.border.requests, q.anchor)
	}
}

// markRequests tells the sessions of the requests that follow an announcement.
func (r *rib) markRequests(k *key) {
	for id := range r.border.requests[anchor{k.family, string(r.bytes(k))}] {
		r.markSessions(id, k.family)
	}
}
