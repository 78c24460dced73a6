package vpn

import (
	"net/netip"
	"time"

	"sagw/meshgroup"
	"sagw/msdp"
)

// SetMSDPPeerUp records whether the session with a peer is established.
func (v *VPN) SetMSDPPeerUp(now time.Time, peer netip.Addr, up bool) {
	v.now = now
	v.sources.SetPeerUp(peer, up)
	if up {
		v.msdpSince[peer] = now
	} else {
		delete(v.msdpSince, peer)
		delete(v.firstPackets.toPeers, peer)
	}
}

// ReceiveSA takes a Source-Active message.
func (v *VPN) ReceiveSA(now time.Time, peer netip.Addr, sa *msdp.SourceActive) {
	v.now = now
	v.sources.ReceiveSA(now, peer, sa)
}

// HasSAs reports whether NextSAs or TakeData has work for a peer.
func (v *VPN) HasSAs(peer netip.Addr) bool {
	return v.sources.Pending(peer) || len(v.firstPackets.toPeers[peer]) > 0
}

// NextSAs appends one batch of what is due to a peer, with the entries of each RP side by side.
func (v *VPN) NextSAs(now time.Time, sas []meshgroup.SA, peer netip.Addr) []meshgroup.SA {
	v.now = now
	return v.sources.NextSAs(sas, peer)
}
