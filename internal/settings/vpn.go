package settings

import (
	"net/netip"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/config"
	"sagw/internal/host/sockets"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/pmsi"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// A VPN holds the settings of one VPN's parts.
type VPN struct {
	Name        string
	Description string
	Instance    sockets.Instance
	Import      rib.Import
	Export      Export
	Sources     meshgroup.Config
	MSDP        MSDP
	PIM         *PIM
	Upstream    upstream.Config
	Joins       tib.Config
	Forwarding  *tunnel.Config
	Selective   pmsi.Config
}

// Export says what goes into the routes that a VPN originates.
type Export struct {
	RD          mvpnsa.RD
	Communities []rpec.Community // the export targets and the Site of Origin
	RouteImport rpec.Community
	Prefixes    wire.Families // in which the local prefixes are announced
	Membership  bool          // announce an Intra-AS I-PMSI A-D route
}

func (b *builder) vpn(c *config.VPN) *VPN {
	v := &VPN{
		Name:        c.Name,
		Description: c.Description,
		Instance:    sockets.Instance{Namespace: c.Namespace, VRF: c.VRF},
		Import:      b.importPolicy(c),
		Export:      b.exportPolicy(c),
		Sources:     b.sources(c),
		PIM:         b.pim(c),
		Forwarding:  b.tunnel(c),
	}
	v.MSDP, v.Sources.Peers = b.msdp(&c.MSDP)
	v.Upstream = b.upstream(c, v.Import.Targets)
	v.Joins = b.joins(c, v.Sources.Groups)
	v.Selective = b.selective(c, v)
	return v
}

func (b *builder) importPolicy(c *config.VPN) rib.Import {
	policy := rib.Import{Targets: c.Imports(), Global: c.GlobalTable}
	if c.TakesJoins() {
		policy.JoinTarget = rpec.AddressTarget(b.bgp.NextHop, c.RouteImportID)
	}
	if takesLeaves(c) {
		policy.LeafTarget = rpec.AddressTarget(b.bgp.NextHop, 0)
		policy.LeafRD = c.RD
	}
	return policy
}

func (b *builder) exportPolicy(c *config.VPN) Export {
	export := Export{
		RD:          c.RD,
		Communities: c.Exports(),
		Prefixes:    familiesOf(c.AnnouncedIn(netip.IPv4Unspecified())), // each stands for its IPv6 counterpart, too
		Membership:  c.AnnounceMembership,
	}
	if c.SiteOfOrigin != (rpec.Community{}) {
		export.Communities = append(export.Communities, c.SiteOfOrigin)
	}
	if c.TakesJoins() {
		export.RouteImport = rpec.RouteImport(b.bgp.NextHop, c.RouteImportID)
	}
	return export
}
