package inspect

import (
	"errors"
	"fmt"
	"net/netip"

	"sagw/internal/drop"
	"sagw/internal/vpn/journal"
)

// Rejected returns the latest rejections: those of whole messages and then those of sources, each oldest first.
func (v *View) Rejected() []journal.Record {
	return v.withDetails(v.vpn.Journal.Rejected())
}

// withDetails adds what the VPN would take in place of what it rejected. That is worked out only when somebody asks,
// since a rejected SA comes again every minute.
func (v *View) withDetails(records []journal.Record) []journal.Record {
	for i := range records {
		r := &records[i]
		switch r.Reason {
		case drop.RPFFailure:
			r.Detail = v.believedPeer(r.Peer, r.RP)
		case drop.NotOurRP:
			r.Detail = v.registeredRP(r.Group)
		default:
		}
	}
	return records
}

func (v *View) registeredRP(group netip.Addr) error {
	if v.Config().PIM == nil {
		return errors.New("the VPN has no [vpn.pim], so it is the RP of no group")
	}
	return v.vpn.RPs.Correction(group)
}

func (v *View) believedPeer(sender, rp netip.Addr) error {
	believed, ground := v.vpn.Sources.RPFPeer(sender, rp)
	if !believed.IsValid() {
		return fmt.Errorf("no peer would be believed for RP %v", rp)
	}
	return fmt.Errorf("peer %v would be believed for RP %v (%s)", believed, rp, ground)
}
