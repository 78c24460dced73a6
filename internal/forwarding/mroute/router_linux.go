// Package mroute programs the kernel's multicast routing for one VPN: its interfaces, and an entry for each flow. To
// it, a tunnel of any kind is one interface.
package mroute

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"sagw/internal/fib"
	"sagw/internal/forwarding/holder"
	"sagw/internal/forwarding/kernel"
	"sagw/internal/host"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

// Config says where a Router works.
type Config struct {
	Kernel    kernel.Kernel
	Netlink   kernel.Netlink // in the VPN's namespace
	NewKeeper func(holder.Table) holder.Keeper
	Instance  sockets.Instance
	VRF       host.Link // zero outside any
	IPv4Only  bool
	// Upcall is called from goroutines of the router's own.
	Upcall func(fib.Upcall)
}

// A Router owns a VPN's tables of both families. The methods about flows and counts, and Send, may be called from any
// goroutine, and the others from one at a time.
type Router struct {
	config Config

	mu         sync.Mutex
	ipv4, ipv6 *table       // the second is nil unless it could be opened
	tunnel     vif          // an earlier process's, if any, until SetTunnel
	vifs       [maxVIFs]vif // the site's
	lacks      fib.Shortcomings
	hasAdopted bool
	unreported []mcast.SG    // for AdoptedFromSite
	retired    fib.Totals    // of VIFs that are gone
	sender     kernel.Socket // nil until Send needs it
}

// Open takes over the tables, with all that an earlier process left in them. SetTunnel and Start come next.
func Open(config Config) (r *Router, err error) {
	r = &Router{config: config}
	r.ipv4, err = takeTable(ipv4, &config)
	if err != nil {
		return nil, err
	}
	r.takeIPv6()
	err = r.adopt()
	if err != nil {
		r.Remove()
		return nil, fmt.Errorf("reading the multicast routing table: %w", err)
	}
	return r, nil
}

func (r *Router) tables() []*table {
	if r.ipv6 == nil {
		return []*table{r.ipv4}
	}
	return []*table{r.ipv4, r.ipv6}
}

func (r *Router) adopt() error {
	indexes, err := readVIFs(r.config.Netlink, r.config.VRF.Table)
	if err != nil {
		return err
	}
	r.tunnel.ifIndex = indexes[tunnelVIF]
	for number, ifIndex := range indexes {
		if number != tunnelVIF {
			r.vifs[number].ifIndex = ifIndex
		}
		isOrphan := r.ipv6 != nil && ifIndex == 0 && number != registerVIF
		if isOrphan {
			r.ipv6.socket.deleteVIF(number) // nothing says which interface it is
		}
	}

	for _, t := range r.tables() {
		err = errors.Join(err, t.adopt(&r.config, &indexes))
		r.unreported = slices.AppendSeq(r.unreported, maps.Keys(t.flows.adopted))
	}
	r.hasAdopted = len(r.unreported) > 0
	return err
}

// TunnelIndex returns that of the tunnel's interface. Before SetTunnel it is the one that was adopted, or zero.
func (r *Router) TunnelIndex() int { return r.tunnel.ifIndex }

// Start has the sockets kept for the next process, and begins the upcalls.
func (r *Router) Start() {
	for _, t := range r.tables() {
		t.start(r.report)
	}
}

func (r *Router) report(u fib.Upcall, vif int) {
	r.mu.Lock()
	u.Port = r.portOf(vif)
	if t := r.tableOf(u.SG); t != nil && u.Kind == fib.WrongPort && u.Port.Kind == fib.Site {
		_ = t.flows.giveWay(u.SG, vif) // a failure leaves it as it was, until RemoveStale
	}
	r.mu.Unlock()

	// An inclusive tunnel brings every flow of the VPN, wanted or not.
	isNews := u.Kind != fib.NoEntry || u.Port.Kind == fib.Site
	if isNews {
		r.config.Upcall(u)
	}
}

// Repair replaces a keeper that has gone, and gives the tunnel its IPv4 VIF again if it has lost that.
func (r *Router) Repair() error {
	for _, t := range r.tables() {
		t.keep()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.attachTunnel()
}

// Shortcomings returns what the router cannot do, as of the last SetInterfaces and RepairIPv6.
func (r *Router) Shortcomings() fib.Shortcomings {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lacks
}

// Remove empties the tables and gives them up.
func (r *Router) Remove() {
	for _, t := range r.tables() {
		t.keeper.Release() // first, so that no successor is ever given a socket that has lost its table
		t.socket.stopRouting()
		if r.config.VRF.Table == 0 {
			kernel.WarnIfLeftBehind(kernel.RemoveVRFRule(r.config.Netlink, t.socket.family.netlinkFamily))
		}
	}
	r.closeSockets()
}

// Leave is Remove for a restart: the tables stay for the next process.
func (r *Router) Leave() {
	for _, t := range r.tables() {
		t.keeper.Leave()
	}
	r.closeSockets()
}

func (r *Router) closeSockets() {
	for _, t := range r.tables() {
		_ = t.socket.Close()
		t.reader.Wait()
	}
	if r.sender != nil {
		_ = r.sender.Close()
	}
}

// RemoveAbandoned gives up the table of a gateway that has not come back. If that has a tunnel, removeTunnel is called first.
func RemoveAbandoned(k kernel.Kernel, a holder.Abandoned, removeTunnel func(conn kernel.Netlink, ifIndex int) error) error {
	defer a.Socket.Close()
	if a.Table.IsIPv6 {
		socket{a.Socket, ipv6}.stopRouting()
		return nil // the tunnel goes with the other table
	}
	defer socket{a.Socket, ipv4}.stopRouting()
	conn, err := k.DialNetlink(a.Table.Instance)
	if err != nil {
		return err
	}
	defer conn.Close()

	vifs, err := readVIFs(conn, a.Table.Number)
	if err != nil || vifs[tunnelVIF] == 0 {
		return err
	}
	return removeTunnel(conn, vifs[tunnelVIF])
}
