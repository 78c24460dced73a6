package integration

import (
	"fmt"
	"slices"
	"strings"
	"syscall"

	"sagw/integration/lab"
)

const (
	showPeers     = "show peers"
	isPassive     = "passive = true"
	onePassword   = "password = 'one'\n"
	otherPassword = "password = 'two'\n"
	withBFD       = "bfd = true\n"
	oneHopOnly    = "ttl_security = 1\n"
)

var sessionMistakes = slices.Concat(bgpConnectionMistakes, bgpPasswordMistakes, bgpSessionMistakes, msdpSessionMistakes, bfdMistakes)

// callerAndListener starts gateway 2, which is passive, and gateway 1, which connects to it. Each gets more keys for its peer.
func (p plant) callerAndListener(callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	listener = p.start(p.speaker(2), p.peer(1, isPassive, listenerKeys))
	return p.start(p.speaker(1), p.peer(2, callerKeys)), listener
}

// withPasswords is callerAndListener in a namespace of its own, where no other test adds to the kernel's TCP-MD5 counters.
func (p plant) withPasswords(callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	h := lab.NewHost(p.t)
	listener = lab.StartGateway(p.t, h, p.speaker(2)+p.peer(1, isPassive, listenerKeys))
	return lab.StartGateway(p.t, h, p.speaker(1)+p.peer(2, callerKeys)), listener
}

func atCaller(caller, _ *lab.Gateway) look     { return ask(caller, showPeers) }
func atListener(_, listener *lab.Gateway) look { return ask(listener, showPeers) }

// inOtherAS starts gateway 2 in AS 65002, and gateway 1, which takes it for an internal peer.
func (p plant) inOtherAS() (mistaken, other *lab.Gateway) {
	other = p.start(strings.Replace(p.speaker(2), "65000", "65002", 1), p.peer(1, isPassive))
	return p.start(p.speaker(1), p.peer(2)), other
}

// callingFromElsewhere starts gateway 1 with a local address that gateway 2 does not expect.
func (p plant) callingFromElsewhere() (caller, listener *lab.Gateway) {
	return p.callerAndListener(p.Expand("local_address = '@.77'"), "")
}

// overLimit starts gateway 1 with more sources than gateway 2 takes from it.
func (p plant) overLimit() (caller, listener *lab.Gateway) {
	listener = p.start(p.speaker(2), p.peer(1, isPassive, "max_routes = 2"), p.vpn(2))
	caller = p.start(p.speaker(1), p.peer(2), p.vpn(1))
	p.crp(1).Announce(lab.Flows(1, 5)...)
	return caller, listener
}

// greetedWith starts gateway 1, and has a scripted peer connect and send some bytes.
func (p plant) greetedWith(messages ...[]byte) look {
	g := p.start(p.speaker(1), p.peer(9, isPassive))
	lab.Dial(p.t, lab.Loopback, p.Addr(109), p.firstBGP()).Send(messages...)
	return ask(g, showPeers)
}

func bgpNotification(code, subcode byte) []byte { return lab.BGPMessage(3, []byte{code, subcode}) }

// acrossRouter starts two gateways with a router between them. Each gets more keys for its peer.
func (p plant) acrossRouter(ourKeys, theirKeys string) look {
	ours, theirs := bfdHosts(p.t, true)
	lab.StartGateway(p.t, theirs, coreConfig(2, 1)+theirKeys)
	return ask(lab.StartGateway(p.t, ours, towardsFarSide()+ourKeys), showPeers)
}

func towardsFarSide() string {
	return strings.Replace(coreConfig(1, 2), "192.0.2.2", "198.51.100.2", 1)
}

// dropInput makes a host drop the packets that match.
func (p plant) dropInput(h lab.Host, match string) {
	h.Shell(p.t, "nft 'add table inet mistake; add chain inet mistake in { type filter hook input priority 0; }; add rule inet mistake in %s drop'", match)
}

var bgpConnectionMistakes = []mistake{
	{"BGP peer does not listen", func(p plant) look {
		return ask(p.start(p.speaker(1), p.peer(2)), showPeers)
	}, `Problem: connection refused: nothing listens at \S+\.102:1179$`, `Fix: configure \S+\.101 as a peer at the other end`},
	{"BGP passive at both ends", func(p plant) look {
		return atCaller(p.callerAndListener(isPassive, ""))
	}, "Problem: we are passive, and the peer has not connected$", "Fix: if it is passive too, remove bgp.peer.passive at one end"},
	{"BGP local address is not on the host", func(p plant) look {
		return ask(lab.StartGateway(p.t, lab.NewHost(p.t), coreConfig(1, 2)+"local_address = '192.0.2.1'\n"), showPeers)
	}, "Problem: 192.0.2.1 is not an address of this host", "Fix: add it to an interface, or correct local_address"},
	{"BGP from the wrong address, at the caller", func(p plant) look {
		return atCaller(p.callingFromElsewhere())
	}, `Problem: the peer closed .* does not accept \S+\.77$`, "Fix: .*set local_address to the address that it expects"},
	{"BGP from the wrong address, at the listener", func(p plant) look {
		return atListener(p.callingFromElsewhere())
	}, `Problem: \S+\.77 tried to connect, and is not a configured peer$`, `Fix: if that is this peer, make it connect from \S+\.101 `},
	{"BGP from an address that is no peer", func(p plant) look {
		_, listener := p.callingFromElsewhere()
		return ask(listener, "show rejected")
	}, `^- +- +bgp \S+\.77 .*unknown_peer`, "Fix: Add that address as a peer"},
	{"BGP neighbour is shut down at the other end", func(p plant) look {
		return atCaller(p.callerAndListener("", "shutdown = true"))
	}, "Problem: the peer closed the connection before its first message", `Fix: configure and enable \S+\.101 as a peer`},
	{"BGP peer has no route", func(p plant) look {
		ours, _ := bfdHosts(p.t, false)
		return ask(lab.StartGateway(p.t, ours, towardsFarSide()), showPeers)
	}, "Problem: there is no route to 198.51.100.2$", "Fix: add a route"},
	{"BGP peer is not on the link", func(p plant) look {
		ours, _ := bfdHosts(p.t, false)
		ours.Shell(p.t, "echo 100 > /proc/sys/net/ipv4/neigh/core/retrans_time_ms")
		return ask(lab.StartGateway(p.t, ours, coreConfig(1, 3)), showPeers)
	}, "Problem: 192.0.2.3 is unreachable", "Fix: check that the peer is up .* or correct bgp.peer.address"},
	{"BGP port is filtered", func(p plant) look {
		ours, theirs := bfdHosts(p.t, false)
		p.dropInput(theirs, "tcp dport 179")
		return ask(lab.StartGateway(p.t, ours, coreConfig(1, 2)), showPeers)
	}, "Problem: no answer from 192.0.2.2:179$", "Fix: .*no filter blocks TCP port 179"},
	{"BGP TTL security is too tight, at the listener", func(p plant) look {
		return p.acrossRouter(oneHopOnly+isPassive, "")
	}, "Problem: the peer's connection came with TTL 254, and ttl_security demands at least 255$", "Fix: .*raise or remove bgp.peer.ttl_security"},
	{"BGP TTL security is too tight, at the caller", func(p plant) look {
		return p.acrossRouter(oneHopOnly, isPassive)
	}, "Problem: no answer (yet )?from 198.51.100.2:179$", "Fix: .*ttl_security .* no more hops away"},
	{"BGP external peer without multihop", func(p plant) look {
		ours, theirs := bfdHosts(p.t, true)
		theirs.Shell(p.t, "echo 1 > /proc/sys/net/ipv4/ip_default_ttl")
		return ask(lab.StartGateway(p.t, ours, strings.Replace(towardsFarSide(), "65000", "65001", 1)), showPeers)
	}, "Problem: no answer (yet )?from 198.51.100.2:179$", "Fix: .*needs multihop at its end"},
	{"BGP port is held by another daemon", func(p plant) look {
		h := lab.NewHost(p.t)
		lab.StartGateway(p.t, h, coreConfig(3, 4)+isPassive)
		return ask(lab.StartGateway(p.t, h, coreConfig(1, 2)+isPassive), showPeers)
	}, "Problem: we are passive, but have no BGP listener", "Fix: free the port or change bgp.listen"},
}

var bgpPasswordMistakes = []mistake{
	{"BGP passwords differ, at the caller", func(p plant) look {
		return atCaller(p.withPasswords(onePassword, otherPassword))
	}, "Problem: no answer (yet )?from", "Fix: .*a wrong TCP-MD5 password looks the same.*bgp.peer.password"},
	{"BGP passwords differ, at the listener", func(p plant) look {
		return atListener(p.withPasswords(onePassword, otherPassword))
	}, "Problem: probably the passwords differ: .*a wrong TCP-MD5 signature", "Fix: set bgp.peer.password to the peer's password"},
	{"BGP password only here, at the listener", func(p plant) look {
		return atListener(p.withPasswords("", otherPassword))
	}, "Problem: probably the peer has no password", "Fix: set the password at the other end, or remove bgp.peer.password"},
	{"BGP password only there, at the listener", func(p plant) look {
		return atListener(p.withPasswords(onePassword, ""))
	}, "Problem: probably only the peer has a password", "Fix: set the same in bgp.peer.password"},
	{"BGP password only there, at the caller", func(p plant) look {
		return atCaller(p.withPasswords("", otherPassword))
	}, "Problem: no answer (yet )?from", "Fix: .*if the peer has a TCP-MD5 password, set the same in bgp.peer.password"},
	{"BGP password from the wrong address", func(p plant) look {
		return atListener(p.withPasswords(p.Expand("local_address = '@.77'\n")+onePassword, onePassword))
	}, "Problem: probably the peer connects from another address", `Fix: make it connect from \S+\.101,`},
}

var bgpSessionMistakes = []mistake{
	{"BGP wrong AS here", func(p plant) look {
		return atCaller(p.inOtherAS())
	}, "Problem: sent NOTIFICATION 2/2: .*65002", "Fix: set bgp.peer.asn = 65002"},
	{"BGP wrong AS there", func(p plant) look {
		return atListener(p.inOtherAS())
	}, "received NOTIFICATION 2/2: .*bad peer AS", "Fix: .*set its remote AS for this gateway to 65002"},
	{"BGP same router id", func(p plant) look {
		p.start(strings.Replace(p.speaker(2), "192.0.2.2", "192.0.2.1", 1), p.peer(1, isPassive))
		return ask(p.start(p.speaker(1), p.peer(2)), showPeers)
	}, "Problem: sent NOTIFICATION 2/3", "Fix: give each end a router id of its own"},
	{"BGP peer lacks MCAST-VPN", func(p plant) look {
		p.start(p.speaker(2), p.peer(1, isPassive, "families = 'ipv4_vpn'"), p.vpn(2))
		g := p.start(p.speaker(1), p.peer(2), p.vpn(1))
		lab.Eventually(p.t, "the metric is set", func() bool { return g.Metric(p.Expand(`sagw_bgp_peer_no_mvpn{peer="@.102"}`)) == 1 })
		return ask(g, showPeers)
	}, `established \(no MCAST-VPN\) .*\n  Problem: no MCAST-VPN family is agreed.* the peer offers ipv4_vpn$`, "Fix: .*address-family ipv4 mvpn"},
	{"BGP families leave MCAST-VPN out", func(p plant) look {
		p.farSite(p.vpn(2))
		return ask(p.start(p.speaker(1), p.peer(2, "families = 'ipv4_vpn'"), p.vpn(1)), showPeers)
	}, `established \(no MCAST-VPN\) .*\n  Problem: we offer MCAST-VPN to no peer`, "Fix: add ipv4_mvpn .*to bgp.peer.families"},
	{"BGP families have nothing in common", func(p plant) look {
		return atCaller(p.callerAndListener("families = 'ipv4_vpn'", "families = 'ipv6_vpn'"))
	}, "Problem: no address family is agreed.*we offer ipv4_vpn, and the peer offers ipv6_vpn$", "Fix: .*change bgp.peer.families"},
	{"BGP peer refuses our families", func(p plant) look {
		return p.greetedWith(lab.BGPOpen(p.Addr(109), 90), bgpNotification(2, 7))
	}, "received NOTIFICATION 2/7: .*unsupported capability", "Fix: enable one of our families at the other end"},
	{"BGP hold time too short there", func(p plant) look {
		return p.greetedWith(lab.BGPOpen(p.Addr(109), 1))
	}, "Problem: sent NOTIFICATION 2/6", "Fix: set the peer's hold time to 3 s or more"},
	{"BGP hold time too short here", func(p plant) look {
		return p.greetedWith(lab.BGPOpen(p.Addr(109), 180), bgpNotification(2, 6))
	}, "received NOTIFICATION 2/6: .*unacceptable hold time", "Fix: raise bgp.peer.hold_time"},
	{"BGP keepalives are lost", func(p plant) look {
		return p.greetedWith(lab.BGPOpen(p.Addr(109), 3), lab.BGPKeepAlive)
	}, "sent NOTIFICATION 4/0: the peer sent nothing for a hold time", "Fix: check the path for packet loss and for an MTU"},
	{"BGP peer speaks something else", func(p plant) look {
		return p.greetedWith([]byte("SSH-2.0-OpenSSH_9.2p1\r\n"))
	}, "sent NOTIFICATION 1/1", "Fix: check that bgp.peer.address and port lead to a BGP speaker"},
	{"BGP prefix limit here", func(p plant) look {
		return atListener(p.overLimit())
	}, "Problem: sent NOTIFICATION 6/1: .*max_routes", "Fix: raise bgp.peer.max_routes"},
	{"BGP prefix limit there", func(p plant) look {
		return atCaller(p.overLimit())
	}, "Problem: received NOTIFICATION 6/1: .*maximum number of prefixes", "Fix: raise the prefix limit for this gateway at the other end"},
	{"BGP peer was stopped", func(p plant) look {
		caller, listener := p.callerAndListener("", "")
		listener.WaitUp(1)
		caller.Stop(syscall.SIGTERM)
		return ask(listener, showPeers)
	}, `Problem: \d+s ago: received NOTIFICATION 6/2`, "Fix: start the peer"},
	{"BGP error that is over", func(p plant) look {
		g := p.start(p.speaker(1), p.peer(2))
		lab.Eventually(p.t, "an attempt has failed", func() bool { return g.Peers("")[0].LastError != "" })
		p.farSite()
		return ask(g, showPeers)
	}, `established .*\n  Last error, \d+s ago: connection refused`, `\A.*\n.*\n.*\n\z`}, // and so no problem or fix
}

// msdpEnd starts a gateway at one host number with an MSDP peer at another. The lower one connects.
func (p plant) msdpEnd(local, peer int, keys string) *lab.Gateway {
	return p.start(p.msdpConfig(local, peer), keys)
}

func (p plant) msdpConfig(local, peer int) string {
	return p.speaker(local) + msdpOnlyVPN(p.Addr(local).String(), p.Addr(peer).String())
}

func msdpOnlyVPN(local, peer string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n[vpn.msdp]\nlocal_address = '%s'\nport = %d\n"+
		"[[vpn.msdp.peer]]\naddress = '%s'\nport = %[2]d\nconnect_retry = 1\n", local, msdpPort, peer)
}

// msdpPair starts the two ends of an MSDP session. Each gets more keys for its peer.
func (p plant) msdpPair(callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	h := lab.NewHost(p.t) // for TCP-MD5 counters of its own
	listener = lab.StartGateway(p.t, h, p.msdpConfig(2, 1)+listenerKeys)
	return lab.StartGateway(p.t, h, p.msdpConfig(1, 2)+callerKeys), listener
}

// msdpFromElsewhere starts a caller whose address the listener does not expect.
func (p plant) msdpFromElsewhere() (caller, listener *lab.Gateway) {
	listener = p.msdpEnd(9, 1, "")
	return p.msdpEnd(7, 9, ""), listener
}

var msdpSessionMistakes = []mistake{
	{"MSDP peer does not listen", func(p plant) look {
		return ask(p.msdpEnd(1, 2, ""), showPeers)
	}, `Problem: connection refused: nothing listens at \S+\.2:1639$`, `Fix: configure \S+\.1 as a peer at the other end`},
	{"MSDP peer does not connect", func(p plant) look {
		return ask(p.msdpEnd(2, 1, ""), showPeers)
	}, `Problem: we listen because \S+\.2 is the higher address`, `Fix: at the other end, configure \S+\.2 as an MSDP peer with \S+\.1 as the source`},
	{"MSDP from the wrong address, at the caller", func(p plant) look {
		return atCaller(p.msdpFromElsewhere())
	}, `Problem: the peer closed .* does not accept \S+\.7$`, "Fix: .*set local_address to the address that it expects"},
	{"MSDP from the wrong address, at the listener", func(p plant) look {
		return atListener(p.msdpFromElsewhere())
	}, `Problem: \S+\.7 tried to connect`, `Fix: if that is this peer, make it connect from \S+\.1 .*connect-source`},
	{"MSDP to the wrong one of our addresses", func(p plant) look {
		g := p.msdpEnd(8, 1, p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\nlocal_address = '@.9'\n"))
		p.msdpEnd(2, 8, "")
		return ask(g, showPeers)
	}, `Problem: the peer connected to \S+\.8, but its local_address is \S+\.9$`, `Fix: make it peer with \S+\.9`},
	{"MSDP local address is not on the host", func(p plant) look {
		return ask(lab.StartGateway(p.t, lab.NewHost(p.t), coreConfig(1)+msdpOnlyVPN("10.0.0.2", "10.0.0.1")), showPeers)
	}, "Problem: .*10.0.0.2 is not an address of this host", "Fix: add it to an interface, or correct local_address"},
	{"MSDP port is held by another daemon", func(p plant) look {
		p.msdpEnd(2, 1, "")
		return ask(p.start(p.speaker(3), msdpOnlyVPN(p.Expand("@.2"), p.Expand("@.1"))), showPeers)
	}, "Problem: .*cannot listen on .* in use", "Fix: stop the program that holds the port"},
	{"MSDP peer has no route", func(p plant) look {
		ours, _ := bfdHosts(p.t, false)
		return ask(lab.StartGateway(p.t, ours, coreConfig(1)+msdpOnlyVPN("192.0.2.1", "198.51.100.2")), showPeers)
	}, "Problem: there is no route to 198.51.100.2$", "Fix: add a route, or correct vpn.msdp.peer.address"},
	{"MSDP passwords differ, at the caller", func(p plant) look {
		return atCaller(p.msdpPair(onePassword, otherPassword))
	}, "Problem: no answer from", "Fix: .*a wrong TCP-MD5 password looks the same.*vpn.msdp.peer.password"},
	{"MSDP passwords differ, at the listener", func(p plant) look {
		return atListener(p.msdpPair(onePassword, otherPassword))
	}, "Problem: probably the passwords differ", "Fix: set vpn.msdp.peer.password to the peer's password"},
	{"MSDP password only there", func(p plant) look {
		return atListener(p.msdpPair(onePassword, ""))
	}, "Problem: probably only the peer has a password", "Fix: set the same in vpn.msdp.peer.password"},
	{"MSDP hold time is below the peer's keepalive interval", func(p plant) look {
		return atListener(p.msdpPair("", "hold_time = 3\n"))
	}, `established .*\n  Problem: the session keeps going down: hold timer expired`, "Fix: .*keepalive interval is below our vpn.msdp.hold_time of 3s"},
}

// bfdNeighbours starts two gateways on one link. Each gets more keys for its peer.
func (p plant) bfdNeighbours(ourKeys, theirKeys string) (g, other *lab.Gateway, othersHost lab.Host) {
	ours, theirs := bfdHosts(p.t, false)
	other = lab.StartGateway(p.t, theirs, coreConfig(2, 1)+isPassive+"\n"+theirKeys)
	return lab.StartGateway(p.t, ours, coreConfig(1, 2)+ourKeys), other, theirs
}

var bfdMistakes = []mistake{
	{"BFD only here", func(p plant) look {
		g, _, _ := p.bfdNeighbours(withBFD, "")
		return ask(g, showPeers)
	}, `established \(BFD down\).*\n  Problem: BFD: nothing comes from the peer to 192.0.2.1:3784$`, "Fix: turn on single-hop BFD at the other end"},
	{"BFD multihop at one end", func(p plant) look {
		g, _, _ := p.bfdNeighbours(withBFD+"bfd_multihop = true", withBFD)
		return ask(g, showPeers)
	}, "Problem: BFD: nothing comes from the peer to 192.0.2.1:4784$", "Fix: .*change bgp.peer.bfd_multihop"},
	{"BFD single-hop across a router", func(p plant) look {
		const singleHop = withBFD + "bfd_multihop = false\n"
		return p.acrossRouter(singleHop, singleHop)
	}, "Problem: BFD: the peer's last packet was discarded: .*TTL", "Fix: .*use multihop BFD at both ends"},
	{"BFD is filtered towards the peer", func(p plant) look {
		g, other, othersHost := p.bfdNeighbours(withBFD, "")
		p.dropInput(othersHost, "udp dport 3784")
		other.Reload(coreConfig(2, 1) + withBFD + isPassive)
		return ask(g, showPeers)
	}, "Problem: BFD: the peer does not confirm that it hears us$", "Fix: let UDP port 3784 through towards the peer"},
	{"BFD was turned off there", func(p plant) look {
		g, other, _ := p.bfdNeighbours(patientBFD, patientBFD)
		waitBFD(p.t, g, patientDetection)
		other.Reload(coreConfig(2, 1) + "hold_time = 0\n" + isPassive)
		return ask(g, showPeers)
	}, `Problem: BFD: the peer has turned BFD off \(AdminDown\)$`, "Fix: turn it on at the other end"},
}
