package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"sagw/integration/lab"
)

const (
	clients         = 200
	routesPerUpdate = 200 // which share a route target of their own
)

var coreAt = netip.MustParseAddrPort("192.0.2.1:179")

func clientAt(n int) netip.Addr { return nthAddress(ip("192.0.3.0"), 1+n) }

// newCore returns a host for a router, on one subnet with the addresses of its peers and with the routes' next hop.
func newCore(s *scope, peers int) (router, others lab.Host) {
	router, others = lab.NewHost(s), lab.NewHost(s)
	end := "core"
	for n := range peers {
		end += fmt.Sprintf(" %v/23", clientAt(n))
	}
	lab.Link(s, router, "core 192.0.2.1/23", others, end)
	return router, others
}

// A routeKind is what the clients of a reflector send.
type routeKind struct {
	size   int
	update func(vpn int, flows []lab.Flow) []byte
}

var (
	sourceActives = routeKind{sourceRouteSize, func(vpn int, flows []lab.Flow) []byte {
		return lab.SARoutes(vpn, remoteRP, routesPerUpdate, flows...)
	}}
	vpnPrefixes = routeKind{vpnHostSize, func(vpn int, flows []lab.Flow) []byte {
		var nlri []byte
		for _, f := range flows {
			nlri = slices.Concat(nlri, []byte{24 + 64 + 32, 0, 1, 1}, lab.Number(0, vpn), f.Source.AsSlice())
		}
		return lab.Update(128, nlri, lab.Number(2, vpn))
	}}
)

// inputs returns each client's share of the routes.
func (k routeKind) inputs(routes int) [][]byte {
	inputs := make([][]byte, clients)
	for first := 0; first < routes; first += routesPerUpdate {
		n := first / routesPerUpdate
		inputs[n%clients] = append(inputs[n%clients], k.update(1+n, lab.Flows(first, routesPerUpdate))...)
	}
	return inputs
}

// timeExchange has all clients write at once, and measures until each has read what it waits for.
func timeExchange(s *scope, conns []*lab.Conn, inputs [][]byte, await func(*lab.Conn) error) time.Duration {
	failures := make([]error, len(conns))
	var readers sync.WaitGroup
	began := time.Now()
	for i, c := range conns {
		_ = c.SetDeadline(began.Add(patience))
		go func() { _, _ = c.Write(inputs[i]) }() // if it fails, so does the wait
		readers.Go(func() { failures[i] = await(c) })
	}
	readers.Wait()
	took := time.Since(began)
	lab.Check(s, errors.Join(failures...))
	return took
}

// A reflectorMake starts a reflector, and returns a function that waits for its clients to be up.
type reflectorMake func(s *scope, router lab.Host) (p *lab.Process, awaitClients func())

func forEachClient(format string) string {
	var text strings.Builder
	for n := range clients {
		fmt.Fprintf(&text, format, clientAt(n))
	}
	return text.String()
}

func startOurReflector(s *scope, router lab.Host) (*lab.Process, func()) {
	g := lab.StartGateway(s, router, "[bgp]\nasn = 65000\nrouter_id = '192.0.2.1'\nend_of_rib_delay = 0\n"+
		forEachClient("[[bgp.peer]]\naddress = '%v'\nasn = 65000\npassive = true\nroute_reflector_client = true\n"))
	return g.Process, func() { g.WaitUp(clients) }
}

const birdCore = `router id 192.0.2.1;
ipv4 table master4;
ipv4 table connected;
vpn4 table reflected;
protocol device {}
protocol direct { ipv4 { table connected; }; }
`

func startBIRDReflector(s *scope, router lab.Host) (*lab.Process, func()) {
	bird := lab.StartBIRD(s, router, birdCore+
		"template bgp spoke { local 192.0.2.1 as 65000; passive; rr client; vpn4 mpls { import all; export all; igp table connected; }; }\n"+
		forEachClient("protocol bgp from spoke { neighbor %v as 65000; }\n"))
	return bird.Process, func() {
		lab.Eventually(s, "BIRD's clients are up", func() bool { return strings.Count(bird.Command("show protocols"), "Established") == clients })
	}
}

func startFRRReflector(s *scope, router lab.Host) (*lab.Process, func()) {
	frr := lab.StartFRR(s, router, "bgpd", `router bgp 65000
 bgp router-id 192.0.2.1
 no bgp default ipv4-unicast
 neighbor members peer-group
 neighbor members remote-as 65000
 neighbor members passive
`+forEachClient(" neighbor %v peer-group members\n")+` address-family ipv4 vpn
  neighbor members activate
  neighbor members route-reflector-client
`)
	frr.WaitFor("show bgp ipv4 vpn summary", clientAt(clients-1).String())
	return frr.Process, func() {
		lab.Eventually(s, "FRR's clients are up", func() bool {
			return strings.Count(frr.Show("show bgp ipv4 vpn summary json"), `"Established"`) == clients
		})
		time.Sleep(15 * time.Second) // it gathers new peers into one update group for some seconds
	}
}

// A reflection is the time until every client has every other's routes, and the reflector's memory at its peak.
type reflection struct {
	took time.Duration
	peak int
}

func (r reflection) String() string {
	return fmt.Sprintf("%s and %s MB", show(r.took), thousands(r.peak/1e6))
}

func reflect(s *scope, start reflectorMake, kind routeKind, routes int) reflection {
	return once(s, func(s *scope) (result reflection) {
		router, others := newCore(s, clients)
		p, awaitClients := start(s, router)
		var conns []*lab.Conn
		for n := range clients {
			conns = append(conns, lab.DialBGP(s, others, clientAt(n), coreAt, 0))
		}
		awaitClients()

		result.took = timeExchange(s, conns, kind.inputs(routes), func(c *lab.Conn) error { return awaitRoutes(c, routes-routes/clients, kind.size) })
		_, result.peak = p.Resident()
		return result
	})
}

func reflector(s *scope, r *report) {
	floor := once(s, timeFanOut)
	ours := reflect(s, startOurReflector, sourceActives, million)
	r.add(row{
		work:     "Reflect 1,000,000 Source Active routes among 200 clients",
		measured: fmt.Sprintf("%v; a loop that only copies the bytes takes %s", ours, show(floor)),
		growth: growth(s, million, ours.took, func(s *scope, routes int) time.Duration {
			return reflect(s, startOurReflector, sourceActives, routes).took
		}),
	})
}

func rivalReflectors(s *scope, r *report) {
	ours := reflect(s, startOurReflector, vpnPrefixes, million)
	frr := reflect(s, startFRRReflector, vpnPrefixes, million)
	bird := reflect(s, startBIRDReflector, vpnPrefixes, million)
	r.add(row{
		work:     "Reflect 1,000,000 VPN-IPv4 routes among 200 clients",
		measured: fmt.Sprintf("%v; BIRD takes %v; FRR takes %v", ours, bird, frr),
		target:   "the fastest", met: ours.took < min(bird.took, frr.took),
	})
}

func timeFanOut(s *scope) time.Duration {
	_, addr := startChild(s, lab.Loopback, fanOutRole)
	var conns []*lab.Conn
	for range clients {
		conns = append(conns, lab.Dial(s, lab.Loopback, netip.Addr{}, addr))
	}
	inputs := sourceActives.inputs(million)
	return timeExchange(s, conns, inputs, func(c *lab.Conn) error { return awaitBytes(c, (clients-1)*len(inputs[0]), make([]byte, 64<<10)) })
}

func fanOutLoop(accept func() net.Conn) {
	var conns []net.Conn
	for range clients {
		conns = append(conns, accept())
	}
	var copiers sync.WaitGroup
	for _, in := range conns {
		copiers.Go(func() { copyToOthers(in, conns) })
	}
	copiers.Wait()
}

func copyToOthers(in net.Conn, all []net.Conn) {
	b := make([]byte, 64<<10)
	for {
		n, err := in.Read(b)
		if err != nil {
			return
		}
		for _, out := range all {
			if out != in {
				_, _ = out.Write(b[:n]) // an error shows in that client's wait
			}
		}
	}
}
