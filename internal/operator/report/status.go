package report

import (
	"sagw/internal/operator/api"
)

// Status returns the state of the gateway as a whole.
func (b *Backend) Status() api.Status {
	s := b.gateway.Status()
	drops, routes := b.gateway.Speaker().Drops()
	return api.Status{
		Version: b.version, RouterID: s.RouterID, ASN: s.ASN, Started: s.Started, Ready: s.Ready,
		HoldsEndOfRIB: s.HoldsEndOfRIB, Routes: routes, Drops: byReason(drops[:]),
		ReloadsApplied: s.ReloadsApplied, ReloadsRefused: s.ReloadsRefused, ReloadFailed: s.ReloadFailed,
		Confederation: b.gateway.Config().BGP.Confederation.ID, Border: b.border(),
	}
}
