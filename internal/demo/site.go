package demo

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"time"

	"sagw/internal/daemon"
	"sagw/internal/gateway"
	"sagw/internal/settings"
)

// Real networks refresh every minute; nobody wants to watch that.
const (
	advertiseInterval = 500 * time.Millisecond
	holdTime          = 2 * time.Second
)

const configTemplate = `
[bgp]
asn = 65000
router_id = "192.0.2.%[1]d"
listen = "127.0.0.1:0"

[[bgp.peer]]
address = "127.0.0.1"
asn = 65000
%[2]s

[http]
listen = "127.0.0.1:0"

[control]
socket = %[3]q

[[vpn]]
name = "blue"
rd = "65000:%[1]d"
route_targets = "65000:100"
%[4]s

[vpn.msdp]
local_address = "127.0.0.1"
advertise_interval = %[5]q
sa_hold_time = %[6]q

[[vpn.msdp.peer]]
address = "127.0.0.2"
`

// sourceSite is the part of the VPN that draws the joins for the camera, and passes them on to the site's router.
var sourceSite = fmt.Sprintf(`
pim.interfaces = [%q]
upstream = { announce = true, local = [{ prefix = "10.1.0.0/16", via = "%v" }] }
`, siteInterface, routerAddress)

// A site is a real gateway and its C-RP.
type demoSite struct {
	*daemon.Service
	rp     *crp
	socket string
}

// startSite starts site number n, with some lines for its BGP peer and for its VPN.
func startSite(ctx context.Context, tasks *sync.WaitGroup, dir, version string, n int, peer, vpn string) (*demoSite, error) {
	rp, err := startCRP(ctx, tasks, netip.AddrFrom4([4]byte{10, byte(n), 0, 1}))
	if err != nil {
		return nil, err
	}
	s := &demoSite{rp: rp, socket: filepath.Join(dir, fmt.Sprintf("%c.sock", 'a'+n-1))}
	load := func() (*settings.Gateway, error) {
		c, err := settings.Parse("demo", fmt.Appendf(nil, configTemplate, n, peer, s.socket, vpn, advertiseInterval, holdTime))
		if err == nil {
			// 127.0.0.1 is the only loopback address that every system has, but a config file may not peer with itself.
			v := c.VPNs[0]
			v.MSDP.Links[0].Remote, v.Sources.Peers[0].Address = rp.endpoint(), rp.endpoint().Addr()
		}
		return c, err
	}
	c, err := load()
	if err != nil {
		return nil, err
	}
	s.Service, err = daemon.Start(c, version, gateway.Options{
		System: withSiteLink(), Log: slog.New(slog.DiscardHandler), LogLevel: new(slog.LevelVar), Load: load,
	})
	return s, err
}
