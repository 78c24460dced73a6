// Package metrics turns a gateway's state into Prometheus metrics at scrape time. Labels come from the config or from
// a fixed list, never from the wire.
package metrics

import (
	"iter"
	"net/http"
	"runtime"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"sagw/internal/operator/api"
	"sagw/internal/probe"
)

type metric struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

var all []*metric

func define(kind prometheus.ValueType, name, help string, labels ...string) *metric {
	m := &metric{prometheus.NewDesc("sagw_"+name, help, labels, nil), kind}
	all = append(all, m)
	return m
}

const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue

var (
	buildInfo     = define(gauge, "build_info", "Always 1; the labels name the build.", "version", "goversion")
	reloadOK      = define(gauge, "config_last_reload_successful", "Whether the last reload was applied.")
	reloads       = define(counter, "config_reloads_total", "Reloads, applied or refused.", "result")
	holdsEndOfRIB = define(gauge, "bgp_holds_end_of_rib", "Whether End-of-RIB is still held back after the start.")
	drops         = define(counter, "drops_total", "Things dropped, withheld or delayed; vpn is empty for the BGP speaker.", "vpn", "reason")

	vpnUp         = define(gauge, "vpn_up", "Whether all of the VPN's sockets and devices are in place.", "vpn")
	vpnRestarts   = define(counter, "vpn_restarts_total", "Restarts of the VPN after an internal error.", "vpn")
	vpnWarnings   = define(gauge, "vpn_warnings", "Warnings of the VPN, such as routes that no BGP peer takes.", "vpn")
	rptSPT        = define(gauge, "vpn_rpt_spt", "1 if a Shared Tree Join shows that a PE runs the VPN in rpt-spt mode.", "vpn")
	vpnInfo       = define(gauge, "vpn_info", "Always 1; the label holds the VPN's description.", "vpn", "description")
	sources       = define(gauge, "sources", "Active sources, each under its most preferred origin.", "vpn", "origin")
	sourcesLimit  = define(gauge, "sources_limit", "The VPN's max_sources.", "vpn")
	sourcesOnly   = define(gauge, "sources_only", "Sources known by one of MSDP and BGP but not the other.", "vpn", "origin")
	conversions   = define(counter, "conversions_total", "Sources turned into routes, and routes taken as SAs.", "vpn", "direction")
	routes        = define(gauge, "routes_originated", "Source Active routes that the VPN originates.", "vpn")
	routesLimit   = define(gauge, "routes_originated_limit", "The VPN's max_routes, if it has one.", "vpn")
	routesMarked  = define(gauge, "routes_marked", "Originated routes that bear a mark, since their source has moved here or is an echo.", "vpn")
	cannotForward = define(gauge, "vpn_cannot_forward", "1 if the VPN should forward and cannot.", "vpn")
	yieldsDR      = define(gauge, "vpn_yields_dr", "1 if the VPN leaves the role of DR to others, since it could not serve receivers.", "vpn")
	unreachable   = define(gauge, "prefixes_unreachable", "Local prefixes that are not announced, since no route leads there.", "vpn")
	nearlyFull    = define(gauge, "source_limits_nearly_full", "Source limits that are used to warn_percent or more.", "vpn")
	routesDelayed = define(gauge, "routes_delayed", "Routes that wait for max_routes or route_rate.", "vpn")

	pimNeighbors    = define(gauge, "pim_neighbors", "PIM neighbours.", "vpn")
	pimMessages     = define(counter, "pim_messages_total", "PIM messages.", "vpn", "direction", "type")
	joins           = define(gauge, "joins", "Flows with join state.", "vpn")
	joinsLimit      = define(gauge, "joins_limit", "The VPN's max_joins.", "vpn")
	joinsWaiting    = define(gauge, "joins_waiting", "Flows that cannot be joined.", "vpn", "reason")
	joinsSilent     = define(gauge, "joins_silent", "Flows that are joined, and of which nothing has arrived for 10 s.", "vpn", "reason")
	senders         = define(gauge, "senders", "Hosts that send on the LANs whose DR the gateway is, once for each group.", "vpn")
	sendersLimit    = define(gauge, "senders_limit", "The VPN's max_senders.", "vpn")
	saData          = define(counter, "msdp_data_packets_total", "Packets in SAs: received, sent to peers, or delivered to the site.", "vpn", "direction")
	selectiveRoutes = define(gauge, "selective_routes", "S-PMSI routes originated or received, and Leaf routes received.", "vpn", "type")
	joinRoutes      = define(gauge, "join_routes", "Source Tree Join routes that the VPN originates.", "vpn")
	prefixes        = define(gauge, "upstream_prefixes", "Prefixes imported for upstream selection.", "vpn")

	packets         = define(counter, "forwarded_packets_total", "Multicast packets that the kernel forwarded.", "vpn", "direction")
	bytes           = define(counter, "forwarded_bytes_total", "Multicast bytes that the kernel forwarded.", "vpn", "direction")
	probedTunnels   = define(gauge, "tunnel_probes", "Tunnels of other PEs whose probes are expected, by what those show.", "vpn", "state")
	unusableMembers = define(gauge, "tunnel_members_unusable", "Members whose tunnel cannot be forwarded to.", "vpn")
)

// A Gateway is what is measured, as report.Backend gives it.
type Gateway interface {
	Status() api.Status
	VPNs(api.Filter) iter.Seq[api.VPN]
	Peers(api.Filter) iter.Seq[api.Peer]
}

// Handler serves the gateway's metrics, with those of the process and the Go runtime.
func Handler(b Gateway) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{b}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ backend Gateway }

func (collector) Describe(ch chan<- *prometheus.Desc) {
	for _, m := range all {
		ch <- m.desc
	}
}

type sink chan<- prometheus.Metric

func put[T int | uint64 | float64](s sink, m *metric, value T, labels ...string) {
	s <- prometheus.MustNewConstMetric(m.desc, m.kind, float64(value), labels...)
}

// putEach adds a map's key as the last label.
func putEach[T int | uint64](s sink, m *metric, values map[string]T, labels ...string) {
	for key, value := range values {
		put(s, m, value, append(labels[:len(labels):len(labels)], key)...)
	}
}

func one(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	s, status := sink(ch), c.backend.Status()
	put(s, buildInfo, 1, status.Version, runtime.Version())
	put(s, reloadOK, one(!status.ReloadFailed))
	put(s, reloads, status.ReloadsApplied, "applied")
	put(s, reloads, status.ReloadsRefused, "refused")
	put(s, holdsEndOfRIB, one(status.HoldsEndOfRIB))
	putEach(s, drops, status.Drops, "")
	s.border(status.Border)
	neighbors := map[string]int{}
	for p := range c.backend.Peers(api.Filter{}) {
		switch p.Protocol {
		case api.PIM:
			neighbors[p.VPN]++
		case api.BGP:
			s.bgpPeer(&p)
		default:
			s.peer(&ofMSDPPeer, &p, p.VPN, p.Address.String())
		}
	}
	for v := range c.backend.VPNs(api.Filter{}) {
		s.vpn(&v, neighbors[v.Name])
		s.igmp(v.Name, v.IGMP)
		s.rps(&v)
	}
}

func (s sink) vpn(v *api.VPN, neighbors int) {
	put(s, vpnUp, one(v.Up), v.Name)
	put(s, vpnRestarts, v.Restarts, v.Name)
	put(s, vpnWarnings, len(v.Warnings), v.Name)
	put(s, rptSPT, one(v.RPTSPT), v.Name)
	put(s, cannotForward, one(v.CannotForward), v.Name)
	put(s, yieldsDR, one(v.YieldsDR), v.Name)
	put(s, unreachable, v.UnreachablePrefixes, v.Name)
	put(s, vpnInfo, 1, v.Name, v.Description)
	putEach(s, sources, v.SourcesByOrigin, v.Name)
	put(s, sourcesLimit, v.MaxSources, v.Name)
	put(s, sourcesOnly, v.OnlyMSDP, v.Name, api.MSDP)
	put(s, sourcesOnly, v.OnlyBGP, v.Name, api.BGP)
	put(s, conversions, v.ToBGP, v.Name, "to_bgp")
	put(s, conversions, v.ToMSDP, v.Name, "to_msdp")
	put(s, routes, v.Routes, v.Name)
	put(s, routesMarked, v.RoutesMarked, v.Name)
	put(s, nearlyFull, v.NearlyFullCount, v.Name)
	put(s, routesDelayed, v.RoutesDelayed, v.Name)
	if v.MaxRoutes > 0 {
		put(s, routesLimit, v.MaxRoutes, v.Name)
	}
	putEach(s, drops, v.Drops, v.Name)
	put(s, joins, v.Joins, v.Name)
	put(s, joinsLimit, v.MaxJoins, v.Name)
	put(s, joinRoutes, v.JoinRoutes, v.Name)
	putEach(s, joinsWaiting, v.JoinsWaiting, v.Name)
	put(s, prefixes, v.Prefixes, v.Name)
	if v.PIMReceived != nil {
		put(s, pimNeighbors, neighbors, v.Name)
		putEach(s, pimMessages, v.PIMReceived, v.Name, "received")
		putEach(s, pimMessages, v.PIMSent, v.Name, "sent")
	}
	s.forwarding(v)
}

func (s sink) forwarding(v *api.VPN) {
	for direction, counts := range v.Forwarded {
		put(s, packets, counts.Packets, v.Name, direction)
		put(s, bytes, counts.Bytes, v.Name, direction)
	}
	if t := v.Tunnel; t != nil {
		put(s, selectiveRoutes, t.SPMSIOriginated, v.Name, "spmsi_originated")
		put(s, selectiveRoutes, t.SPMSIReceived, v.Name, "spmsi_received")
		put(s, selectiveRoutes, t.LeavesReceived, v.Name, "leaf_received")
	}
	putEach(s, saData, v.SAData, v.Name)
	if v.Forwarded != nil {
		put(s, senders, v.Senders, v.Name)
		put(s, sendersLimit, v.MaxSenders, v.Name)
		putEach(s, joinsSilent, v.JoinsSilent, v.Name)
		unusable := 0
		probes := map[string]int{probe.Up.String(): 0, probe.Down.String(): 0}
		for _, m := range v.Members {
			unusable += one(m.Problem != "")
			if m.Probes != "" {
				probes[m.Probes]++
			}
		}
		putEach(s, probedTunnels, probes, v.Name)
		put(s, unusableMembers, unusable, v.Name)
	}
}
