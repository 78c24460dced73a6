package cli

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
func callerAndListener(p lab.Plant, callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	listener = p.Start(p.Speaker(2), p.Peer(1, isPassive, listenerKeys))
	return p.Start(p.Speaker(1), p.Peer(2, callerKeys)), listener
}

// withPasswords is callerAndListener in a namespace of its own, where no other test adds to the kernel's TCP-MD5 counters.
func withPasswords(p lab.Plant, callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	h := lab.NewHost(p.T)
	listener = lab.StartGateway(p.T, h, p.Speaker(2)+p.Peer(1, isPassive, listenerKeys))
	return lab.StartGateway(p.T, h, p.Speaker(1)+p.Peer(2, callerKeys)), listener
}

func atCaller(caller, _ *lab.Gateway) look { return ask(caller, showPeers) }

func atListener(_, listener *lab.Gateway) look { return ask(listener, showPeers) }

// inOtherAS starts gateway 2 in AS 65002, and gateway 1, which takes it for an internal peer.
func inOtherAS(p lab.Plant) (mistaken, other *lab.Gateway) {
	other = p.Start(strings.Replace(p.Speaker(2), "65000", "65002", 1), p.Peer(1, isPassive))
	return p.Start(p.Speaker(1), p.Peer(2)), other
}

// callingFromElsewhere starts gateway 1 with a local address that gateway 2 does not expect.
func callingFromElsewhere(p lab.Plant) (caller, listener *lab.Gateway) {
	return callerAndListener(p, p.Expand("local_address = '@.77'"), "")
}

// overLimit starts gateway 1 with more sources than gateway 2 takes from it.
func overLimit(p lab.Plant) (caller, listener *lab.Gateway) {
	listener = p.Start(p.Speaker(2), p.Peer(1, isPassive, "max_routes = 2"), p.VPN(2))
	caller = p.Start(p.Speaker(1), p.Peer(2), p.VPN(1))
	p.CRP(1).Announce(lab.Flows(1, 5)...)
	return caller, listener
}

// greetedWith starts gateway 1, and has a scripted peer connect and send some bytes.
func greetedWith(p lab.Plant, messages ...[]byte) look {
	g := p.Start(p.Speaker(1), p.Peer(9, isPassive))
	lab.Dial(p.T, lab.Loopback, p.Addr(109), p.FirstBGP()).Send(messages...)
	return ask(g, showPeers)
}

func bgpNotification(code, subcode byte) []byte { return lab.BGPMessage(3, []byte{code, subcode}) }

// acrossRouter starts two gateways with a router between them. Each gets more keys for its peer.
func acrossRouter(p lab.Plant, ourKeys, theirKeys string) look {
	ours, theirs := lab.BFDHosts(p.T, true)
	lab.StartGateway(p.T, theirs, lab.CoreConfig(2, 1)+theirKeys)
	return ask(lab.StartGateway(p.T, ours, towardsFarSide()+ourKeys), showPeers)
}

func towardsFarSide() string {
	return strings.Replace(lab.CoreConfig(1, 2), "192.0.2.2", "198.51.100.2", 1)
}

// dropInput makes a host drop the packets that match.
func dropInput(p lab.Plant, h lab.Host, match string) {
	h.Shell(p.T, "nft 'add table inet mistake; add chain inet mistake in { type filter hook input priority 0; }; add rule inet mistake in %s drop'", match)
}

var bgpConnectionMistakes = []mistake{
	{"BGP peer does not listen", func(p lab.Plant) look {
		return ask(p.Start(p.Speaker(1), p.Peer(2)), showPeers)
	}, `Problem: connection refused: nothing listens at \S+\.102:1179$`, `Fix: configure \S+\.101 as a peer at the other end`},
	{"BGP passive at both ends", func(p lab.Plant) look {
		return atCaller(callerAndListener(p, isPassive, ""))
	}, "Problem: we are passive, and the peer has not connected$", "Fix: if it is passive too, remove bgp.peer.passive at one end"},
	{"BGP local address is not on the host", func(p lab.Plant) look {
		return ask(lab.StartGateway(p.T, lab.NewHost(p.T), lab.CoreConfig(1, 2)+"local_address = '192.0.2.1'\n"), showPeers)
	}, "Problem: 192.0.2.1 is not an address of this host", "Fix: add it to an interface, or correct local_address"},
	{"BGP from the wrong address, at the caller", func(p lab.Plant) look {
		return atCaller(callingFromElsewhere(p))
	}, `Problem: the peer closed .* does not accept \S+\.77$`, "Fix: .*set local_address to the address that it expects"},
	{"BGP from the wrong address, at the listener", func(p lab.Plant) look {
		return atListener(callingFromElsewhere(p))
	}, `Problem: \S+\.77 tried to connect, and is not a configured peer$`, `Fix: if that is this peer, make it connect from \S+\.101 `},
	{"BGP from an address that is no peer", func(p lab.Plant) look {
		_, listener := callingFromElsewhere(p)
		return ask(listener, "show rejected")
	}, `^- +- +bgp \S+\.77 .*unknown_peer`, "Fix: Add that address as a peer"},
	{"BGP neighbour is shut down at the other end", func(p lab.Plant) look {
		return atCaller(callerAndListener(p, "", "shutdown = true"))
	}, "Problem: the peer closed the connection before its first message", `Fix: configure and enable \S+\.101 as a peer`},
	{"BGP peer has no route", func(p lab.Plant) look {
		ours, _ := lab.BFDHosts(p.T, false)
		return ask(lab.StartGateway(p.T, ours, towardsFarSide()), showPeers)
	}, "Problem: there is no route to 198.51.100.2$", "Fix: add a route"},
	{"BGP peer is not on the link", func(p lab.Plant) look {
		ours, _ := lab.BFDHosts(p.T, false)
		ours.Shell(p.T, "echo 100 > /proc/sys/net/ipv4/neigh/core/retrans_time_ms")
		return ask(lab.StartGateway(p.T, ours, lab.CoreConfig(1, 3)), showPeers)
	}, "Problem: 192.0.2.3 is unreachable", "Fix: check that the peer is up .* or correct bgp.peer.address"},
	{"BGP port is filtered", func(p lab.Plant) look {
		ours, theirs := lab.BFDHosts(p.T, false)
		dropInput(p, theirs, "tcp dport 179")
		return ask(lab.StartGateway(p.T, ours, lab.CoreConfig(1, 2)), showPeers)
	}, "Problem: no answer from 192.0.2.2:179$", "Fix: .*no filter blocks TCP port 179"},
	{"BGP TTL security is too tight, at the listener", func(p lab.Plant) look {
		return acrossRouter(p, oneHopOnly+isPassive, "")
	}, "Problem: the peer's connection came with TTL 254, and ttl_security demands at least 255$", "Fix: .*raise or remove bgp.peer.ttl_security"},
	{"BGP TTL security is too tight, at the caller", func(p lab.Plant) look {
		return acrossRouter(p, oneHopOnly, isPassive)
	}, "Problem: no answer (yet )?from 198.51.100.2:179$", "Fix: .*ttl_security .* no more hops away"},
	{"BGP external peer without multihop", func(p lab.Plant) look {
		ours, theirs := lab.BFDHosts(p.T, true)
		theirs.Shell(p.T, "echo 1 > /proc/sys/net/ipv4/ip_default_ttl")
		return ask(lab.StartGateway(p.T, ours, strings.Replace(towardsFarSide(), "65000", "65001", 1)), showPeers)
	}, "Problem: no answer (yet )?from 198.51.100.2:179$", "Fix: .*needs multihop at its end"},
	{"BGP port is held by another daemon", func(p lab.Plant) look {
		h := lab.NewHost(p.T)
		lab.StartGateway(p.T, h, lab.CoreConfig(3, 4)+isPassive)
		return ask(lab.StartGateway(p.T, h, lab.CoreConfig(1, 2)+isPassive), showPeers)
	}, "Problem: we are passive, but have no BGP listener", "Fix: free the port or change bgp.listen"},
}

var bgpPasswordMistakes = []mistake{
	{"BGP passwords differ, at the caller", func(p lab.Plant) look {
		return atCaller(withPasswords(p, onePassword, otherPassword))
	}, "Problem: no answer (yet )?from", "Fix: .*a wrong TCP-MD5 password looks the same.*bgp.peer.password"},
	{"BGP passwords differ, at the listener", func(p lab.Plant) look {
		return atListener(withPasswords(p, onePassword, otherPassword))
	}, "Problem: probably the passwords differ: .*a wrong TCP-MD5 signature", "Fix: set bgp.peer.password to the peer's password"},
	{"BGP password only here, at the listener", func(p lab.Plant) look {
		return atListener(withPasswords(p, "", otherPassword))
	}, "Problem: probably the peer has no password", "Fix: set the password at the other end, or remove bgp.peer.password"},
	{"BGP password only there, at the listener", func(p lab.Plant) look {
		return atListener(withPasswords(p, onePassword, ""))
	}, "Problem: probably only the peer has a password", "Fix: set the same in bgp.peer.password"},
	{"BGP password only there, at the caller", func(p lab.Plant) look {
		return atCaller(withPasswords(p, "", otherPassword))
	}, "Problem: no answer (yet )?from", "Fix: .*if the peer has a TCP-MD5 password, set the same in bgp.peer.password"},
	{"BGP password from the wrong address", func(p lab.Plant) look {
		return atListener(withPasswords(p, p.Expand("local_address = '@.77'\n")+onePassword, onePassword))
	}, "Problem: probably the peer connects from another address", `Fix: make it connect from \S+\.101,`},
}

var bgpSessionMistakes = []mistake{
	{"BGP wrong AS here", func(p lab.Plant) look {
		return atCaller(inOtherAS(p))
	}, "Problem: sent NOTIFICATION 2/2: .*65002", "Fix: set bgp.peer.asn = 65002"},
	{"BGP wrong AS there", func(p lab.Plant) look {
		return atListener(inOtherAS(p))
	}, "received NOTIFICATION 2/2: .*bad peer AS", "Fix: .*set its remote AS for this gateway to 65002"},
	{"BGP same router id", func(p lab.Plant) look {
		p.Start(strings.Replace(p.Speaker(2), "192.0.2.2", "192.0.2.1", 1), p.Peer(1, isPassive))
		return ask(p.Start(p.Speaker(1), p.Peer(2)), showPeers)
	}, "Problem: sent NOTIFICATION 2/3", "Fix: give each end a router id of its own"},
	{"BGP peer lacks MCAST-VPN", func(p lab.Plant) look {
		p.Start(p.Speaker(2), p.Peer(1, isPassive, "families = 'ipv4_vpn'"), p.VPN(2))
		g := p.Start(p.Speaker(1), p.Peer(2), p.VPN(1))
		lab.Eventually(p.T, "the metric is set", func() bool { return g.Metric(p.Expand(`sagw_bgp_peer_no_mvpn{peer="@.102"}`)) == 1 })
		return ask(g, showPeers)
	}, `established \(no MCAST-VPN\) .*\n  Problem: no MCAST-VPN family is agreed.* the peer offers ipv4_vpn$`, "Fix: .*address-family ipv4 mvpn"},
	{"BGP families leave MCAST-VPN out", func(p lab.Plant) look {
		farSite(p, p.VPN(2))
		return ask(p.Start(p.Speaker(1), p.Peer(2, "families = 'ipv4_vpn'"), p.VPN(1)), showPeers)
	}, `established \(no MCAST-VPN\) .*\n  Problem: we offer MCAST-VPN to no peer`, "Fix: add ipv4_mvpn .*to bgp.peer.families"},
	{"BGP families have nothing in common", func(p lab.Plant) look {
		return atCaller(callerAndListener(p, "families = 'ipv4_vpn'", "families = 'ipv6_vpn'"))
	}, "Problem: no address family is agreed.*we offer ipv4_vpn, and the peer offers ipv6_vpn$", "Fix: .*change bgp.peer.families"},
	{"BGP peer refuses our families", func(p lab.Plant) look {
		return greetedWith(p, lab.BGPOpen(p.Addr(109), 90), bgpNotification(2, 7))
	}, "received NOTIFICATION 2/7: .*unsupported capability", "Fix: enable one of our families at the other end"},
	{"BGP hold time too short there", func(p lab.Plant) look {
		return greetedWith(p, lab.BGPOpen(p.Addr(109), 1))
	}, "Problem: sent NOTIFICATION 2/6", "Fix: set the peer's hold time to 3 s or more"},
	{"BGP hold time too short here", func(p lab.Plant) look {
		return greetedWith(p, lab.BGPOpen(p.Addr(109), 180), bgpNotification(2, 6))
	}, "received NOTIFICATION 2/6: .*unacceptable hold time", "Fix: raise bgp.peer.hold_time"},
	{"BGP keepalives are lost", func(p lab.Plant) look {
		return greetedWith(p, lab.BGPOpen(p.Addr(109), 3), lab.BGPKeepAlive)
	}, "sent NOTIFICATION 4/0: the peer sent nothing for a hold time", "Fix: check the path for packet loss and for an MTU"},
	{"BGP peer speaks something else", func(p lab.Plant) look {
		return greetedWith(p, []byte("SSH-2.0-OpenSSH_9.2p1\r\n"))
	}, "sent NOTIFICATION 1/1", "Fix: check that bgp.peer.address and port lead to a BGP speaker"},
	{"BGP prefix limit here", func(p lab.Plant) look {
		return atListener(overLimit(p))
	}, "Problem: sent NOTIFICATION 6/1: .*max_routes", "Fix: raise bgp.peer.max_routes"},
	{"BGP prefix limit there", func(p lab.Plant) look {
		return atCaller(overLimit(p))
	}, "Problem: received NOTIFICATION 6/1: .*maximum number of prefixes", "Fix: raise the prefix limit for this gateway at the other end"},
	{"BGP peer was stopped", func(p lab.Plant) look {
		caller, listener := callerAndListener(p, "", "")
		listener.WaitUp(1)
		caller.Stop(syscall.SIGTERM)
		return ask(listener, showPeers)
	}, `Problem: \d+s ago: received NOTIFICATION 6/2`, "Fix: start the peer"},
	{"BGP error that is over", func(p lab.Plant) look {
		g := p.Start(p.Speaker(1), p.Peer(2))
		lab.Eventually(p.T, "an attempt has failed", func() bool { return g.Peers("")[0].LastError != "" })
		farSite(p)
		return ask(g, showPeers)
	}, `established .*\n  Last error, \d+s ago: connection refused`, `\A.*\n.*\n.*\n\z`}, // and so no problem or fix
}

// msdpEnd starts a gateway at one host number with an MSDP peer at another. The lower one connects.
func msdpEnd(p lab.Plant, local, peer int, keys string) *lab.Gateway {
	return p.Start(msdpConfig(p, local, peer), keys)
}

func msdpConfig(p lab.Plant, local, peer int) string {
	return p.Speaker(local) + msdpOnlyVPN(p.Addr(local).String(), p.Addr(peer).String())
}

func msdpOnlyVPN(local, peer string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'blue'\nrd = '65000:1'\nroute_targets = '65000:1'\n[vpn.msdp]\nlocal_address = '%s'\nport = %d\n"+
		"[[vpn.msdp.peer]]\naddress = '%s'\nport = %[2]d\nconnect_retry = 1\n", local, lab.MSDPPort, peer)
}

// msdpPair starts the two ends of an MSDP session. Each gets more keys for its peer.
func msdpPair(p lab.Plant, callerKeys, listenerKeys string) (caller, listener *lab.Gateway) {
	h := lab.NewHost(p.T) // for TCP-MD5 counters of its own
	listener = lab.StartGateway(p.T, h, msdpConfig(p, 2, 1)+listenerKeys)
	return lab.StartGateway(p.T, h, msdpConfig(p, 1, 2)+callerKeys), listener
}

// msdpFromElsewhere starts a caller whose address the listener does not expect.
func msdpFromElsewhere(p lab.Plant) (caller, listener *lab.Gateway) {
	listener = msdpEnd(p, 9, 1, "")
	return msdpEnd(p, 7, 9, ""), listener
}

var msdpSessionMistakes = []mistake{
	{"MSDP peer does not listen", func(p lab.Plant) look {
		return ask(msdpEnd(p, 1, 2, ""), showPeers)
	}, `Problem: connection refused: nothing listens at \S+\.2:1639$`, `Fix: configure \S+\.1 as a peer at the other end`},
	{"MSDP peer does not connect", func(p lab.Plant) look {
		return ask(msdpEnd(p, 2, 1, ""), showPeers)
	}, `Problem: we listen because \S+\.2 is the higher address`, `Fix: at the other end, configure \S+\.2 as an MSDP peer with \S+\.1 as the source`},
	{"MSDP from the wrong address, at the caller", func(p lab.Plant) look {
		return atCaller(msdpFromElsewhere(p))
	}, `Problem: the peer closed .* does not accept \S+\.7$`, "Fix: .*set local_address to the address that it expects"},
	{"MSDP from the wrong address, at the listener", func(p lab.Plant) look {
		return atListener(msdpFromElsewhere(p))
	}, `Problem: \S+\.7 tried to connect`, `Fix: if that is this peer, make it connect from \S+\.1 .*connect-source`},
	{"MSDP to the wrong one of our addresses", func(p lab.Plant) look {
		g := msdpEnd(p, 8, 1, p.Expand("[[vpn.msdp.peer]]\naddress = '@.2'\nlocal_address = '@.9'\n"))
		msdpEnd(p, 2, 8, "")
		return ask(g, showPeers)
	}, `Problem: the peer connected to \S+\.8, but its local_address is \S+\.9$`, `Fix: make it peer with \S+\.9`},
	{"MSDP local address is not on the host", func(p lab.Plant) look {
		return ask(lab.StartGateway(p.T, lab.NewHost(p.T), lab.CoreConfig(1)+msdpOnlyVPN("10.0.0.2", "10.0.0.1")), showPeers)
	}, "Problem: .*10.0.0.2 is not an address of this host", "Fix: add it to an interface, or correct local_address"},
	{"MSDP port is held by another daemon", func(p lab.Plant) look {
		msdpEnd(p, 2, 1, "")
		return ask(p.Start(p.Speaker(3), msdpOnlyVPN(p.Expand("@.2"), p.Expand("@.1"))), showPeers)
	}, "Problem: .*cannot listen on .* in use", "Fix: stop the program that holds the port"},
	{"MSDP peer has no route", func(p lab.Plant) look {
		ours, _ := lab.BFDHosts(p.T, false)
		return ask(lab.StartGateway(p.T, ours, lab.CoreConfig(1)+msdpOnlyVPN("192.0.2.1", "198.51.100.2")), showPeers)
	}, "Problem: there is no route to 198.51.100.2$", "Fix: add a route, or correct vpn.msdp.peer.address"},
	{"MSDP passwords differ, at the caller", func(p lab.Plant) look {
		return atCaller(msdpPair(p, onePassword, otherPassword))
	}, "Problem: no answer from", "Fix: .*a wrong TCP-MD5 password looks the same.*vpn.msdp.peer.password"},
	{"MSDP passwords differ, at the listener", func(p lab.Plant) look {
		return atListener(msdpPair(p, onePassword, otherPassword))
	}, "Problem: probably the passwords differ", "Fix: set vpn.msdp.peer.password to the peer's password"},
	{"MSDP password only there", func(p lab.Plant) look {
		return atListener(msdpPair(p, onePassword, ""))
	}, "Problem: probably only the peer has a password", "Fix: set the same in vpn.msdp.peer.password"},
	{"MSDP hold time is below the peer's keepalive interval", func(p lab.Plant) look {
		return atListener(msdpPair(p, "", "hold_time = 3\n"))
	}, `established .*\n  Problem: the session keeps going down: hold timer expired`, "Fix: .*keepalive interval is below our vpn.msdp.hold_time of 3s"},
}

// bfdNeighbours starts two gateways on one link. Each gets more keys for its peer.
func bfdNeighbours(p lab.Plant, ourKeys, theirKeys string) (g, other *lab.Gateway, othersHost lab.Host) {
	ours, theirs := lab.BFDHosts(p.T, false)
	other = lab.StartGateway(p.T, theirs, lab.CoreConfig(2, 1)+isPassive+"\n"+theirKeys)
	return lab.StartGateway(p.T, ours, lab.CoreConfig(1, 2)+ourKeys), other, theirs
}

var bfdMistakes = []mistake{
	{"BFD only here", func(p lab.Plant) look {
		g, _, _ := bfdNeighbours(p, withBFD, "")
		return ask(g, showPeers)
	}, `established \(BFD down\).*\n  Problem: BFD: nothing comes from the peer to 192.0.2.1:3784$`, "Fix: turn on single-hop BFD at the other end"},
	{"BFD multihop at one end", func(p lab.Plant) look {
		g, _, _ := bfdNeighbours(p, withBFD+"bfd_multihop = true", withBFD)
		return ask(g, showPeers)
	}, "Problem: BFD: nothing comes from the peer to 192.0.2.1:4784$", "Fix: .*change bgp.peer.bfd_multihop"},
	{"BFD single-hop across a router", func(p lab.Plant) look {
		const singleHop = withBFD + "bfd_multihop = false\n"
		return acrossRouter(p, singleHop, singleHop)
	}, "Problem: BFD: the peer's last packet was discarded: .*TTL", "Fix: .*use multihop BFD at both ends"},
	{"BFD is filtered towards the peer", func(p lab.Plant) look {
		g, other, othersHost := bfdNeighbours(p, withBFD, "")
		dropInput(p, othersHost, "udp dport 3784")
		other.Reload(lab.CoreConfig(2, 1) + withBFD + isPassive)
		return ask(g, showPeers)
	}, "Problem: BFD: the peer does not confirm that it hears us$", "Fix: let UDP port 3784 through towards the peer"},
	{"BFD was turned off there", func(p lab.Plant) look {
		g, other, _ := bfdNeighbours(p, lab.PatientBFD, lab.PatientBFD)
		lab.WaitBFD(p.T, g, lab.PatientDetection)
		other.Reload(lab.CoreConfig(2, 1) + "hold_time = 0\n" + isPassive)
		return ask(g, showPeers)
	}, `Problem: BFD: the peer has turned BFD off \(AdminDown\)$`, "Fix: turn it on at the other end"},
}
