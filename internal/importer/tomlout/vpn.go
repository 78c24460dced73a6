package tomlout

import (
	"regexp"
	"slices"

	"sagw/internal/importer/router"
)

var deviceName = regexp.MustCompile(`^[\w.-]{1,15}$`)

func (w *writer) vpn(r *router.Router, vrf *router.VRF, sharesAddress bool) {
	w.table("[[vpn]]")
	if vrf.Name == router.Global {
		w.line("name = %s", quoted(globalName(r)))
		w.flag("global_table", true)
	} else {
		w.line("name = %s", quoted(vrf.Name))
		w.description(vrf.Description)
		required(w, "rd", vrf.RD, quoted, "the input gives the VRF no RD")
		w.targets(vrf)
		w.device(vrf, r.VRFsAreDevices, sharesAddress)
	}

	if vrf.SSM.Problem != nil || len(vrf.SSM.Value) > 0 {
		optional(w, "ssm_groups", vrf.SSM, prefixList)
	}
	optional(w, "max_sources", vrf.MaxSources, number)
	optional(w, "warn_percent", vrf.WarnPercent, number)
	w.notes(vrf.Notes...)
	if vrf.Originated != nil {
		w.line("# The filter of the router's own sources is %s under [filters].", w.filters.reference(vrf.Originated))
	}

	w.rps(vrf.RPs, r.RPChoice)
	w.rpDiscovery(vrf.RPDiscovery)
	for _, limit := range vrf.Limits {
		w.table("[[vpn.limit]]")
		w.line("source = %s", prefixList(limit.Sources))
		if limit.PerSource {
			w.line(`per = "source"`)
		}
		w.line("max_sources = %d", limit.MaxSources)
	}
	w.msdp(vrf)
}

// globalName avoids the name of a VRF.
func globalName(r *router.Router) string {
	name := "global"
	for slices.ContainsFunc(r.VRFs, func(v *router.VRF) bool { return v.Name == name }) {
		name += "_"
	}
	return name
}

func (w *writer) device(vrf *router.VRF, isDevice, sharesAddress bool) {
	const reason = "another VPN has the same local address, so this one needs a Linux VRF device"
	switch {
	case isDevice:
		w.line("vrf = %s", quoted(vrf.Name))
	case sharesAddress && deviceName.MatchString(vrf.Name):
		w.line("# Create this device on the gateway: %s.", reason)
		w.line("vrf = %s", quoted(vrf.Name))
	case sharesAddress:
		w.fillIn("vrf", router.Note{Reason: reason})
	}
}

func (w *writer) targets(vrf *router.VRF) {
	imports, exports := targetSetting(vrf.ImportTargets), targetSetting(vrf.ExportTargets)

	bothAbsent := imports.IsAbsent() && exports.IsAbsent()
	alike := imports.IsKnown && slices.Equal(imports.Value, exports.Value)
	if bothAbsent || alike {
		required(w, "route_targets", imports, stringList, "the input gives the VRF no route target")
		return
	}
	optional(w, "import_targets", imports, stringList)
	optional(w, "export_targets", exports, stringList)
}

func targetSetting(t router.Targets) router.Setting[[]string] {
	if t.Problem != nil || len(t.Values) == 0 {
		return router.Setting[[]string]{Problem: t.Problem}
	}
	return router.Known(slices.Compact(slices.Sorted(slices.Values(t.Values))))
}

func (w *writer) msdp(vrf *router.VRF) {
	shared := vrf.Peers[0].LocalAddress
	hasOwnAddress := func(p *router.Peer) bool { return !p.LocalAddress.IsKnown || p.LocalAddress.Value != shared.Value }
	ownAddresses := slices.ContainsFunc(vrf.Peers, hasOwnAddress)

	w.table("[vpn.msdp]")
	if !ownAddresses {
		optional(w, "local_address", shared, address)
	}
	optional(w, "originator_id", vrf.OriginatorID, address)
	w.timers(vrf.Timers)

	for _, p := range vrf.Peers {
		w.table("[[vpn.msdp.peer]]")
		w.session(&p.Session)
		if ownAddresses {
			required(w, "local_address", p.LocalAddress, address, "the input names no source address, and the peer is on none of the router's subnets")
		}
		w.peerPolicy(p)
		w.timers(p.Timers)
		w.notes(p.Notes...)
	}
}

func (w *writer) peerPolicy(p *router.Peer) {
	optional(w, "asn", p.ASN, number)
	if problem := p.MeshGroup.Problem; problem != nil {
		// As plain text the placeholder would pass for a name.
		w.comment(FillIn, problem.Reason, problem.Line)
		w.line("mesh_group = [%s]", Placeholder)
	} else {
		optional(w, "mesh_group", p.MeshGroup, quoted)
	}
	w.flag("default_peer", p.IsDefault)
	optional(w, "rpf_for", p.RPFFor, prefixList)
	optional(w, "max_sources", p.MaxSources, number)
	w.filter("filter_in", p.In)
	w.filter("filter_out", p.Out)
}

func (w *writer) timers(t router.Timers) {
	optional(w, "keepalive_interval", t.KeepAlive, seconds)
	optional(w, "hold_time", t.Hold, seconds)
	optional(w, "connect_retry", t.ConnectRetry, seconds)
	optional(w, "sa_hold_time", t.SAHold, seconds)
}
