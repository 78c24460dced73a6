package settings

import (
	"sagw/internal/config"
	"sagw/meshgroup"
)

// sources leaves the peers out.
func (b *builder) sources(c *config.VPN) meshgroup.Config {
	sources := meshgroup.Config{
		Groups:       meshgroup.Groups{RPs: each(c.RPs, rpOf), SSM: c.SSMGroups},
		MaxSources:   c.MaxSources,
		Limits:       each(c.Limits, limitOf),
		WarnPercent:  c.WarnPercent,
		EchoHoldTime: c.EchoHoldTime,
		SiteOfOrigin: c.SiteOfOrigin,
		Boundary:     b.filters.of(c.Boundary),
		ObserveOnly:  c.ObserveOnly,
		NextHop:      b.bgp.NextHop,

		OriginatorID:      c.MSDP.OriginatorID,
		In:                b.filters.of(c.MSDP.FilterIn),
		Out:               b.filters.of(c.MSDP.FilterOut),
		AdvertiseInterval: c.MSDP.AdvertiseInterval,
		HoldTime:          c.MSDP.SAHoldTime,

		NoMSDPToBGP:  !c.Convert.MSDPToBGP,
		NoBGPToMSDP:  !c.Convert.BGPToMSDP,
		FilterToBGP:  b.filters.of(c.Convert.FilterToBGP),
		FilterToMSDP: b.filters.of(c.Convert.FilterToMSDP),
		AllRoutes:    c.Convert.AllRoutes,
		MaxRoutes:    c.Convert.MaxRoutes,
		RouteRate:    c.Convert.RouteRate,
	}
	if c.PIM != nil {
		sources.RegisterHoldTime = c.PIM.RegisterHoldTime
	}
	return sources
}

func rpOf(rp config.RP) meshgroup.RP {
	return meshgroup.RP{Address: rp.Address, Groups: rp.Groups, Anycast: rp.AnycastMembers}
}

var allowances = map[config.Per]meshgroup.Per{
	config.PerLimit: meshgroup.PerLimit, config.PerSource: meshgroup.PerSource, config.PerGroup: meshgroup.PerGroup,
}

func limitOf(l config.Limit) meshgroup.Limit {
	return meshgroup.Limit{Sources: l.Sources, Groups: l.Groups, Per: allowances[l.Per], MaxSources: l.MaxSources}
}
