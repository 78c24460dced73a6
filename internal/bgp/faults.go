package bgp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/diagnosis"
)

const (
	fixLostMessages = "check the path for packet loss and for an MTU that drops large packets, and the peer for load; or raise bgp.peer.hold_time"
	fixInPeerLog    = "look for the reason in the peer's log"
)

// link returns what a diagnosis needs of the config.
func (p *peer) link() diagnosis.Link {
	c := &p.config
	return diagnosis.Link{
		Protocol: diagnosis.BGP, Local: c.LocalAddress, Remote: netip.AddrPortFrom(c.Address, c.Port),
		Waits: c.Passive, HasPassword: c.Password != "", TTLSecurity: c.TTLSecurity > 0, External: c.ASN != p.speaker.config.ASN,
	}
}

// explain puts the end of a connection into plain words, with its fix. Nothing may be reading from the connection.
func (s *session) explain(cause error) error {
	link := s.peer.link()
	n, notified := errors.AsType[*notification](cause)
	switch {
	case s.conn == nil:
		return link.DialFailed(cause)
	case notified:
		return s.explainNotification(n)
	case s.wasTurnedAway(cause):
		local, _ := netip.ParseAddrPort(s.conn.LocalAddr().String())
		link.Local = local.Addr().Unmap()
		return link.TurnedAway(cause)
	case isHangUp(cause):
		return diagnosis.HungUp(cause)
	}
	return cause
}

func isHangUp(cause error) bool { return errors.Is(cause, errClosed) || diagnosis.IsHangUp(cause) }

func (s *session) wasTurnedAway(cause error) bool { return s.theirs == nil && isHangUp(cause) }

func (s *session) explainNotification(n *notification) *diagnosis.Fault {
	fault := &diagnosis.Fault{Cause: n.Error(), Err: n, Conclusive: n.code == codeOpen || n.isOverLimit()}
	switch {
	case !n.received:
		fault.Fix = s.fixForSent(n)
	case n.code == codeOpen:
		fault.Fix = s.fixForRefusedOpen(n.subcode)
	case n.code == codeCease:
		fault.Fix = fixForCease(n.subcode)
		fault.Conclusive = n.subcode == subMaxPrefixes
	case n.code == codeHoldTimer:
		fault.Fix = fixLostMessages
	default:
		fault.Fix = fixInPeerLog
	}
	return fault
}

// fixForSent returns nothing for the ends that the operator asked for.
func (s *session) fixForSent(n *notification) string {
	switch {
	case n.code == codeOpen:
		return s.fixForBadOpen(n.subcode)
	case n.code == codeHeader:
		return "check that bgp.peer.address and port lead to a BGP speaker"
	case n == errHoldTimer, n == errStalled:
		return fixLostMessages
	case n == errMaxRoutes, n == errAttrBytes:
		return "raise bgp.peer.max_routes, or have the peer send fewer routes; the peer is refused for a minute"
	case n == errMaxMemberships:
		return "set bgp.peer.rt_constraint = false"
	case n == errBFDDown:
		return "check the path to the peer; if it is sound, raise bgp.peer.bfd_interval"
	}
	return ""
}

func (s *session) fixForBadOpen(subcode uint8) string {
	switch subcode {
	case subBadPeerAS:
		return s.fixForTheirAS()
	case subBadRouterID:
		return "give each end a router id of its own (bgp.router_id here)"
	case subBadHoldTime:
		return "set the peer's hold time to 3 s or more"
	}
	return ""
}

// fixForRefusedOpen names our side only, since the NOTIFICATION does not say what the peer wanted (RFC 4271 section 6.2).
func (s *session) fixForRefusedOpen(subcode uint8) string {
	switch subcode {
	case subBadPeerAS:
		return s.fixForOurAS()
	case subBadRouterID:
		return fmt.Sprintf("give each end a router id of its own (bgp.router_id is %v here)", s.ours.routerID)
	case subBadHoldTime:
		return fmt.Sprintf("raise bgp.peer.hold_time from %v to the least that the peer accepts", s.ours.holdTime)
	case subBadCapability:
		return fmt.Sprintf("enable one of our families at the other end (%v), or change bgp.peer.families", s.ours.families)
	}
	return fixInPeerLog
}

func fixForCease(subcode uint8) string {
	switch subcode {
	case subMaxPrefixes:
		return "raise the prefix limit for this gateway at the other end, and clear the session there"
	case subShutdown:
		return "start the peer, or enable this neighbour at the other end"
	case subDeconfigured, subRejected:
		return "configure and enable this gateway as a neighbour at the other end"
	case subBFDDown:
		return "check the path, and that both ends run BFD (bgp.peer.bfd here)"
	case subReset, subReconfigured:
		return "" // the session comes back by itself
	}
	return fixInPeerLog
}

// lacksMVPN reports whether the session was meant to carry MCAST-VPN routes, and cannot.
func (s *session) lacksMVPN() bool {
	return s.ours.families&MVPNFamilies != 0 && s.families&MVPNFamilies == 0
}

// familyFault says why an established session is of no use, or returns nil.
func (s *session) familyFault() error {
	const constraint = Families(1 << RTConstraint) // which carries no routes of its own
	ours, theirs := s.ours.families&^constraint, s.theirs.families&^constraint
	offer := cmp.Or(theirs.String(), "no family that we know")
	switch {
	case s.lacksMVPN():
		return &diagnosis.Fault{
			Cause: fmt.Sprintf("no MCAST-VPN family is agreed, so no source or join passes: we offer %v, and the peer offers %s", ours&MVPNFamilies, offer),
			Fix: "enable it at the other end (Cisco: address-family ipv4 mvpn; Junos: family inet-mvpn signaling), " +
				"or leave it out of bgp.peer.families if this peer is for unicast routes only",
		}
	case ours&theirs == 0:
		return &diagnosis.Fault{
			Cause: fmt.Sprintf("no address family is agreed, so no route passes: we offer %v, and the peer offers %s", ours, offer),
			Fix:   "enable one of ours at the other end, or change bgp.peer.families",
		}
	}
	return nil
}
