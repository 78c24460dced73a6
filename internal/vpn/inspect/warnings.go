package inspect

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/bgp/rib"
	"sagw/internal/bgp/wire"
	"sagw/internal/drop"
	"sagw/internal/vpn/advert"
	"sagw/internal/vpn/pmsi"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// maxListedPeers bounds the warnings of one kind, where many peers are alike.
const maxListedPeers = 4

// A Core is what a VPN asks of BGP in order to describe itself, as bgp.Speaker answers it.
type Core interface {
	HasPeers() bool
	Reach(families wire.Families, attrs *wire.Attrs) rib.Reach
	TargetsAskedBy(peer netip.Addr) (targets []rpec.Community, listed bool)
	HasSharedTreeJoin(rd mvpnsa.RD) bool
}

// Warnings are what is wrong around a VPN, although all of its own parts may be in place.
type Warnings struct {
	RPTSPT    bool     // another PE runs the VPN in rpt-spt mode
	Sentences []string // each with a cause and a fix
}

// Warnings asks BGP whether the VPN's routes get anywhere, and what the other PEs do. A session that is down is no
// warning: it concerns every VPN alike.
func (v *View) Warnings(core Core) (w Warnings) {
	rd, found := v.sharedTreeRD(core)
	if found {
		w.RPTSPT = true
		w.Sentences = append(w.Sentences, fmt.Sprintf("rpt-spt: BGP holds a Shared Tree Join with RD %v, so a PE runs this VPN in "+
			"rpt-spt mode, where our Source Active routes can make it prune a source off the shared tree; put the PEs into "+
			"spt-only mode, or set vpn.convert.msdp_to_bgp = false", rd))
	}
	if !v.vpn.Config.Sources.ObserveOnly {
		w.Sentences = slices.Concat(w.Sentences, v.sourceWarnings(core), v.prefixWarnings(core), v.kernelWarnings(), v.probeWarnings(), v.electionWarnings())
	}
	return w
}

// kernelWarnings name what a plane that works cannot do.
func (v *View) kernelWarnings() (warnings []string) {
	lacks := v.vpn.FIB.Kernel.Shortcomings
	if lacks.NoIPv6 != nil {
		warnings = append(warnings, fmt.Sprintf("IPv6 is not forwarded: %v; mend that, or set vpn.forwarding.ipv6 = false", lacks.NoIPv6))
	}
	if lacks.Filtered != nil {
		warnings = append(warnings, fmt.Sprintf("the kernel drops the packets of sources that it has no route to, and Asserts fail: %v; set that sysctl to 0", lacks.Filtered))
	}
	if refused := v.vpn.FIB.Refusals(); refused > 0 {
		warnings = append(warnings, fmt.Sprintf("the kernel refuses the entries of %d flows, which are retried; sagw show rejected has the cause", refused))
	}
	const noRegisters = " are neither sent nor delivered, so a source's first ones are lost: "
	switch {
	case lacks.NoRegisters != nil:
		warnings = append(warnings, fmt.Sprint("the packets in Registers", noRegisters, lacks.NoRegisters))
	case lacks.NoIPv6Registers != nil && lacks.NoIPv6 == nil:
		warnings = append(warnings, fmt.Sprint("the packets in IPv6 Registers", noRegisters, lacks.NoIPv6Registers))
	}
	return warnings
}

// probeWarnings name the PEs that the tunnel does not lead to or from. A gateway that cannot forward has a problem of its own.
func (v *View) probeWarnings() (warnings []string) {
	c := v.vpn.Config.Forwarding
	if c == nil || v.vpn.Health.CannotForward {
		return nil
	}
	var unrouted []netip.Addr
	for _, m := range v.Members() {
		end, _ := c.MemberOf(m.Attrs) // Members has the error
		if c.Kind.Replicates() && end.Address.IsValid() && !v.vpn.Upstream.HasRouteTo(end.Address) {
			unrouted = append(unrouted, end.Address)
		}
	}
	if len(unrouted) > 0 {
		warnings = append(warnings, fmt.Sprintf("this host has no route to the tunnel's end %s, which gets no packets from here; see the core's routing", someOf(unrouted)))
	}
	if down := v.vpn.Tunnels.Down(); len(down) > 0 {
		remedy := "that the core builds its tree"
		if c.Kind.Replicates() {
			remedy = "that all have the same vpn.forwarding.port"
		}
		warnings = append(warnings, fmt.Sprintf("no probes come through the tunnel from %s, so no flow is joined there while another PE has it; "+
			"see that the gateway there runs and has a route here, that the firewalls let the tunnel through, and %s", someOf(down), remedy))
	}
	return warnings
}

func someOf(pes []netip.Addr) string {
	var names []string
	for _, pe := range pes[:min(len(pes), maxListedPeers)] {
		names = append(names, pe.String())
	}
	if len(pes) > maxListedPeers {
		names = append(names, fmt.Sprint("and ", len(pes)-maxListedPeers, " more"))
	}
	return strings.Join(names, ", ")
}

// electionWarnings name the LANs whose hosts no router serves, since the others leave that to us.
func (v *View) electionWarnings() (warnings []string) {
	for _, seat := range v.Seats() {
		if seat.StrandsHosts {
			warnings = append(warnings, fmt.Sprintf("the routers on %s take this gateway for the %s DR, and it does not serve hosts there; "+
				"give one of them a DR priority above 0", seat.Interface, seat.FamilyName()))
		}
	}
	return warnings
}

// sharedTreeRD looks for the sign of rpt-spt mode (RFC 6514 section 13.2). A join bears the RD of the PE that it goes to.
func (v *View) sharedTreeRD(core Core) (mvpnsa.RD, bool) {
	if core.HasSharedTreeJoin(v.vpn.Config.Export.RD) {
		return v.vpn.Config.Export.RD, true
	}
	members := v.vpn.Members.Of(wire.MVPN4)
	i := slices.IndexFunc(members, func(m pmsi.Member) bool { return core.HasSharedTreeJoin(m.RD) })
	if i < 0 {
		return mvpnsa.RD{}, false
	}
	return members[i].RD, true
}

func (v *View) sourceWarnings(core Core) []string {
	reach := core.Reach(wire.MVPNFamilies, advert.Common(v.vpn.Config).Attrs())
	if !reach.IsRefusedByAll() {
		return nil
	}
	i := slices.IndexFunc(reach.Refusals, func(r rib.Refusal) bool { return r.Reason == drop.NotRequested })
	if i < 0 {
		return []string{"no BGP peer that is up has the MCAST-VPN family, so no source or join leaves this site; " +
			"activate the family at both ends of a session"}
	}
	if v.takesAFeed() {
		return nil
	}
	return []string{fmt.Sprintf("no BGP peer asks for the targets that this VPN exports (%s)%s; make vpn.route_targets the same at every site",
		TargetList(v.ExportTargets()), askedBy(core, reach.Refusals[i].Peer))}
}

// takesAFeed is true for a VPN that gets routes by importing more than its own targets. It need have no other site.
func (v *View) takesAFeed() bool {
	imports, exports := v.vpn.Config.Import.Targets, v.ExportTargets()
	importsItsOwn := !slices.ContainsFunc(exports, func(target rpec.Community) bool { return !slices.Contains(imports, target) })
	return importsItsOwn && len(imports) > len(exports) && v.vpn.Upstream.HasPrefixesFromPeers()
}

func askedBy(core Core, peer netip.Addr) string {
	targets, listed := core.TargetsAskedBy(peer)
	if !listed {
		return ""
	}
	return fmt.Sprintf(", and %v asks for %s", peer, TargetList(targets))
}

// ExportTargets returns the route targets on the VPN's routes.
func (v *View) ExportTargets() []rpec.Community {
	return slices.DeleteFunc(slices.Clone(v.vpn.Config.Export.Communities), func(c rpec.Community) bool { return !c.IsTarget() })
}

// TargetList returns route targets as they stand in a sentence.
func TargetList(targets []rpec.Community) string {
	if len(targets) == 0 {
		return "none"
	}
	texts := make([]string, len(targets))
	for i, target := range targets {
		texts[i] = target.String()
	}
	return strings.Join(texts, " ")
}

// prefixWarnings name the peers that get none of the prefixes of announce = true.
func (v *View) prefixWarnings(core Core) (warnings []string) {
	for _, isOfFamily := range []func(netip.Addr) bool{netip.Addr.Is4, netip.Addr.Is6} {
		families := v.prefixFamilies(isOfFamily)
		if families == 0 {
			continue
		}
		reach := core.Reach(families, advert.Common(v.vpn.Config).Attrs())
		isIntended := func(r rib.Refusal) bool { return r.Reason == drop.NotRequested || r.ByOurChoice && reach.Takers > 0 }
		refusals := slices.DeleteFunc(reach.Refusals, isIntended)

		for _, refusal := range refusals[:min(len(refusals), maxListedPeers)] {
			warnings = append(warnings, prefixWarning(refusal, families))
		}
		if len(refusals) > maxListedPeers {
			warnings = append(warnings, fmt.Sprint(len(refusals)-maxListedPeers, " more BGP peers get none of this site's prefixes"))
		}
	}
	return warnings
}

// prefixFamilies returns the BGP families in which the local prefixes of one IP version are announced.
func (v *View) prefixFamilies(isOfFamily func(netip.Addr) bool) (families wire.Families) {
	if v.vpn.Config.Export.Prefixes == 0 {
		return 0
	}
	for _, local := range v.vpn.Config.Upstream.Local {
		if !isOfFamily(local.Prefix.Addr()) {
			continue
		}
		for f := range v.vpn.Config.Export.Prefixes.All() {
			families = families.With(f.For(local.Prefix.Addr()))
		}
		break
	}
	return families
}

func prefixWarning(refusal rib.Refusal, families wire.Families) string {
	effect := fmt.Sprintf("BGP peer %v gets none of this site's prefixes, so sites behind it cannot join our sources", refusal.Peer)
	if refusal.Reason == drop.NextHopNotAgreed {
		return effect + ": it lacks Extended Next Hop, which an IPv4 prefix with an IPv6 next hop needs; " +
			"turn that on at the peer, or use an IPv4 bgp.next_hop"
	}

	var names []string
	hasUnicast := false
	for f := range families.All() {
		names = append(names, fmt.Sprintf("%v (SAFI %d)", f, f.SAFI()))
		hasUnicast = hasUnicast || !f.ForMulticastOnly()
	}
	fix := "activate that family at the peer"
	if refusal.ByOurChoice {
		fix = "add that family to bgp.peer.families"
	}
	if !hasUnicast {
		fix += `, or set vpn.upstream.announce_as = "unicast" if this host also routes the site's unicast traffic`
	}
	return fmt.Sprintf("%s: the session lacks %s; %s", effect, strings.Join(names, " and "), fix)
}
