package story

import (
	"net/netip"
	"slices"

	"sagw/internal/operator/api"
)

// A VPN may have another name at each gateway. What makes two of them one is a route target, but since a wrong target is
// a common mistake, an equal name counts too.

func shareATarget(exported, imported []string) bool {
	return slices.ContainsFunc(exported, func(target string) bool { return slices.Contains(imported, target) })
}

// feeds reports whether a VPN imports the routes of another. The global table needs no targets.
func feeds(from, to *api.VPN) bool {
	return shareATarget(from.ExportTargets, to.ImportTargets) || from.GlobalTable && to.GlobalTable
}

func belongTogether(theirs, ours *api.VPN) bool {
	return feeds(theirs, ours) || theirs.Name == ours.Name
}

// vpn returns the gateway's VPN of that name, or an empty one.
func (w *witness) vpn(name string) *api.VPN {
	i := slices.IndexFunc(w.vpns, func(v api.VPN) bool { return v.Name == name })
	if i < 0 {
		return &api.VPN{}
	}
	return &w.vpns[i]
}

// knowing returns the gateway's VPNs that have heard of a source, those with the source at their site first.
func (w *witness) knowing(source netip.Addr) []*api.VPN {
	var atSite, elsewhere []*api.VPN
	for i := range w.heard {
		e := &w.heard[i]
		switch {
		case e.Source != source || e.VPN == "":
		case isSourceSite(e):
			atSite = append(atSite, w.vpn(e.VPN))
		default:
			elsewhere = append(elsewhere, w.vpn(e.VPN))
		}
	}
	return append(atSite, elsewhere...)
}

// concernedVPNs returns the VPNs of this gateway that have heard of the source or, if none has, those that should have.
func concernedVPNs(q Question, here *witness, others []*witness) []*api.VPN {
	if len(here.vpns) == 1 {
		return []*api.VPN{&here.vpns[0]}
	}
	vpns := here.knowing(q.Source)
	if len(vpns) > 0 {
		return vpns
	}

	var theirs []*api.VPN
	for _, w := range others {
		theirs = append(theirs, w.knowing(q.Source)...)
	}
	for i := range here.vpns {
		ours := &here.vpns[i]
		if slices.ContainsFunc(theirs, func(other *api.VPN) bool { return belongTogether(other, ours) }) {
			vpns = append(vpns, ours)
		}
	}
	if len(vpns) == 0 {
		return []*api.VPN{{}}
	}
	return vpns
}

// counterpart names the VPN of another gateway that matters to one of ours. It is empty if none can be told.
func (w *witness) counterpart(ours *api.VPN, source netip.Addr) string {
	knowing := w.knowing(source)
	candidates := slices.Clone(knowing)
	for i := range w.vpns {
		candidates = append(candidates, &w.vpns[i])
	}

	i := slices.IndexFunc(candidates, func(theirs *api.VPN) bool { return belongTogether(theirs, ours) })
	switch {
	case i >= 0:
		return candidates[i].Name
	case len(knowing) > 0:
		return knowing[0].Name
	}
	return ""
}
