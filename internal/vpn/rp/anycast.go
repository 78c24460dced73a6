package rp

import (
	"net/netip"

	"sagw/pim"
)

// The members of an Anycast-RP set that are not MSDP peers learn of remote sources by Null-Register (RFC 4610 section 5.1).

func (r *Registrar) membersWithoutMSDP(yield func(netip.Addr) bool) {
	for i := range r.config.Sources.RPs {
		for _, member := range r.config.Sources.RPs[i].Anycast {
			if !r.around.MSDP.Has(member) && !yield(member) {
				return
			}
		}
	}
}

// OwesMembers reports whether TellMembers has work.
func (r *Registrar) OwesMembers() bool {
	for member := range r.membersWithoutMSDP {
		if r.around.Sources.Pending(member) {
			return true
		}
	}
	return false
}

// TellMembers sends each member one batch of the Null-Registers that are due to it.
func (r *Registrar) TellMembers() {
	for member := range r.membersWithoutMSDP {
		for _, sa := range r.around.Sources.NextSAs(nil, member) {
			r.around.PIM.Send(pim.Packet{
				Source:      r.config.PIM.RPs[sa.RP].Self,
				Destination: member,
				Message:     &pim.Register{Null: true, Source: sa.Source, Group: sa.Group},
			})
		}
	}
}
