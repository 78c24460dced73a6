package main

import (
	"fmt"
	"io"
	"net/netip"
	"time"

	"sagw/integration/lab"
)

var (
	ip         = netip.MustParseAddr
	crpAddress = ip("127.0.0.2")
	bgpPeer    = ip("127.0.0.3")
	remoteRP   = ip("10.255.0.1")
	bgpAt      = netip.MustParseAddrPort("127.77.0.1:1179")
)

const (
	// patience is for the slowest transfer, which is another make's.
	patience  = 10 * time.Minute
	noRefresh = "advertise_interval = 3000\nsa_hold_time = 3600\nhold_time = 3600"
)

const speaker = `[bgp]
asn = 65000
router_id = "192.0.2.1"
listen = "127.77.0.1:1179"
end_of_rib_delay = 0
peer = [
  { address = "127.0.0.3", asn = 65000, passive = true, max_routes = 100000000 },
  { address = "127.0.0.4", asn = 65000, passive = true },
  { address = "127.0.0.5", asn = 65000, passive = true },
]
`

func msdpAt(vpn int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 78, byte(vpn >> 8), byte(vpn)}), 1639)
}

// vpnConfig returns VPN number n, with more lines for the VPN and for its MSDP.
func vpnConfig(n int, more, msdp string) string {
	return fmt.Sprintf("[[vpn]]\nname = 'v%d'\nrd = '65001:%[1]d'\nroute_targets = '65000:%[1]d'\nmax_sources = 100000000\n%s\n"+
		"[vpn.msdp]\nlocal_address = '%v'\nport = 1639\n%s\npeer = [{ address = '%v' }]\n", n, more, msdpAt(n).Addr(), msdp, crpAddress)
}

// A rig is a gateway with a BGP peer, and the MSDP peer of its first VPN.
type rig struct {
	*lab.Gateway
	s         *scope
	host      lab.Host
	msdp, bgp *lab.Conn
}

func newRig(s *scope, vpns string) *rig { return newRigOn(s, lab.Loopback, vpns) }

func newRigOn(s *scope, host lab.Host, vpns string) *rig {
	r := &rig{Gateway: lab.StartGateway(s, host, speaker+vpns), s: s, host: host}
	r.msdp = r.dialMSDP(1)
	r.bgp = lab.DialBGP(s, host, bgpPeer, bgpAt, 0, ipv4Unicast...)
	r.WaitUp(2)
	return r
}

func (r *rig) dialMSDP(vpn int) *lab.Conn {
	return lab.Dial(r.s, r.host, crpAddress, msdpAt(vpn))
}

func awaitSAs(c *lab.Conn, n int) error {
	for n > 0 {
		message, err := c.ReadMSDP()
		if err != nil {
			return err
		}
		n -= lab.CountSAs(message)
	}
	return nil
}

// awaitRoutes reads until n routes of a size have been announced or withdrawn.
func awaitRoutes(c *lab.Conn, n, size int) error {
	for n > 0 {
		message, err := c.ReadBGP()
		if err != nil {
			return err
		}
		n -= routeBytes(message) / size
	}
	return nil
}

// timeTransfer measures from the first byte written to the last byte read.
func timeTransfer(s *scope, in *lab.Conn, input []byte, await func() error) time.Duration {
	done := make(chan error, 1)
	began := time.Now()
	go func() { _, _ = in.Write(input) }() // if it fails, so does the wait
	go func() { done <- await() }()
	select {
	case err := <-done:
		lab.Check(s, err)
	case <-time.After(patience):
		s.Fatalf("the output did not all arrive")
	}
	return time.Since(began)
}

// A direction is one way through the gateway.
type direction struct {
	name, single string
	perMessage   int
	input        func(perMessage int, flows ...lab.Flow) []byte
	ends         func(*rig) (in *lab.Conn, await func(n int) error)
}

// stream returns the messages for a number of sources.
func (d direction) stream(perMessage, sources int) []byte {
	return forFlows(sources, func(flows []lab.Flow) []byte { return d.input(perMessage, flows...) })
}

var (
	directions = []direction{toBGP, toMSDP}

	toBGP = direction{
		"MSDP to BGP", "one entry per SA message", 120,
		func(perMessage int, flows ...lab.Flow) []byte { return lab.SAs(crpAddress, perMessage, flows...) },
		func(r *rig) (*lab.Conn, func(int) error) {
			return r.msdp, func(n int) error { return awaitRoutes(r.bgp, n, sourceRouteSize) }
		},
	}
	toMSDP = direction{
		"BGP to MSDP", "one route per UPDATE", 200,
		func(perMessage int, flows ...lab.Flow) []byte { return lab.SARoutes(1, remoteRP, perMessage, flows...) },
		func(r *rig) (*lab.Conn, func(int) error) {
			return r.bgp, func(n int) error { return awaitSAs(r.msdp, n) }
		},
	}
)

func (r *rig) convert(d direction, input []byte, sources int) time.Duration {
	in, await := d.ends(r)
	return timeTransfer(r.s, in, input, func() error { return await(sources) })
}

func (r *rig) fill(d direction, sources int) {
	r.convert(d, d.stream(d.perMessage, sources), sources)
}

// settledMemory waits for the gateway to give back what a burst has left, which it looks into every two seconds.
func settledMemory(g *lab.Gateway) (now, peak int) {
	time.Sleep(6 * time.Second)
	return g.Resident()
}

// processorTime returns what the gateway spends on some work, and on whatever goes on in the background after it.
func (r *rig) processorTime(work func()) time.Duration {
	before := r.idle()
	work()
	return r.idle() - before
}

// idle waits until the gateway has nothing to do, and returns its processor time so far.
func (r *rig) idle() time.Duration {
	const pause = 50 * time.Millisecond
	for {
		before := r.CPU()
		time.Sleep(pause)
		after := r.CPU()
		if after-before < pause/50 {
			return after
		}
	}
}

// discard reads a connection until it ends.
func discard(c *lab.Conn) { _, _ = io.Copy(io.Discard, c) }
