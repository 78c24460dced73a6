package settings

import (
	"cmp"

	"sagw/internal/config"
	"sagw/internal/host"
	"sagw/internal/mcast"
	"sagw/internal/vpn/tib"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
	"sagw/rpec"
)

var (
	selections = map[config.Selection]upstream.Selection{
		config.HighestPE: upstream.HighestPE, config.Hash: upstream.Hash, config.Installed: upstream.Installed,
	}
	fallbacks = map[config.Fallback]upstream.Fallback{
		config.Ignore: upstream.NoFallback, config.NextHop: upstream.NextHop, config.Recursive: upstream.Recursive,
	}
)

func (b *builder) upstream(c *config.VPN, imports []rpec.Community) upstream.Config {
	return upstream.Config{
		ASN:          cmp.Or(b.bgp.Confederation.ID, b.bgp.ASN), // the Source AS is the one that other ASes know
		Global:       c.GlobalTable,
		Targets:      imports,
		Selection:    selections[c.Upstream.Selection],
		Fallback:     fallbacks[c.Upstream.WithoutRouteImport],
		SiteOfOrigin: c.SiteOfOrigin,
		Local:        each(c.Upstream.Local, localRouteOf),
		KernelRoutes: c.Upstream.KernelRoutes,
		Interfaces:   c.Interfaces(),
	}
}

func localRouteOf(r config.LocalRoute) host.Route {
	return host.Route{Prefix: r.Prefix, Interface: r.Interface, NextHop: r.NextHop}
}

func (b *builder) joins(c *config.VPN, groups meshgroup.Groups) tib.Config {
	return tib.Config{
		ASN:           b.bgp.ASN,
		Confederation: b.bgp.Confederation,
		NextHop:       b.bgp.NextHop,
		Global:        c.GlobalTable,
		ObserveOnly:   c.ObserveOnly,
		Groups:        groups,
		NonSegmented:  c.Joins.NonSegmented,
		Static:        each(c.Joins.Static, staticJoinOf),
		MaxJoins:      c.Joins.MaxJoins,
		PruneDelay:    c.Joins.PruneDelay,
		WithdrawDelay: c.Joins.WithdrawDelay,
		SourceDelay:   c.Joins.SourceDelay,
		Rate:          c.Joins.Rate,
	}
}

func staticJoinOf(j config.StaticJoin) tib.Static {
	return tib.Static{Tree: mcast.TreeOf(mcast.SG{Source: j.Source, Group: j.Group}), Interface: j.Interface}
}
