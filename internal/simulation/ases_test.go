package simulation

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/gateway"
	"sagw/internal/operator/api"
	"sagw/internal/operator/report"
	"sagw/internal/settings"
)

const (
	// acrossASes is enough for a hold timer, a graceful restart and its stale routes to run out.
	acrossASes = 10 * time.Minute
	// afterReload is enough for a session that a reload resets to come back.
	afterReload = 30 * time.Second
)

var crossingVPNs = []string{"blue", "red"}

// A provider is a gateway in a network of several ASes: a PE, an ASBR, or both.
type provider struct {
	*node
	number, as   int
	isPE, isASBR bool
	reflects     bool
	peers        []*peering
}

// A peering is a BGP session. One between ASBRs has a list of VPNs at each end.
type peering struct {
	wire     *cable
	ends     [2]*provider
	isBorder bool
	allows   [2][2]bool // by end and VPN
}

// An internetwork is ASes that are joined by ASBRs. PEs exchange their prefixes directly, as in option C.
type internetwork struct {
	*network
	dice
	ipv6, constrained bool
	providers         []*provider
	borders           []*peering
}

func newInternetwork(seed uint64) *internetwork {
	n := &internetwork{network: &network{log: newLog(), began: time.Now(), kept: tally{}}, dice: dice{rand.New(rand.NewPCG(seed, 16))}}
	n.ipv6, n.constrained = n.oneIn(2), !n.oneIn(3)
	asbrs := make([][]*provider, 3+n.IntN(2))
	for as := range asbrs {
		asbrs[as] = n.addAS(as)
	}
	for a := range asbrs {
		for b := range a {
			if b == a-1 || n.oneIn(2) {
				n.addBorder(pick(n.dice, asbrs[a]), pick(n.dice, asbrs[b]))
			}
			if n.oneIn(3) {
				n.addBorder(pick(n.dice, asbrs[a]), pick(n.dice, asbrs[b]))
			}
		}
	}
	for from, to := range n.pairs {
		if from.number < to.number {
			n.peer(from, to)
		}
	}
	return n
}

// addAS makes a full mesh with two ASBRs, or a star around one that reflects. It returns the ASBRs.
func (n *internetwork) addAS(as int) (asbrs []*provider) {
	first := len(n.providers)
	asbrs = []*provider{n.add(as, n.oneIn(3), true)}
	asbrs[0].reflects = n.oneIn(2)
	if !asbrs[0].reflects {
		asbrs = append(asbrs, n.add(as, false, true))
	}
	for range 1 + n.IntN(2) {
		n.add(as, true, false)
	}
	for i, a := range n.providers[first:] {
		for _, b := range n.providers[first : first+i] {
			if b.reflects || !asbrs[0].reflects {
				n.peer(a, b)
			}
		}
	}
	return asbrs
}

func (n *internetwork) add(as int, isPE, isASBR bool) *provider {
	p := &provider{number: len(n.providers) + 1, as: 65001 + as, isPE: isPE, isASBR: isASBR}
	p.node = &node{network: n.network, speaker: speaker{name: fmt.Sprint("gateway", p.number)}}
	p.address = netip.AddrFrom4([4]byte{192, 0, 2, byte(p.number)})
	n.providers = append(n.providers, p)
	return p
}

func (n *internetwork) cable(a, b netip.Addr) *cable {
	w := &cable{delay: time.Millisecond + n.upTo(20*time.Millisecond), intact: &condition{holds: true}}
	w.reading = [2]*condition{{holds: true}, {holds: true}}
	w.ports = [2]*port{{wire: w, address: a}, {wire: w, side: 1, address: b}}
	return w
}

// peer returns nil if the two are peers already.
func (n *internetwork) peer(a, b *provider) *peering {
	if portTo(a.corePorts, b.address) != nil {
		return nil
	}
	link := &peering{wire: n.cable(a.address, b.address), ends: [2]*provider{a, b}}
	for side, p := range link.ends {
		p.peers, p.corePorts = append(p.peers, link), append(p.corePorts, link.wire.ports[side])
	}
	return link
}

func (n *internetwork) addBorder(a, b *provider) {
	if a.isPE && b.isPE {
		return // their session has to last, for their prefixes
	}
	link := n.peer(a, b)
	if link != nil {
		link.isBorder, link.allows = true, [2][2]bool{{true, !n.oneIn(3)}, {true, !n.oneIn(3)}}
		n.borders = append(n.borders, link)
	}
}

// pairs yields each PE with each PE of another AS.
func (n *internetwork) pairs(yield func(from, to *provider) bool) {
	for _, from := range n.providers {
		for _, to := range n.providers {
			if from.isPE && to.isPE && from.as != to.as && !yield(from, to) {
				return
			}
		}
	}
}

func (p *provider) source() netip.Addr { return netip.AddrFrom4([4]byte{10, byte(p.number), 0, 1}) }
func (p *provider) rp(vpn int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 51, byte(vpn), byte(p.number)})
}

// ownGroup is joined by this PE alone, and commonGroup by all.
func (p *provider) ownGroup() netip.Addr { return netip.AddrFrom4([4]byte{232, 0, 0, byte(p.number)}) }

var commonGroup = netip.MustParseAddr("232.1.1.1")

func (n *internetwork) configOf(p *provider) string {
	var text strings.Builder
	fmt.Fprintf(&text, "[bgp]\nasn = %d\nrouter_id = '%v'\nlisten = '%[2]v'\nasbr = %v\n", p.as, p.address, p.isASBR)
	if n.ipv6 {
		fmt.Fprintf(&text, "next_hop = '2001:db8::%d'\n", p.number)
	}
	for _, link := range p.peers {
		text.WriteString(n.peerConfig(p, link))
	}
	for vpn, name := range crossingVPNs {
		if !p.isPE {
			break
		}
		// The PEs of an AS share their RD.
		fmt.Fprintf(&text, "[[vpn]]\nname = '%s'\nrd = '%d:%d'\nroute_targets = '65000:%[3]d'\nannounce_membership = true\n", name, p.as, vpn+1)
		fmt.Fprintf(&text, "msdp = { local_address = '%v', port = %d, peer = [{ address = '%v' }] }\n", p.address, 639+vpn, p.rp(vpn))
		fmt.Fprintf(&text, "upstream = { announce = true, local = [{ prefix = '%v/32' }] }\njoins.inter_as = 'non_segmented'\n", p.source())
		for from, to := range n.pairs {
			if to == p {
				const join = "[[vpn.joins.static]]\nsource = '%v'\ngroup = '%v'\n"
				fmt.Fprintf(&text, join+join, from.source(), p.ownGroup(), from.source(), commonGroup)
			}
		}
	}
	return text.String()
}

func (n *internetwork) peerConfig(p *provider, link *peering) string {
	side := slices.Index(link.ends[:], p)
	other := link.ends[1-side]
	text := fmt.Sprintf("[[bgp.peer]]\naddress = '%v'\nasn = %d\nrt_constraint = %v\n", other.address, other.as, n.constrained)
	switch {
	case other.as == p.as:
		return text + fmt.Sprintln("route_reflector_client =", p.reflects)
	case link.isBorder:
		var targets []string
		for vpn, isAllowed := range link.allows[side] {
			if isAllowed {
				targets = append(targets, fmt.Sprintf("'65000:%d'", vpn+1))
			}
		}
		return text + "route_targets = [" + strings.Join(targets, ", ") + "]\n"
	case p.isASBR:
		text += "route_targets = ['65000:1', '65000:2']\n"
	}
	return text + "families = 'ipv4_vpn_multicast'\n"
}

func (n *internetwork) boot(p *provider) {
	load := func() (*settings.Gateway, error) { return settings.Parse(p.name, []byte(n.configOf(p))) }
	c, err := load()
	n.must(err)
	m := machine{p.node}
	p.gateway = gateway.New(c, gateway.Options{
		System: gateway.System{Network: m, Host: m, Kernel: m, BFD: m, IGMP: m, AutoRP: m},
		Log:    n.log.With("node", p.name), LogLevel: new(slog.LevelVar), Watcher: &report.Events{}, Load: load,
	})
	p.show = report.New(p.gateway, &report.Events{}, "simulated")
	n.must(p.gateway.Listen(func(err error) error { return err }))
	p.gateway.Start()
}

// addRP gives a PE an MSDP peer that announces the PE's source, to a group that tells the VPN.
func (n *internetwork) addRP(ctx context.Context, p *provider, vpn int) {
	w := n.cable(p.address, p.rp(vpn))
	p.corePorts = append(p.corePorts, w.ports[0])
	sa := slices.Concat([]byte{1, 0, 20, 1}, p.rp(vpn).AsSlice(), []byte{0, 0, 0, 32, 239, 0, 0, byte(vpn)}, p.source().AsSlice())
	w.ports[1].listen(func(conn net.Conn, _ netip.Addr) {
		n.tasks.Go(func() { _, _ = io.Copy(io.Discard, conn) })
		n.tasks.Go(func() {
			defer conn.Close()
			n.every(ctx, 0, time.Minute, func() { _, _ = conn.Write(sa) }) // a gateway that has gone dials again
		})
	})
}

// disturb changes one thing, and returns how long its effects may take.
func (n *internetwork) disturb() time.Duration {
	link := pick(n.dice, n.borders)
	side := n.IntN(2)
	asbr := link.ends[side]
	switch n.IntN(4) {
	case 0:
		link.wire.intact.holds = !link.wire.intact.holds
		link.wire.follow()
	case 1:
		if asbr.gateway == nil {
			n.boot(asbr)
		} else {
			asbr.saysGoodbye = n.oneIn(2)
			asbr.stop()
		}
	default:
		allowed := &link.allows[side][n.IntN(2)]
		*allowed = !*allowed
		asbr.reload()
		return afterReload
	}
	return acrossASes
}

// isAttached reports whether a gateway runs, and has a way to the ASBRs of its AS.
func (n *internetwork) isAttached(p *provider) bool {
	isDeadReflector := func(other *provider) bool { return other.as == p.as && other.reflects && other.gateway == nil }
	return p.gateway != nil && !slices.ContainsFunc(n.providers, isDeadReflector)
}

// connects reports whether a chain of borders that allow a VPN leads from one PE to another.
func (n *internetwork) connects(from, to *provider, vpn int) bool {
	reached := map[int]bool{from.as: true}
	for range n.borders {
		for _, link := range n.borders {
			a, b := link.ends[0], link.ends[1]
			works := link.wire.intact.holds && a.gateway != nil && b.gateway != nil && link.allows[0][vpn] && link.allows[1][vpn]
			if works && (reached[a.as] || reached[b.as]) {
				reached[a.as], reached[b.as] = true, true
			}
		}
	}
	return reached[to.as] && n.isAttached(from) && n.isAttached(to)
}

func (p *provider) isJoined(vpn int, group netip.Addr) bool {
	if p.gateway == nil {
		return false
	}
	joins := slices.Collect(p.show.Joins(api.Filter{VPN: crossingVPNs[vpn]}))
	return slices.ContainsFunc(joins, func(j api.Join) bool { return j.Source == p.source() && j.Group == group && j.RemoteJoins > 0 })
}

func (p *provider) knows(vpn int, from *provider) bool {
	if p.gateway == nil {
		return false
	}
	sources := slices.Collect(p.show.Sources(api.Filter{VPN: crossingVPNs[vpn]}))
	return slices.ContainsFunc(sources, func(s api.Source) bool { return s.Source == from.source() && s.RP == from.rp(vpn) })
}

// check holds the network to its promise: sources and joins cross exactly where borders allow their VPN.
func (n *internetwork) check() {
	for vpn, name := range crossingVPNs {
		isWanted := map[*provider]bool{}
		for from, to := range n.pairs {
			want := n.connects(from, to, vpn)
			isWanted[from] = isWanted[from] || want
			source, join := to.knows(vpn, from), from.isJoined(vpn, to.ownGroup())
			if source != want || join != want {
				n.fail("%s from %s to %s: source %v and join %v, want %v", name, from.name, to.name, source, join, want)
			}
			n.kept[fmt.Sprint("crosses: ", want)]++
		}
		for from, want := range isWanted {
			if from.isJoined(vpn, commonGroup) != want {
				n.fail("%s at %s: the join that all make should be there: %v", name, from.name, want)
			}
		}
	}
}

func (n *internetwork) run() {
	ctx, cancel := context.WithCancel(context.Background())
	for _, p := range n.providers {
		for vpn := range crossingVPNs {
			n.addRP(ctx, p, vpn)
		}
		n.boot(p)
	}
	time.Sleep(afterReload)
	n.check()

	for range 6 {
		if len(n.borders) == 0 {
			break
		}
		wait := n.disturb()
		if n.oneIn(2) { // the next change meets the last one half way
			time.Sleep(n.upTo(100 * time.Millisecond))
			wait = max(wait, n.disturb())
		}
		time.Sleep(wait)
		n.check()
	}

	for _, p := range n.providers {
		p.stop()
	}
	cancel()
	n.tasks.Wait()
}

func TestRandomNetworksOfSeveralASes(t *testing.T) {
	t.Parallel()
	kept := tally{}
	for seed := *firstSeed; seed < *firstSeed+max(1, *networks/10); seed++ {
		synctest.Test(t, func(t *testing.T) {
			n := newInternetwork(seed)
			n.run()
			if n.firstFailure() != "" {
				t.Errorf("seed %d: %s", seed, n.firstFailure())
			}
			for kind, count := range n.kept {
				kept[kind] += count
			}
		})
	}
	t.Log(kept)
	if *networks >= 100 && len(kept) < 2 {
		t.Errorf("the networks were never both joined and apart: %v", kept)
	}
}
