package gateway

import (
	"cmp"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/host"
	"sagw/internal/host/monitor"
	"sagw/internal/host/sockets"
	"sagw/internal/nudge"
	"sagw/internal/settings"
)

// routeRecheck is for the routes that no watch sees: policy rules, and the tables that no VPN uses.
const routeRecheck = 2 * time.Second

// An ingressGuard keeps the ACL of BGP and BFD in line with the config, the interfaces and the routes to the peers.
type ingressGuard struct {
	acl    *sockets.ACL // nil if the system has none
	host   Host
	log    *slog.Logger
	worker nudge.Worker

	mu             sync.Mutex
	watch          HostWatch // nil until the first config
	recheck        *time.Timer
	customerLinks  []string
	localAddresses map[netip.Addr]netip.Addr // by peer
	problem        string                    // the last that was logged
}

// configure returns once the ACL is in force. Its calls and close must not overlap.
func (g *ingressGuard) configure(vpns []*settings.VPN, peers []bgp.PeerConfig) {
	if g.acl == nil {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.watch == nil {
		g.watch = g.host.Watch(monitor.OwnLinks, g.worker.Wake)
		g.recheck = time.AfterFunc(routeRecheck, g.worker.Wake)
		g.worker.Start(g.followHost)
	}

	g.customerLinks = customerLinks(vpns)
	g.localAddresses = map[netip.Addr]netip.Addr{}
	for _, p := range peers {
		g.localAddresses[p.Address] = p.LocalAddress
	}
	g.reconcile()
}

// customerLinks names the interfaces that bring customers' packets into our own namespace outside any VRF.
func customerLinks(vpns []*settings.VPN) (names []string) {
	for _, v := range vpns {
		if v.Instance != (sockets.Instance{}) || v.PIM == nil {
			continue
		}
		names = append(names, v.PIM.Interfaces...)
		if v.Forwarding != nil {
			names = append(names, v.Forwarding.DeviceName(), "pimreg", "pim6reg")
		}
	}
	return names
}

func (g *ingressGuard) followHost() {
	g.mu.Lock()
	began := time.Now()
	g.reconcile()
	g.mu.Unlock()

	// A flood of routes or links must not keep a processor busy here.
	time.Sleep(min(4*time.Since(began), time.Second))
}

func (g *ingressGuard) reconcile() {
	interfaces, err := g.survey()
	if err == nil { // otherwise the last list is the best that we have
		g.acl.Set(interfaces)
	}
	if err != nil || len(interfaces) > 0 {
		g.recheck.Reset(routeRecheck)
	}
	g.report(cmp.Or(err, g.acl.Problem()))
}

// survey returns all interfaces, or none if none is a customer's.
func (g *ingressGuard) survey() ([]sockets.Ingress, error) {
	snapshot := g.watch.Snapshot()
	if snapshot.Err != nil {
		return nil, snapshot.Err
	}
	interfaces := classifyLinks(snapshot, g.customerLinks)
	if !slices.ContainsFunc(interfaces, func(i sockets.Ingress) bool { return i.FacesCustomer }) {
		return nil, nil
	}

	egress, err := monitor.Egress(g.localAddresses)
	if err != nil {
		return nil, err
	}
	peers := peersByInterface(snapshot, egress)
	for n := range interfaces {
		interfaces[n].Peers = peers[interfaces[n].Index]
	}
	return interfaces, nil
}

func classifyLinks(snapshot *host.Snapshot, customerLinks []string) (interfaces []sockets.Ingress) {
	isListed := map[string]bool{}
	for _, name := range customerLinks {
		isListed[name] = true
	}
	for name, link := range snapshot.Links {
		interfaces = append(interfaces, sockets.Ingress{
			Index:         link.Index,
			FacesCustomer: isListed[name] || snapshot.VRFOf(link.Index) != 0,
			HasAddress:    slices.ContainsFunc(link.Addrs, netip.Addr.IsGlobalUnicast),
		})
	}
	slices.SortFunc(interfaces, func(a, b sockets.Ingress) int { return cmp.Compare(a.Index, b.Index) })
	return interfaces
}

// peersByInterface lists a peer in a VRF under the VRF, which is the device that a socket sees.
func peersByInterface(snapshot *host.Snapshot, egress map[netip.Addr][]int) map[int][]netip.Addr {
	peers := map[int][]netip.Addr{}
	for _, peer := range slices.SortedFunc(maps.Keys(egress), netip.Addr.Compare) {
		devices := map[int]bool{}
		for _, index := range egress[peer] {
			devices[cmp.Or(snapshot.VRFOf(index), index)] = true
		}
		for index := range devices {
			peers[index] = append(peers[index], peer)
		}
	}
	return peers
}

func (g *ingressGuard) report(err error) {
	if err == nil || err.Error() == g.problem {
		return
	}
	g.problem = err.Error()
	g.log.Warn("the filter that keeps customers from BGP and BFD is not exact", "error", err)
}

func (g *ingressGuard) close() {
	g.worker.Stop()
	if g.watch != nil {
		g.recheck.Stop()
		g.watch.Close()
	}
}
