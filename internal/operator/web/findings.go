package web

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"sagw/internal/drop"
	"sagw/internal/operator/api"
)

// A kind is a class of trouble. page/words.js has the wording of each.
type kind string

const (
	notReady     kind = "not_ready"
	bgpDown      kind = "bgp_down"
	bgpNoMVPN    kind = "bgp_no_mvpn"
	vpnDown      kind = "vpn_down"
	msdpDown     kind = "msdp_down"
	reloadFailed kind = "reload_failed"
	bfdDown      kind = "bfd_down"
	bgpWarning   kind = "bgp_warning"
	msdpWarning  kind = "msdp_warning"
	rptSPT       kind = "rpt_spt"
	vpnWarning   kind = "vpn_warning"
	joinsWaiting kind = "joins_waiting"
	joinsSilent  kind = "joins_silent"
	nearLimit    kind = "near_limit"
)

// The kinds, in the order in which the page lists them.
var (
	failures = []kind{notReady, bgpDown, bgpNoMVPN, vpnDown, msdpDown}
	kinds    = slices.Concat(failures, []kind{reloadFailed, bfdDown, bgpWarning, msdpWarning, rptSPT, vpnWarning, joinsWaiting, joinsSilent, nearLimit})
)

type severity int

const (
	healthy severity = iota
	warning
	failure
)

func (k kind) severity() severity {
	if slices.Contains(failures, k) {
		return failure
	}
	return warning
}

func (k kind) countsVPNs() bool {
	return k == vpnDown || k == rptSPT || k == vpnWarning || k == nearLimit
}

// A finding is one thing that is wrong with the gateway, a peer or a VPN.
type finding struct {
	kind  kind
	text  string
	peer  netip.Addr
	joins int // that have this reason
}

func gatewayFindings(s *api.Status) (found []finding) {
	if !s.Ready {
		found = append(found, finding{kind: notReady})
	}
	if s.ReloadFailed {
		text := "the gateway still runs the config from before; sagw check says what is wrong with the file"
		found = append(found, finding{kind: reloadFailed, text: text})
	}
	return found
}

func whyDown(p *api.Peer) string {
	return cmp.Or(p.Problem, p.LastError, "no session yet, and no error; the state is "+p.State)
}

func bgpFindings(p *api.Peer) (found []finding) {
	add := func(k kind, text string) { found = append(found, finding{kind: k, text: text, peer: p.Address}) }
	switch {
	case p.State == api.Shutdown:
		return nil
	case p.IsDown():
		add(bgpDown, whyDown(p))
		return found
	case p.NoMVPN:
		add(bgpNoMVPN, cmp.Or(p.Problem, "the session carries no sources or joins; turn on the MCAST-VPN family at both ends"))
	case p.BFD != nil && p.BFD.State != api.BFDUp:
		add(bfdDown, cmp.Or(p.Problem, p.BFD.Problem)) // the peer's problem includes that of its BFD
	case p.Problem != "":
		add(bgpWarning, p.Problem)
	}
	if isNearLimit(p.Entries, p.Limit) {
		add(bgpWarning, limitText("bgp.peer.max_routes", p.Entries, p.Limit))
	}
	return found
}

func msdpFindings(p *api.Peer) []finding {
	switch {
	case p.IsDown():
		return []finding{{kind: msdpDown, text: whyDown(p), peer: p.Address}}
	case p.State == api.Established && p.Problem != "":
		return []finding{{kind: msdpWarning, text: p.Problem, peer: p.Address}}
	}
	return nil
}

func vpnFindings(v *api.VPN) (found []finding) {
	for _, problem := range v.Problems {
		found = append(found, finding{kind: vpnDown, text: problem})
	}
	for _, text := range vpnWarnings(v) {
		if v.RPTSPT && strings.HasPrefix(text, "rpt-spt") {
			found = append(found, finding{kind: rptSPT, text: text})
		} else {
			found = append(found, finding{kind: vpnWarning, text: text})
		}
	}
	for _, name := range reasonsToWait(v) {
		found = append(found, finding{kind: joinsWaiting, text: reasonText(reasonNamed(name)), joins: v.JoinsWaiting[name]})
	}
	for _, name := range slices.Sorted(maps.Keys(v.JoinsSilent)) {
		if v.JoinsSilent[name] > 0 {
			found = append(found, finding{kind: joinsSilent, text: reasonText(reasonNamed(name)), joins: v.JoinsSilent[name]})
		}
	}
	for _, a := range nearlyFull(v) {
		found = append(found, finding{kind: nearLimit, text: limitText(a.ConfigKey, a.Sources, a.MaxSources), peer: a.For})
	}
	return found
}

// reasonsToWait leaves out the boundary, which refuses joins on purpose.
func reasonsToWait(v *api.VPN) []string {
	names := slices.Sorted(maps.Keys(v.JoinsWaiting))
	return slices.DeleteFunc(names, func(name string) bool { return name == drop.Boundary.String() })
}

// vpnWarnings adds to a VPN's own warnings what only its other fields say.
func vpnWarnings(v *api.VPN) []string {
	texts := slices.Clone(v.Warnings)
	isSaid := func(part string) bool {
		return slices.ContainsFunc(v.Warnings, func(text string) bool { return strings.Contains(text, part) })
	}
	if v.YieldsDR && v.Up {
		texts = append(texts, "the gateway leaves the role of DR to others, since it could not serve receivers")
	}
	for _, m := range v.Members {
		if m.Problem != "" && !isSaid(m.Problem) {
			texts = append(texts, fmt.Sprintf("nothing can be forwarded to PE %v: %s", m.PE, m.Problem))
		}
	}
	return texts
}

func nearlyFull(v *api.VPN) []api.Allowance {
	all := slices.Clone(v.NearlyFull)
	if isNearLimit(v.Routes, v.MaxRoutes) {
		all = append(all, api.Allowance{ConfigKey: "vpn.convert.max_routes", Sources: v.Routes, MaxSources: v.MaxRoutes})
	}
	if isNearLimit(v.Joins, v.MaxJoins) {
		all = append(all, api.Allowance{ConfigKey: "vpn.joins.max_joins", Sources: v.Joins, MaxSources: v.MaxJoins})
	}
	return all
}

// isNearLimit has the threshold of the alert SagwNearLimit.
func isNearLimit(used, limit int) bool { return limit > 0 && float64(used) > 0.9*float64(limit) }

func limitText(key string, used, limit int) string {
	return fmt.Sprintf("%d of %d are used (see %s)", used, limit, key)
}

func reasonText(r api.Reason) string {
	switch {
	case r.Fix != "":
		return r.Text + ". Fix: " + r.Fix
	case r.ConfigKey != "":
		return r.Text + " (see " + r.ConfigKey + ")"
	}
	return r.Text
}
