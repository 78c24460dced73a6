package junos

import (
	"net/netip"
	"slices"

	"sagw/internal/importer/policy"
	"sagw/internal/importer/router"
)

// The statements that are carried over at each level. Any other is noted.
var (
	atEveryLevel = []string{"local-address", "import", "export", "disable", "authentication-key", "hold-time", "keep-alive", "sa-hold-time"}
	atTop        = slices.Concat(atEveryLevel, []string{"peer", "group", "source", "active-source-limit"})
	atGroup      = slices.Concat(atEveryLevel, []string{"peer", "mode", "description"})
	atPeer       = slices.Concat(atEveryLevel, []string{"default-peer", "description", "active-source-limit"})
)

func (r *reader) readMSDP(vrf *router.VRF, msdp *node) {
	vrf.MSDPLines = msdp.lines()
	noteOthers(&vrf.Notes, msdp, atTop)

	limit := msdp.child("active-source-limit")
	vrf.MaxSources = number[uint32](limit.child("maximum"))
	vrf.WarnPercent = number[uint32](limit.child("log-warning"))
	noteOthers(&vrf.Notes, limit, []string{"maximum", "log-warning"})
	readSourceLimits(vrf, msdp.child("source"))

	for _, peer := range msdp.child("peer").children() {
		r.readPeer(vrf, peer, nil, msdp)
	}
	for _, group := range msdp.child("group").children() {
		noteOthers(&vrf.Notes, group, atGroup)
		for _, peer := range group.child("peer").children() {
			r.readPeer(vrf, peer, group, msdp)
		}
	}
}

func (r *reader) readPeer(vrf *router.VRF, own, group, msdp *node) {
	addr, isIPv4 := policy.ParseIPv4(own.word)
	if !isIPv4 {
		note(&vrf.Notes, own, "the peer has no IPv4 address")
		return
	}
	if vrf.Peer(addr) != nil {
		note(&vrf.Notes, own, "the peer is listed twice")
		return
	}

	peer := vrf.AddPeer(addr)
	l := levels{own, group, msdp}
	l.session(&peer.Session)
	peer.Shutdown = l.child("disable") != nil
	peer.IsDefault = own.child("default-peer") != nil
	if group.child("mode").value().text() == "mesh-group" {
		peer.JoinMeshGroup(group.line(), group.word)
	}
	peer.Timers = router.Timers{
		KeepAlive: number[router.Seconds](l.child("keep-alive")),
		Hold:      number[router.Seconds](l.child("hold-time")),
		SAHold:    number[router.Seconds](l.child("sa-hold-time")),
	}

	limit := own.child("active-source-limit")
	peer.MaxSources = number[uint32](limit.child("maximum"))
	noteOthers(&peer.Notes, limit, []string{"maximum"})
	noteOthers(&peer.Notes, own, atPeer)

	peer.In = r.filter(l.child("import"), addr)
	peer.Out = r.filter(l.child("export"), netip.Addr{})
}

// readSourceLimits gives each source only the limit of its longest match, since in sagw every limit applies.
func readSourceLimits(vrf *router.VRF, sources *node) {
	var order []netip.Prefix
	maximums := map[netip.Prefix]uint32{}

	for _, source := range sources.children() {
		prefix, isPrefix := parsePrefix(source.word)
		limit := source.child("active-source-limit")
		maximum := number[uint32](limit.child("maximum"))
		if isPrefix {
			order = append(order, prefix)
		}
		if !isPrefix || !maximum.IsKnown {
			note(&vrf.Notes, source, "a limit needs an IPv4 prefix and a maximum")
			continue
		}
		maximums[prefix] = maximum.Value
		noteOthers(&vrf.Notes, source, []string{"active-source-limit"})
		noteOthers(&vrf.Notes, limit, []string{"maximum"})
	}

	matches := policy.LongestMatches(order)
	for _, prefix := range order {
		maximum, isLimited := maximums[prefix]
		if isLimited && !matches[prefix].IsEmpty() {
			vrf.Limits = append(vrf.Limits, router.Limit{Sources: matches[prefix].Prefixes(), PerSource: true, MaxSources: maximum})
		}
	}
}
