package forwarding

import (
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"sagw/internal/mcast"
	"slices"
	"sync"
)

// A Guard is a gateway's nftables table in the provider's network. It sees a tunnel packet while that still has its
// interface and its outer header, so it can drop those that a customer sends, and VXLAN from the wrong PE. The table stays
// in the kernel between two processes. The zero value is ready, and its methods may be called from any goroutine.
type Guard struct {
	mu      sync.Mutex
	plan    GuardPlan
	vnis    map[uint32]*guardedVNI // nil until the kernel has been read
	session *nftSession            // nil unless the table is in place
}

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
func (g *Guard) SetPlan(plan GuardPlan) {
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

	if g.session != nil {
		warnIfUnswept(g.session.removeTable())
		if !hasGuardTables(g.session.conn) { // the gateways of one host share the rules
			warnIfUnswept(removeTunnelPacketRules())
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
	if g.session != nil {
		g.session.close()
		g.session = nil
	}
}

// repair restores the routing rules too, and says why they or the table are not in place, if they still are not.
func (g *Guard) repair() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.session != nil {
		return keepTunnelPacketsInVRFs()
	}
	return g.install()
}

// install replaces the whole table between two packets.
func (g *Guard) install() error {
	err := g.connect()
	if err == nil {
		g.forgetUnplannedVNIs()
		err = g.session.replaceTable(&g.plan, g.vnis)
	}
	if err != nil {
		g.disconnect()
		return fmt.Errorf("keeping customers' packets out of it, which needs the modules nf_tables and nft_fib_inet: %w", err)
	}
	return nil
}

func (g *Guard) connect() (err error) {
	if g.session == nil {
		g.session, err = dialNFT(&g.plan, g.restore)
		if err == nil {
			err = keepTunnelPacketsInVRFs()
		}
	}
	if err != nil || g.vnis != nil {
		return err
	}

	checked, admitted := g.session.read(g.session.conn)
	g.vnis = map[uint32]*guardedVNI{}
	for _, number := range checked {
		g.vni(number).isChecked = true
	}
	for _, a := range admitted {
		g.vni(a.vni).senders[a.SG], g.vni(a.vni).adopted[a.SG] = a.sender, true
	}
	return nil
}

func (g *Guard) forgetUnplannedVNIs() {
	for number := range g.vnis {
		_, isPlanned := slices.BinarySearch(g.plan.VNIs, number)
		if !isPlanned {
			delete(g.vnis, number)
		}
	}
}

// restore is called when another program has changed the table, as the reload of a firewall does.
func (g *Guard) restore(s *nftSession) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.session != s {
		return
	}
	err := g.install()
	if err != nil {
		slog.Error("cannot restore the nftables table that another program has changed", "error", err)
	}
}

// change edits one VNI, and sends the kernel what edit has queued. If that fails, the whole table is installed again.
func (g *Guard) change(number uint32, edit func(*guardedVNI, *nftChanges)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.vnis == nil {
		g.vnis = map[uint32]*guardedVNI{}
	}
	var changes nftChanges
	edit(g.vni(number), &changes)
	if g.session == nil || g.session.apply(&changes) == nil { // without a session, repair reports the cause
		return nil
	}
	return g.install()
}

// check drops the packets for a VNI that admit has not named, from now on.
func (g *Guard) check(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *nftChanges) {
		if !v.isChecked {
			v.isChecked = true
			changes.checked = append(changes.checked, number)
		}
	})
}

// admit takes a flow from one PE alone or, with no address, from none. An adopted flow then stays until removeStale.
func (g *Guard) admit(number uint32, sg mcast.SG, sender netip.Addr) error {
	return g.change(number, func(v *guardedVNI, changes *nftChanges) {
		if sender.IsValid() || !v.adopted[sg] {
			v.setSender(admission{number, sender, sg}, changes)
		}
	})
}

func (v *guardedVNI) setSender(a admission, changes *nftChanges) {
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

// removeStale drops the flows that an earlier process admitted, and this one has not.
func (g *Guard) removeStale(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *nftChanges) {
		for sg := range v.adopted {
			v.setSender(admission{vni: number, SG: sg}, changes)
		}
	})
}

// removeAll drops every flow of a VNI.
func (g *Guard) removeAll(number uint32) error {
	return g.change(number, func(v *guardedVNI, changes *nftChanges) {
		for sg := range v.senders {
			v.setSender(admission{vni: number, SG: sg}, changes)
		}
	})
}

// claim takes a VNI out of the tables that were left under other router ids, which would drop its packets.
func (g *Guard) claim(number uint32) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.session == nil {
		return nil
	}
	return unguardVNI(g.session.conn, number, g.session.table.Name)
}
