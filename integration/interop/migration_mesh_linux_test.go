package interop

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"sagw/integration/lab"
)

const meshSites = 3

// A meshSite is a C-RP of the migration guide, with the host for its gateway.
type meshSite struct {
	number   int
	fromPage *strings.Replacer // turns the addresses of site 1 into this site's
	frr      *lab.FRR
	firstHop lab.DR
	sources  []lab.Flow

	host     lab.Host
	config   string
	gateway  *lab.Gateway
	listener *lab.Listener // a BGP peer of the gateway, and nil while that does not run
}

func (s *meshSite) loopback() netip.Addr { return lab.IP(s.fromPage.Replace("203.0.113.1")) }

func (s *meshSite) gatewayAddress() string { return s.fromPage.Replace("198.51.100.2") }

// A mesh is the network of the guide. It looks for faults whenever it waits.
type mesh struct {
	t     *testing.T
	sites []*meshSite
	known []lab.Flow // the sources that every C-RP has learned, and must keep
}

func startMesh(t *testing.T) *mesh {
	m, wan, core := &mesh{t: t}, lab.NewLAN(t), lab.NewLAN(t)
	for n := 1; n <= meshSites; n++ {
		m.sites = append(m.sites, startMeshSite(t, n, wan, core))
	}
	m.awaitSessions(meshSites - 1)
	return m
}

func startMeshSite(t *testing.T, n int, wan, core lab.LAN) *meshSite {
	second, third := n%meshSites+1, (n+1)%meshSites+1
	s := &meshSite{number: n, host: lab.NewHost(t), fromPage: strings.NewReplacer(
		"203.0.113.1", fmt.Sprint("203.0.113.", n), "203.0.113.2", fmt.Sprint("203.0.113.", second), "203.0.113.3", fmt.Sprint("203.0.113.", third),
		"198.51.100.", fmt.Sprintf("198.51.%d.", 99+n), `rd = "65000:1"`, fmt.Sprintf(`rd = "65000:%d"`, n),
	)}
	firstHop, router := lab.NewHost(t), lab.NewHost(t)
	lab.Link(t, firstHop, "eth0 "+firstHopAddress+"/24", router, "lan 10.1.0.1/24")
	lab.Link(t, router, s.fromPage.Replace("eth0 198.51.100.9/24"), s.host, "site "+s.gatewayAddress()+"/24")
	wan.Attach(t, router, fmt.Sprintf("wan 172.16.0.%d/24", n))
	core.Attach(t, s.host, fmt.Sprintf("core 192.0.2.%d/24", n))
	firstHop.Shell(t, "ip route add default via 10.1.0.1")
	s.host.Shell(t, s.fromPage.Replace("ip route add 203.0.113.1 via 198.51.100.9"))
	router.Shell(t, "ip addr add %v/32 dev lo; ip addr add 203.0.113.99/32 dev lo", s.loopback())
	for _, other := range []int{second, third} {
		router.Shell(t, "ip route add 203.0.113.%d via 172.16.0.%[1]d", other)
	}

	const otherLinks = "interface lan\n ip pim\ninterface wan\n ip pim\n"
	s.frr = lab.StartFRR(t, router, "pimd", otherLinks+quickFRRRetry+s.fromPage.Replace(lab.CodeBlocks(t, migrationPage, "frr")[0]))
	s.firstHop = lab.NewDR(t, firstHop, false)
	return s
}

// configureRouters enters the lines of site 1 on every C-RP, each of which should then have so many sessions.
func (m *mesh) configureRouters(lines string, sessions int) {
	for _, s := range m.sites {
		s.frr.Configure(s.fromPage.Replace(lines))
	}
	m.awaitSessions(sessions)
}

func (m *mesh) awaitSessions(n int) {
	for _, s := range m.sites {
		m.await(fmt.Sprintf("C-RP %d has %d sessions", s.number, n), func() bool {
			return strings.Count(s.frr.Show("show ip msdp peer"), "established") == n
		})
	}
}

// register starts one more source at a site, and keeps the earlier ones alive.
func (m *mesh) register(s *meshSite) lab.Flow {
	flow := lab.Flow{Source: lab.Camera.Source, Group: lab.IP(fmt.Sprintf("239.2.%d.%d", s.number, len(s.sources)+1))}
	s.sources = append(s.sources, flow)
	for _, source := range s.sources {
		registerWith(m.t, s.frr, s.firstHop, lab.IP("203.0.113.99"), source)
	}
	return flow
}

// startSources starts a source at each site, and waits until all C-RPs have it.
func (m *mesh) startSources() {
	for _, home := range m.sites {
		flow := m.register(home)
		for _, s := range m.sites {
			m.await(fmt.Sprintf("C-RP %d has the new source %v", s.number, flow), func() bool { return s.frr.RPOf(flow) != "" })
		}
		m.known = append(m.known, flow)
	}
}

// await is lab.Eventually with a watch for faults.
func (m *mesh) await(what string, holds func() bool) {
	m.t.Helper()
	m.awaitFor(lab.Patience, what, holds)
}

func (m *mesh) awaitFor(patience time.Duration, what string, holds func() bool) {
	m.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(250 * time.Millisecond) {
		m.expectNoFault()
		if time.Now().After(deadline) {
			m.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (m *mesh) expectNoFault() {
	m.t.Helper()
	for _, s := range m.sites {
		cache := s.frr.SACache()
		for _, flow := range m.known {
			if cache[flow] == "" {
				m.t.Fatalf("C-RP %d has lost %v", s.number, flow)
			}
		}
		if wrong := s.wrongRoutes(); len(wrong) > 0 {
			m.t.Fatalf("gateway %d has sent %+v", s.number, wrong)
		}
	}
}

// wrongRoutes returns all that the gateway has ever announced for another site or RP and, unless it observes, withdrawn.
func (s *meshSite) wrongRoutes() []lab.RouteEvent {
	if s.listener == nil {
		return nil
	}
	return slices.DeleteFunc(s.listener.Events(), func(e lab.RouteEvent) bool {
		if e.IsWithdrawn {
			return s.observes()
		}
		return e.RP == s.loopback() && slices.Contains(s.sources, e.Flow)
	})
}

func (s *meshSite) observes() bool { return strings.Contains(s.config, observeOnly) }

// announced returns the sources whose routes the listener holds now.
func (s *meshSite) announced() map[lab.Flow]bool {
	routes := map[lab.Flow]bool{}
	for _, e := range s.listener.Events() {
		routes[e.Flow] = true
		if e.IsWithdrawn {
			delete(routes, e.Flow)
		}
	}
	return routes
}

// awaitRoutes waits until each gateway announces all sources of its site or, if it observes, none.
func (m *mesh) awaitRoutes() {
	for _, s := range m.sites {
		want := len(s.sources)
		if s.observes() {
			want = 0
		}
		if s.listener != nil {
			m.await(fmt.Sprintf("gateway %d announces %d sources", s.number, want), func() bool { return len(s.announced()) == want })
		}
	}
	m.expectNoFault()
}

// awaitRefresh waits until each C-RP last heard of every remote source from a certain router. Its cache would outlast
// the test even if nobody fed it.
func (m *mesh) awaitRefresh(from func(home, here *meshSite) string) {
	for _, here := range m.sites {
		for _, home := range m.sites {
			rp := from(home, here)
			m.awaitFor(2*lab.Patience, fmt.Sprintf("C-RP %d has the sources of site %d from %s", here.number, home.number, rp), func() bool {
				cache := here.frr.SACache()
				return home == here || !slices.ContainsFunc(home.sources, func(flow lab.Flow) bool { return cache[flow] != rp })
			})
		}
	}
}
