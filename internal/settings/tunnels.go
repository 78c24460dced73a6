package settings

import (
	"hash/crc32"

	"sagw/internal/config"
	"sagw/internal/private"
	"sagw/internal/probe"
	"sagw/internal/tunnel"
	"sagw/internal/vpn/pmsi"
)

func (b *builder) tunnel(c *config.VPN) *tunnel.Config {
	if c.Forwarding == nil {
		return nil
	}
	t := c.Forwarding.Tunnel
	t.RestartTime = b.bgp.RestartTime
	return &t
}

// A ready-made tunnel neither follows Leaf routes nor names its VPN in its packets.
func isReadyMade(c *config.VPN) bool { return c.Forwarding != nil && c.Forwarding.Tunnel.Device != "" }

func takesLeaves(c *config.VPN) bool {
	forwards := c.Forwarding != nil && !c.ObserveOnly
	return forwards && c.Forwarding.Tunnel.Kind.Replicates() && !isReadyMade(c)
}

// selective takes the VPN's policies and tunnel from v.
func (b *builder) selective(c *config.VPN, v *VPN) pmsi.Config {
	s := pmsi.Config{MaxRoutes: c.Joins.MaxJoins, NextHop: b.bgp.NextHop}
	if c.AnnounceMembership && !isReadyMade(c) {
		_, number, _ := v.Export.RouteImport.RouteImport()
		s.Marks = private.VRFMarks(number, v.Export.Communities, v.Import.Targets)
	}
	if c.Forwarding == nil {
		return s
	}

	s.Groups = c.Forwarding.SelectiveGroups
	s.SwitchDelay = c.Forwarding.SwitchDelay
	s.ParentContinues = c.Forwarding.ParentContinues
	if c.GivesLeafLabels() {
		s.LeafLabels = b.leafLabels
	}
	if c.ObserveOnly {
		return s
	}

	s.Tunnel = v.Forwarding
	s.Originates = c.Forwarding.Selective
	s.RD = c.RD
	s.Communities = v.Export.Communities
	s.CrossesASes = c.Joins.NonSegmented
	s.SSM.SSM = c.SSMGroups
	s.ProbeInterval = c.Forwarding.ProbeInterval
	if c.Forwarding.Probes {
		// It follows from the name, so it stays the same across restarts and changes of RD (RFC 8562 section 5.7).
		s.Probes = probe.Session{Source: v.Forwarding.Local, Discriminator: max(1, crc32.ChecksumIEEE([]byte(c.Name)))}
	}
	return s
}
