// Package guard keeps forged packets out of the tunnels, by an nftables table in the provider's network. That sees a tunnel
// packet while it still has its interface and its outer header, so it can drop those that a customer sends, and VXLAN from
// the wrong PE.
package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"sync"

	"sagw/internal/forwarding/kernel"
	"sagw/internal/host/sockets"
	"sagw/internal/mcast"
)

// A Guard is one gateway's table, which stays in the kernel between two processes. Its methods may be called from any goroutine.
type Guard struct {
	kernel kernel.Kernel

	mu    sync.Mutex
	plan  Plan
	vnis  map[uint32]*guardedVNI // nil until the kernel has been read
	table *table                 // nil unless it is in place
}

// New returns a guard without a plan.
func New(k kernel.Kernel) *Guard { return &Guard{kernel: k} }

// A guardedVNI says from which PE one VPN takes each flow (RFC 6513 section 9.1.1).
type guardedVNI struct {
	isChecked bool
	senders   map[mcast.SG]netip.Addr
	adopted   map[mcast.SG]bool
}

func (g *Guard) vni(number uint32) *guardedVNI {
	if g.vnis[number] == nil {
		g.vnis[number] = &guardedVNI{senders: map[mcast.SG]netip.Addr{}, adopted: map[mcast.SG]bool{}}
	}
	return g.vnis[number]
}

// SetPlan puts the table in place, or with an empty plan removes it. Each plane that needs the table reports a failure.
func (g *Guard) SetPlan(plan Plan) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if reflect.DeepEqual(plan, g.plan) {
		return
	}
	g.plan = plan
	if !plan.isEmpty() {
		_ = g.install()
		return
	}

	if g.table != nil {
		kernel.WarnIfLeftBehind(removeTable(g.table.conn, g.table.name))
		if !hasGuardTables(g.table.conn) { // the gateways of one host share the rules
			kernel.WarnIfLeftBehind(changeRoutingRules(g.kernel, sockets.Instance{}, kernel.RemoveVRFRule))
		}
	}
	g.disconnect()
	g.vnis = nil
}

// Leave lets go of the table, which stays for the next process.
func (g *Guard) Leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.disconnect()
}

func (g *Guard) disconnect() {
	if g.table != nil {
		g.table.conn.Close()
		g.table = nil
	}
}

// Repair restores the routing rules too, and says why they or the table are not in place, if they still are not.
func (g *Guard) Repair() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.table != nil {
		return g.keepTunnelPacketsInVRFs()
	}
	return g.install()
}

// install replaces the whole table between two packets.
func (g *Guard) install() (err error) {
	if g.table == nil {
		err = g.connect()
	}
	if err == nil {
		if g.vnis == nil {
			g.adopt()
		}
		g.forgetUnplannedVNIs()
		err = g.table.replace(&g.plan, g.contents())
	}
	if err != nil {
		g.disconnect()
		return fmt.Errorf("keeping customers' packets out of it, which needs the modules nf_tables and nft_fib_inet: %w", err)
	}
	return nil
}

func (g *Guard) connect() error {
	conn, err := g.kernel.DialNFTables(sockets.Instance{})
	if err != nil {
		return err
	}
	t := newTable(conn, &g.plan)
	g.table = t
	err = conn.Watch(t.name.Name, func() { g.restore(t) })
	if err != nil {
		return err
	}
	return g.keepTunnelPacketsInVRFs()
}

func (g *Guard) adopt() {
	checked, admitted := g.table.read()
	g.vnis = map[uint32]*guardedVNI{}
	for _, number := range checked {
		g.vni(number).isChecked = true
	}
	for _, a := range admitted {
		g.vni(a.vni).senders[a.SG] = a.sender
		g.vni(a.vni).adopted[a.SG] = true
	}
}

// contents returns what fills an empty table.
func (g *Guard) contents() *transaction {
	var all transaction
	for number, v := range g.vnis {
		if v.isChecked {
			all.checked = append(all.checked, number)
		}
		for sg, sender := range v.senders {
			all.added = append(all.added, admission{number, sender, sg})
		}
	}
	return &all
}

func (g *Guard) forgetUnplannedVNIs() {
	for number := range g.vnis {
		_, isPlanned := slices.BinarySearch(g.plan.vnis, number)
		if !isPlanned {
			delete(g.vnis, number)
		}
	}
}

// restore is called when another program has changed the table, as the reload of a firewall does.
func (g *Guard) restore(t *table) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.table != t {
		return
	}
	err := errors.Join(g.install(), g.keepTunnelPacketsInVRFs())
	if err != nil {
		slog.Error("cannot restore the nftables table that another program has changed", "error", err)
	}
}

// change edits one VNI, and sends the kernel what edit has queued. If that fails, the whole table is installed again.
func (g *Guard) change(number uint32, edit func(*guardedVNI, *transaction)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.vnis == nil {
		g.vnis = map[uint32]*guardedVNI{}
	}
	var changes transaction
	edit(g.vni(number), &changes)
	if g.table == nil || g.table.apply(&changes) == nil { // without a table, Repair reports the cause
		return nil
	}
	return g.install()
}

// Check drops the packets for a VNI that Admit has not named, from now on.
func (g *Guard) Check(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *transaction) {
		if !v.isChecked {
			v.isChecked = true
			changes.checked = append(changes.checked, number)
		}
	})
}

// Admit takes a flow from one PE alone or, with no address, from none. An adopted flow then stays until RemoveStale.
func (g *Guard) Admit(number uint32, sg mcast.SG, sender netip.Addr) error {
	return g.change(number, func(v *guardedVNI, changes *transaction) {
		if sender.IsValid() || !v.adopted[sg] {
			v.setSender(admission{number, sender, sg}, changes)
		}
	})
}

func (v *guardedVNI) setSender(a admission, changes *transaction) {
	delete(v.adopted, a.SG)
	old := v.senders[a.SG]
	if old == a.sender {
		return
	}
	if old.IsValid() {
		delete(v.senders, a.SG)
		changes.removed = append(changes.removed, admission{a.vni, old, a.SG})
	}
	if a.sender.IsValid() {
		v.senders[a.SG] = a.sender
		changes.added = append(changes.added, a)
	}
}

// RemoveStale drops the adopted flows that have not been admitted again.
func (g *Guard) RemoveStale(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *transaction) {
		for sg := range v.adopted {
			v.setSender(admission{vni: number, SG: sg}, changes)
		}
	})
}

// RemoveAll drops every flow of a VNI.
func (g *Guard) RemoveAll(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *transaction) {
		for sg := range v.senders {
			v.setSender(admission{vni: number, SG: sg}, changes)
		}
	})
}

// Claim is for a VNI's new user, who adopts its flows. It takes the VNI out of the tables that were left under other
// router ids, which would drop its packets.
func (g *Guard) Claim(number uint32) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if v := g.vnis[number]; v != nil {
		for sg := range v.senders {
			v.adopted[sg] = true
		}
	}
	if g.table == nil {
		return nil
	}
	return unguardVNI(g.table.conn, number, g.table.name.Name)
}

// Release takes a VNI out of every table, for a gateway that has not come back.
func Release(k kernel.Kernel, core sockets.Instance, number uint32) error {
	conn, err := k.DialNFTables(core)
	if err != nil {
		return err
	}
	defer conn.Close()
	return unguardVNI(conn, number, "")
}

// RemoveUnused removes the tables that have no VNI left, and with the last one the routing rules. A gateway that runs
// restores its own.
func RemoveUnused(k kernel.Kernel, core sockets.Instance) error {
	conn, err := k.DialNFTables(core)
	if err != nil {
		return nil // without nftables there is no table
	}
	defer conn.Close()
	removedOne, err := removeTablesWithoutVNIs(conn)
	if err != nil || !removedOne || hasGuardTables(conn) {
		return err
	}
	return changeRoutingRules(k, core, kernel.RemoveVRFRule)
}
