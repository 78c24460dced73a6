package readymade

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"sagw/internal/forwarding/carrier"
	"sagw/internal/forwarding/carrier/carriertest"
	"sagw/internal/forwarding/kerneltest"
	"sagw/internal/host"
	"sagw/internal/tunnel"
)

func TestTheDeviceIsOnlyWatched(t *testing.T) {
	g := carriertest.NewGateway(t, Kind)
	config, vrf := tunnel.Config{Device: "gre1"}, g.Core().AddVRF("blue", 10)
	_, err := g.TryOpen(config, "", vrf)
	kerneltest.ExpectProblem(t, err, "it does not exist")

	ifIndex := g.Core().AddLink("gre1")
	link := g.Core().Link("gre1")
	c, err := g.TryOpen(config, "", vrf)
	kerneltest.Check(t, err)
	kerneltest.ExpectProblem(t, c.Repair(), "it is not in the VPN's VRF")
	link.MasterIndex = vrf.Index
	kerneltest.Check(t, c.Repair())
	outside, err := g.TryOpen(config, "", host.Link{})
	kerneltest.Check(t, err)
	kerneltest.ExpectProblem(t, outside.Repair(), "it is in a VRF, bridge or bond, and the VPN is not")
	link.RawFlags = unix.IFF_UP
	kerneltest.ExpectProblem(t, c.Repair(), "it has no carrier")
	link.RawFlags = 0
	kerneltest.ExpectProblem(t, c.Repair(), "it is down")

	wasIntact := c.Intact()
	link.Name = "gre2"
	if c.Index() != ifIndex || !wasIntact || c.Intact() {
		t.Errorf("index %d; intact before it was renamed: %t, and after: %t", c.Index(), wasIntact, c.Intact())
	}

	_, err = c.SetImports(nil)
	kerneltest.Check(t, errors.Join(err, c.SetMembers(tunnel.Members{}), c.SetFlow(carriertest.Flow4, carrier.Legs{IsInclusive: true}), c.RemoveStale()))
	g.Remove(c)
	kerneltest.Expect(t, "the changes", g.Changes())
}
