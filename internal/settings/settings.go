// Package settings turns a config's plain values into what the running parts consume. It checks nothing and has no
// defaults: both belong to package config.
package settings

import (
	"log/slog"
	"net/netip"

	"sagw/internal/config"
	"sagw/internal/tunnel"
)

// Gateway holds the settings of a whole gateway.
type Gateway struct {
	BGP           BGP
	HTTP          config.Endpoint[netip.AddrPort]
	HTTPHostNames []string // in lower case, and without a final dot
	Control       config.Endpoint[string]
	LogLevel      slog.Level
	LogJSON       bool
	VPNs          []*VPN

	Warnings  []config.Problem
	Inputs    []config.Input // the main file first
	Effective *config.Effective
}

// Load reads a config file, as config.Load does.
func Load(path string) (*Gateway, error) {
	c, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	return gatewayOf(c), nil
}

// Parse reads a config file's content, as config.Parse does.
func Parse(name string, data []byte) (*Gateway, error) {
	c, err := config.Parse(name, data)
	if err != nil {
		return nil, err
	}
	return gatewayOf(c), nil
}

// A builder holds what the settings of all VPNs have in common.
type builder struct {
	bgp        *BGP
	leafLabels tunnel.LeafLabels
	filters    filters
}

func gatewayOf(c *config.Config) *Gateway {
	g := &Gateway{
		BGP:           bgpOf(&c.BGP),
		HTTP:          c.HTTP,
		HTTPHostNames: c.HTTPHostNames,
		Control:       c.Control,
		LogLevel:      c.LogLevel,
		LogJSON:       c.LogJSON,
		Warnings:      c.Warnings,
		Inputs:        c.Inputs,
		Effective:     c.Effective,
	}
	leafLabels, _ := tunnel.NewLeafLabels(c.TakenLabels()) // config has checked that there is room
	b := builder{bgp: &g.BGP, leafLabels: leafLabels, filters: filters{}}
	g.VPNs = each(c.VPNs, b.vpn)
	return g
}

// each converts a list. It returns nil for an empty one.
func each[From, To any](items []From, convert func(From) To) []To {
	if len(items) == 0 {
		return nil
	}
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
