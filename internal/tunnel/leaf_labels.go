package tunnel

import (
	"sagw/internal/bgp/wire"
	"sagw/mvpnsa"
)

const (
	reservedMPLSLabels = 16 // RFC 3032 section 2.1
	maxMPLSLabel       = 1<<20 - 1
	// leafBlock has a label for each VRF number, type of route and family.
	leafBlock      = 1 << 18
	firstLeafLabel = maxMPLSLabel + 1 - leafBlock
)

// LeafLabels gives each VRF of a root its own labels (RFC 7988 section 7.1). The outer source address tells the roots
// apart, so a label follows from the VRF's number and is the same in each run. They are the highest labels. The map has
// the stand-ins for those that the gateway's VPNs are configured with.
type LeafLabels map[uint32]uint32

// NewLeafLabels is false if there is no stand-in for one of the configured labels.
func NewLeafLabels(configured map[uint32]bool) (labels LeafLabels, ok bool) {
	for label := range configured {
		if label < firstLeafLabel {
			continue
		}
		standIn := label
		for configured[standIn] && standIn >= leafBlock {
			standIn -= leafBlock
		}
		if configured[standIn] || standIn < reservedMPLSLabels {
			return nil, false
		}
		if labels == nil {
			labels = LeafLabels{}
		}
		labels[label] = standIn
	}
	return labels, true
}

// For returns the label for the answer to an A-D route of the VRF with a number. Its inclusive tunnel has its own, which
// another VPN may take although it gets the same packets under its own label.
func (l LeafLabels) For(vrf uint16, route *wire.NLRI) uint32 {
	label := firstLeafLabel + 4*uint32(vrf)
	if route.Type == mvpnsa.SPMSI {
		label += 2
	}
	if route.Family == wire.MVPN6 {
		label++
	}
	standIn, isTaken := l[label]
	if isTaken {
		return standIn
	}
	return label
}
