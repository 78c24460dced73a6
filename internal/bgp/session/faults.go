package session

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/bgp/wire"
	"sagw/internal/diagnosis"
)

const (
	fixLostMessages = "check the path for packet loss and for an MTU that drops large packets, and the peer for load; or raise bgp.peer.hold_time"
	fixInPeerLog    = "look for the reason in the peer's log"
)

// explain puts the end of a connection into plain words, with its fix. Nothing may be reading from the connection.
func (s *Session) explain(cause error) error {
	link := s.peer.config.Link
	n, notified := errors.AsType[*wire.Notification](cause)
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

func (s *Session) wasTurnedAway(cause error) bool { return s.Theirs == nil && isHangUp(cause) }

func (s *Session) explainNotification(n *wire.Notification) *diagnosis.Fault {
	fault := &diagnosis.Fault{Cause: n.Error(), Err: n, Conclusive: n.Code == wire.CodeOpen || isOverLimit(n)}
	switch {
	case !n.Received:
		fault.Fix = s.fixForSent(n)
	case n.Code == wire.CodeOpen:
		fault.Fix = s.fixForRefusedOpen(n.Subcode)
	case n.Code == wire.CodeCease:
		fault.Fix = fixForCease(n.Subcode)
		fault.Conclusive = n.Subcode == wire.SubMaxPrefixes
	case n.Code == wire.CodeHoldTimer:
		fault.Fix = fixLostMessages
	default:
		fault.Fix = fixInPeerLog
	}
	return fault
}

// fixForSent returns nothing for the ends that the operator asked for.
func (s *Session) fixForSent(n *wire.Notification) string {
	switch n.Code {
	case wire.CodeOpen:
		return s.fixForBadOpen(n.Subcode)
	case wire.CodeHeader:
		return "check that bgp.peer.address and port lead to a BGP speaker"
	}
	return n.Fix
}

func (s *Session) fixForBadOpen(subcode uint8) string {
	switch subcode {
	case wire.SubBadPeerAS:
		return s.fixForTheirAS()
	case wire.SubBadRouterID:
		return "give each end a router id of its own (bgp.router_id here)"
	case wire.SubBadHoldTime:
		return "set the peer's hold time to 3 s or more"
	}
	return ""
}

// fixForRefusedOpen names our side only, since the NOTIFICATION does not say what the peer wanted (RFC 4271 section 6.2).
func (s *Session) fixForRefusedOpen(subcode uint8) string {
	switch subcode {
	case wire.SubBadPeerAS:
		return s.fixForOurAS()
	case wire.SubBadRouterID:
		return fmt.Sprintf("give each end a router id of its own (bgp.router_id is %v here)", s.Ours.RouterID)
	case wire.SubBadHoldTime:
		return fmt.Sprintf("raise bgp.peer.hold_time from %v to the least that the peer accepts", s.Ours.HoldTime)
	case wire.SubBadCapability:
		return fmt.Sprintf("enable one of our families at the other end (%v), or change bgp.peer.families", s.Ours.Families)
	}
	return fixInPeerLog
}

func fixForCease(subcode uint8) string {
	switch subcode {
	case wire.SubMaxPrefixes:
		return "raise the prefix limit for this gateway at the other end, and clear the session there"
	case wire.SubShutdown:
		return "start the peer, or enable this neighbour at the other end"
	case wire.SubDeconfigured, wire.SubRejected:
		return "configure and enable this gateway as a neighbour at the other end"
	case wire.SubBFDDown:
		return "check the path, and that both ends run BFD (bgp.peer.bfd here)"
	case wire.SubReset, wire.SubReconfigured:
		return "" // the session comes back by itself
	}
	return fixInPeerLog
}

// lacksMVPN reports whether the session was meant to carry MCAST-VPN routes, and cannot.
func (s *Session) lacksMVPN() bool {
	return s.Ours.Families&wire.MVPNFamilies != 0 && s.Families&wire.MVPNFamilies == 0
}

// familyFault says why an established session is of no use, or returns nil.
func (s *Session) familyFault() error {
	const constraint = wire.Families(1 << wire.RTConstraint) // which carries no routes of its own
	ours, theirs := s.Ours.Families&^constraint, s.Theirs.Families&^constraint
	offer := cmp.Or(theirs.String(), "no family that we know")
	switch {
	case s.lacksMVPN():
		return &diagnosis.Fault{
			Cause: fmt.Sprintf("no MCAST-VPN family is agreed, so no source or join passes: we offer %v, and the peer offers %s", ours&wire.MVPNFamilies, offer),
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

// fixForOurAS is for a peer that expects another AS of us. In a confederation we have two.
func (s *Session) fixForOurAS() string {
	local, peerAS := s.peer.config.LocalAS, s.peer.config.PeerAS
	fix := fmt.Sprintf("the peer (AS %d) expects another AS than our %d, so set its remote AS for this gateway to %[2]d, or ", peerAS, s.Ours.ASN)
	switch {
	case local.Confederation.ID == 0 || peerAS == local.ASN:
		return fix + "correct bgp.asn"
	case local.IsExternal(peerAS):
		return fix + fmt.Sprintf("add %d to bgp.confederation_members if it is a member AS", peerAS)
	}
	return fix + fmt.Sprintf("take %d out of bgp.confederation_members if it is no member AS", peerAS)
}

// fixForTheirAS is for a peer whose AS is not the one in the config.
func (s *Session) fixForTheirAS() string {
	local := s.peer.config.LocalAS
	takesUsForOutsider := s.Theirs.ASN == local.Confederation.ID && local.IsOtherMember(s.peer.config.PeerAS)
	if takesUsForOutsider {
		return fmt.Sprintf("that is the confederation's identifier, so add our AS %d to the member ASes at the other end", local.ASN)
	}
	return fmt.Sprintf("set bgp.peer.asn = %d, or correct the AS at the other end", s.Theirs.ASN)
}
