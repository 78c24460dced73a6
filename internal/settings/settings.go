// Package settings turns a config into what the running parts consume.
package settings

import "sagw/internal/config"

// The settings. Package config still builds them.
type (
	Gateway      = config.Config
	BGP          = config.BGP
	VPN          = config.VPN
	Export       = config.Export
	MSDP         = config.MSDP
	MSDPLink     = config.MSDPLink
	ShutdownPeer = config.ShutdownPeer
	PIM          = config.PIM
	IGMP         = config.IGMP
)

// Load reads a config file.
func Load(path string) (*Gateway, error) { return config.Load(path) }

// Parse reads a config file's content, as config.Parse does.
func Parse(name string, data []byte) (*Gateway, error) { return config.Parse(name, data) }
