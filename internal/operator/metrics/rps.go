package metrics

import "sagw/internal/operator/api"

var (
	rpMappings = define(gauge, "rp_mappings", "Mappings of a range of groups to an RP.", "vpn", "origin")
	rpChanges  = define(counter, "rp_mapping_changes_total", "Changes of the mapping of groups to RPs.", "vpn")
	bsrs       = define(gauge, "bsrs_elected", "Scope zones that have an elected BSR.", "vpn")
)

func (s sink) rps(v *api.VPN) {
	putEach(s, rpMappings, v.RPMappings, v.Name)
	put(s, rpChanges, v.RPChanges, v.Name)
	put(s, bsrs, v.BSRs, v.Name)
}
