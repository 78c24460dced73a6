package meshgroup

import (
	"net/netip"
	"slices"
	"time"

	"sagw/meshgroup/internal/echo"
	"sagw/mvpnsa"
	"sagw/rpec"
)

// maxGatewayAddresses bounds the addresses of other gateways that a table holds, and also the former ones.
const maxGatewayAddresses = 16384

// A GatewayAddress is an address under which another gateway of the VPN sends SAs or Null-Registers.
type GatewayAddress struct {
	RD      mvpnsa.RD
	PE      netip.Addr // the originator of that gateway's routes
	Address netip.Addr
}

// A GatewayUse says how a gateway uses an address.
type GatewayUse struct {
	Peers        []netip.Addr // the routers that it speaks to from there
	KeepsRPs     bool         // some of them are sent the RPs of routes unchanged
	SiteOfOrigin rpec.Community
	RecentRPs    []netip.Addr // see Table.RecentRPs
}

// A gatewayID is what a gateway's Source Active routes are known by.
type gatewayID struct {
	rd mvpnsa.RD
	pe netip.Addr
}

// A formerUse is remembered for as long as a C-RP may repeat what was sent under it.
type formerUse struct {
	GatewayAddress
	GatewayUse
	until time.Time
}

// gateways is what the other gateways have announced of themselves. The counts follow from current and former.
type gateways struct {
	current map[GatewayAddress]GatewayUse
	former  []formerUse // oldest first

	addresses       map[netip.Addr]addressCount
	inBGP, partners map[gatewayID]int
	recentRPs       map[netip.Addr]int // of the current ones at other sites
	keepRPs         int
}

type addressCount struct{ current, former, ofPartner int }

// SetGateway records an address of another gateway. A nil use withdraws it. It reports false if there is no room.
func (t *Table) SetGateway(now time.Time, address GatewayAddress, use *GatewayUse) (taken bool) {
	g := &t.gateways
	old, isKnown := g.current[address]
	switch {
	case !isKnown && use == nil:
		return true
	case isKnown && use != nil && old.sendsLike(use):
		t.countRecentRPs(address, &old, -1)
		t.countRecentRPs(address, use, +1)
		g.current[address] = *use
		return true
	case !isKnown && len(g.current) >= maxGatewayAddresses:
		return false
	}

	t.changeGateways(address.Address, func() {
		if isKnown {
			t.retire(now, address, old)
			t.countGateway(address, &old, addressCount{current: -1})
			delete(g.current, address)
		}
		if use != nil {
			g.current[address] = *use
			t.countGateway(address, use, addressCount{current: +1})
		}
	})
	return true
}

func (u *GatewayUse) sendsLike(other *GatewayUse) bool {
	return u.KeepsRPs == other.KeepsRPs && u.SiteOfOrigin == other.SiteOfOrigin && slices.Equal(u.Peers, other.Peers)
}

func (t *Table) retire(now time.Time, address GatewayAddress, use GatewayUse) {
	g := &t.gateways
	if len(g.former) >= maxGatewayAddresses {
		t.forgetOldestGateway()
	}
	g.former = append(g.former, formerUse{address, use, now.Add(t.config.EchoHoldTime)})
	t.countGateway(address, &use, addressCount{former: +1})
}

func (t *Table) forgetFormerGateways(now time.Time) {
	for g := &t.gateways; len(g.former) > 0 && !g.former[0].until.After(now); {
		t.forgetOldestGateway()
	}
}

func (t *Table) forgetOldestGateway() {
	g := &t.gateways
	oldest := g.former[0]
	g.former = g.former[1:]
	t.changeGateways(oldest.Address, func() { t.countGateway(oldest.GatewayAddress, &oldest.GatewayUse, addressCount{former: -1}) })
}

// changeGateways has the sources judged and sent again if a change bears on any. Most gateways are at other sites, and never do.
func (t *Table) changeGateways(addr netip.Addr, change func()) {
	site, partners := t.site, len(t.gateways.partners)
	change()
	t.site = t.describeSite()
	t.forgetPrecedent()
	if site != t.site || partners != len(t.gateways.partners) || t.named[addr] > 0 {
		t.recheck = 1
		t.sendAllAgain()
	}
}

func (t *Table) countGateway(address GatewayAddress, use *GatewayUse, change addressCount) {
	g, n := &t.gateways, change.current+change.former
	count := g.addresses[address.Address]
	count.current += change.current
	count.former += change.former
	id := gatewayID{address.RD, address.PE}
	setOrDelete(g.inBGP, id, g.inBGP[id]+change.current)
	if t.servesOurSite(address.Address, use) {
		count.ofPartner += n
		setOrDelete(g.partners, id, g.partners[id]+n)
	}
	setOrDelete(g.addresses, address.Address, count)
	if use.KeepsRPs && !t.servesOtherSite(use) {
		g.keepRPs += n
	}
	t.countRecentRPs(address, use, change.current)
}

func (t *Table) countRecentRPs(address GatewayAddress, use *GatewayUse, n int) {
	if g := &t.gateways; !t.servesOurSite(address.Address, use) {
		for _, rp := range use.RecentRPs {
			setOrDelete(g.recentRPs, rp, g.recentRPs[rp]+n)
		}
	}
}

func setOrDelete[K, V comparable](m map[K]V, key K, value V) {
	var zero V
	if value == zero {
		delete(m, key)
	} else {
		m[key] = value
	}
}

// recountGateways follows a change of the config.
func (t *Table) recountGateways() {
	g := &t.gateways
	g.addresses, g.inBGP, g.partners = map[netip.Addr]addressCount{}, map[gatewayID]int{}, map[gatewayID]int{}
	g.recentRPs, g.keepRPs = map[netip.Addr]int{}, 0
	for address, use := range g.current {
		t.countGateway(address, &use, addressCount{current: +1})
	}
	for _, former := range g.former {
		t.countGateway(former.GatewayAddress, &former.GatewayUse, addressCount{former: +1})
	}
	t.site = t.describeSite()
}

func (c *Config) hasSiteOfOrigin() bool { return c.SiteOfOrigin != rpec.Community{} }

func (t *Table) servesOtherSite(use *GatewayUse) bool {
	return t.config.hasSiteOfOrigin() && use.SiteOfOrigin != rpec.Community{} && use.SiteOfOrigin != t.config.SiteOfOrigin
}

// servesOurSite goes by the Site of Origin or, for want of one, by a common peer. A gateway with our own address is on
// another link with the same numbering.
func (t *Table) servesOurSite(addr netip.Addr, use *GatewayUse) bool {
	if t.config.hasSiteOfOrigin() && use.SiteOfOrigin != (rpec.Community{}) {
		return use.SiteOfOrigin == t.config.SiteOfOrigin
	}
	return !t.isOwnAddress(addr) && slices.ContainsFunc(use.Peers, func(peer netip.Addr) bool { return t.peer(peer) != nil })
}

func (t *Table) describeSite() echo.Site {
	seesPartner := len(t.gateways.partners) > 0
	return echo.Site{
		Mark:           t.config.markAddress(),
		HasPartner:     t.config.hasSiteOfOrigin() || seesPartner,
		KeepsRPs:       !t.allPeersRewrite || t.gateways.keepRPs > 0,
		LacksAddresses: t.config.hasSiteOfOrigin() && !seesPartner,
	}
}

func (t *Table) fromOwnSite(route *originAttrs) bool {
	return t.config.hasSiteOfOrigin() && route.path.Has(t.config.SiteOfOrigin)
}

func (t *Table) fromPartner(route *originAttrs) bool {
	hasCommonPeer := len(t.gateways.partners) > 0 && t.gateways.partners[gatewayID{route.rd, route.path.Originator()}] > 0
	return hasCommonPeer || t.fromOwnSite(route)
}

// senderAt says whether an address is a gateway's. One that a far gateway shares with an RP of this site is the RP's.
func (g *gateways) senderAt(addr netip.Addr, otherwise echo.Sender) echo.Sender {
	switch count := g.addresses[addr]; {
	case otherwise.IsAtSite() && count.ofPartner == 0:
		return otherwise
	case count.current > 0:
		return echo.Gateway
	case count.former > 0:
		return echo.FormerGateway
	}
	return otherwise
}
