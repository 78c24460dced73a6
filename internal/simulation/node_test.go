package simulation

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sagw/internal/bgp"
	"sagw/internal/gateway"
	"sagw/internal/mcast"
	"sagw/internal/operator/report"
	"sagw/internal/settings"
	"sagw/internal/vpn/journal"
	"sagw/internal/vpn/tib"
	"sagw/meshgroup"
)

// A speaker is anything on the provider's network that speaks BGP.
type speaker struct {
	name      string
	address   netip.Addr
	memberAS  uint32 // zero without a confederation
	hub       *node  // its one reflector in a large core
	corePorts []*port
	running   *condition
	bgp       *bgp.Speaker // nil while it is stopped
}

// A node is a machine that runs a real gateway: a reflector, or a PE with an attachment for each of its VPNs.
type node struct {
	speaker
	nodeLayout
	network     *network
	clients     []netip.Addr
	attachments []*attachment
	vrfs        []*vrf // in their place, with an extranetLayout

	isRouted *condition // of a PE with attachments

	lastStop    time.Time
	heldPorts   []*port // of the sessions that are late after a restart
	saysGoodbye bool    // at its next stop
	gateway     *gateway.Gateway
	show        *report.Backend
}

func (n *node) attachment(name string) *attachment {
	i := slices.IndexFunc(n.attachments, func(a *attachment) bool { return a.customer.vpn.name == name })
	if i < 0 {
		return nil
	}
	return n.attachments[i]
}

func (n *node) msdpPorts() (ports []*port) {
	for _, a := range n.attachments {
		ports = append(ports, a.port)
	}
	return ports
}

func (n *node) config() (*settings.Gateway, error) {
	var text strings.Builder
	fmt.Fprintf(&text, "[bgp]\nasn = %d\nrouter_id = '%v'\nlisten = '%[2]v'\n", n.as(), n.address)
	text.WriteString(n.network.confederationConfig())
	if n.isImpatient {
		text.WriteString("end_of_rib_delay = 45\n")
	}
	for _, p := range n.corePorts {
		peer := n.network.speakerAt(p.other().address)
		fmt.Fprintf(&text, "[[bgp.peer]]\naddress = '%v'\nasn = %d\nroute_reflector_client = %v\n", peer.address, peer.as(), n.hasClient(peer.address))
		fmt.Fprintln(&text, "bfd =", n.network.hasBFD && p.other().address != n.network.foreign.address)
		fmt.Fprintln(&text, "rt_constraint =", !n.network.lacksRTConstraint)
	}
	if n.hasGlobal {
		text.WriteString("[[vpn]]\nname = 'global'\nglobal_table = true\nroute_targets = '65000:77'\nupstream.local = [{ prefix = '10.0.0.0/8' }]\n")
	}
	for _, a := range n.attachments {
		if a.configured.holds {
			text.WriteString(a.config())
		}
	}
	for _, v := range n.vrfs {
		text.WriteString(v.loadConfig())
	}
	return settings.Parse(n.name, []byte(text.String()))
}

// followRunning starts or stops the gateway.
func (n *node) followRunning() {
	if n.running.holds {
		n.start()
	} else {
		n.stop()
	}
}

func (n *node) start() {
	c, err := n.config()
	n.network.must(err)
	m := machine{n}
	options := gateway.Options{
		System:   gateway.System{Network: m, Host: m, Kernel: m, Core: m.reachesOf, BFD: m, IGMP: m, AutoRP: m},
		Log:      n.network.log.With("node", n.name),
		LogLevel: new(slog.LevelVar),
		Watcher:  watcher{n},
		Load:     n.config,
	}
	if len(n.vrfs) > 0 {
		extranetMachine{m}.install(&options)
	}
	n.gateway = gateway.New(c, options)
	n.bgp = n.gateway.Speaker()
	n.show = report.New(n.gateway, &report.Events{}, "simulated")
	n.network.must(n.gateway.Listen(func(err error) error { return err }))
	n.gateway.Start()
	for _, a := range n.attachments {
		if !a.plane.isOpen {
			a.plane.Close() // what no VPN adopts is removed
		}
	}
}

func (n *node) stop() {
	if n.gateway == nil {
		return
	}
	n.gateway.Stop(!n.saysGoodbye)
	n.gateway, n.bgp, n.show = nil, nil, nil
	for _, a := range n.attachments {
		a.sources.clear()
		if n.running.excuse == nil {
			a.plane.Close() // the machine has gone down with it
		}
	}
	for _, v := range n.vrfs {
		if n.running.excuse == nil {
			v.kernel.Close()
		}
	}
}

func (n *node) reload() {
	if n.gateway == nil {
		return
	}
	_, _, err := n.gateway.Reload()
	n.network.must(err)
	for _, a := range n.attachments {
		if !a.configured.holds {
			a.sources.clear()
		}
	}
}

// A watcher keeps the ledger of each of a node's VPNs.
type watcher struct{ *node }

func (watcher) Watching() bool                            { return true }
func (watcher) BGPPeerChanged(netip.Addr, error)          {}
func (watcher) MSDPPeerChanged(string, netip.Addr, error) {}
func (watcher) Reloaded(int, error)                       {}

func (w watcher) SourceEvent(name string, e meshgroup.Event) {
	w.network.log.Debug("source", "node", w.name, "vpn", name, "type", e.Type, "sg", e.SG, "by", journal.OriginName(e.Kind), "peer", e.Peer, "rp", e.RP, "reason", e.Reason)
	a := w.attachment(name)
	if a == nil {
		w.network.fail("leak: the global table of %s hears of %v", w.name, e.SG)
	} else if e.Type != meshgroup.Dropped {
		a.sources.set(e.SG, e.Type == meshgroup.Added)
	}
}

func (w watcher) JoinChanged(name string, sg mcast.SG, join *tib.Join) {
	w.network.log.Debug("join", "node", w.name, "vpn", name, "sg", sg, "join", join)
	if w.attachment(name) == nil {
		w.network.fail("leak: the global table of %s has a join for %v", w.name, sg)
	}
}
