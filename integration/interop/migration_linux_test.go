package interop

import (
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sagw/integration/lab"
	"sagw/internal/operator/api"
)

const (
	migrationPage = "docs/migration.md"
	observeOnly   = "observe_only = true"
	// shortestHold is just above the 60 s at which FRR repeats its SAs.
	shortestHold = 65 * time.Second
)

var (
	numberedStep = regexp.MustCompile(`(?m)^\d\. \*\*(.+?)\.?\*\*.*\n((?:(?:   .*)?\n)*)`)
	codeInStep   = regexp.MustCompile("(?s)```\\w+\n(.*?)```")
)

// A migrationStep is a numbered step of the page.
type migrationStep struct{ title, code string }

func migrationSteps(t *testing.T) (steps []migrationStep) {
	for _, match := range numberedStep.FindAllStringSubmatch(lab.ReadProjectFile(t, migrationPage), -1) {
		step := migrationStep{title: match[1]}
		if code := codeInStep.FindStringSubmatch(match[2]); code != nil {
			step.code = code[1]
		}
		steps = append(steps, step)
	}
	return steps
}

// migrationActions holds what a reader does at each step, by its title. The order and the configs are the page's.
var migrationActions = map[string]func(m *mesh, code string){
	"Start the gateways as observers":        (*mesh).startGateways,
	"Peer each C-RP with its gateway":        func(m *mesh, code string) { m.configureRouters(code, meshSites) },
	"Announce at all sites but one":          func(m *mesh, _ string) { m.edit(m.sites[1:], observeOnly, "# announces") },
	"Compare":                                func(m *mesh, _ string) { m.compare(m.sites[0]) },
	"Announce at the last site":              func(m *mesh, _ string) { m.edit(m.sites[:1], observeOnly, "# announces") },
	"Remove the mesh":                        func(m *mesh, code string) { m.configureRouters(code, 1) },
	"Wait until the mesh's SAs have expired": func(m *mesh, _ string) { m.awaitExpiry() },
	"Remove the filter":                      func(m *mesh, _ string) { m.edit(m.sites, "filter_to_bgp", "# filter_to_bgp") },
	"Put the filter back":                    func(m *mesh, _ string) { m.edit(m.sites, "# filter_to_bgp", "filter_to_bgp") },
	"Restore the mesh":                       func(m *mesh, code string) { m.configureRouters(code, meshSites) },
	"Observe again":                          func(m *mesh, _ string) { m.edit(m.sites, "# announces", observeOnly) },
	"Remove the gateway":                     (*mesh).removeGateways,
}

func (m *mesh) take(step migrationStep) {
	action, isKnown := migrationActions[step.title]
	if !isKnown {
		m.t.Fatalf("the test does not know the step %q", step.title)
	}
	m.t.Log(step.title)
	action(m, step.code)
}

// follow takes steps, and has new sources start after each.
func (m *mesh) follow(steps []migrationStep) {
	for _, step := range steps {
		m.take(step)
		m.startSources()
		m.awaitRoutes()
	}
}

func (m *mesh) startGateways(vpn string) {
	const listener = "[[bgp.peer]]\naddress = '127.0.0.2'\nasn = 65000\npassive = true\n"
	vpn = strings.Replace(vpn, "[vpn.msdp]", "[vpn.msdp]\nconnect_retry = 0.5\nsa_hold_time = '"+shortestHold.String()+"'", 1)
	for _, s := range m.sites {
		s.config = lab.CoreConfig(s.number, s.number%meshSites+1, (s.number+1)%meshSites+1) + listener + s.fromPage.Replace(vpn)
		s.gateway = lab.StartGateway(m.t, s.host, s.config)
		s.listener = lab.StartListener(m.t, s.host, lab.IP("127.0.0.2"), lab.Endpoint("127.0.0.1:179"))
	}
	for _, s := range m.sites {
		s.gateway.WaitUp(meshSites)
		lab.ExpectText(m.t, s.gateway.CLI("show", "vpns"), "observing")
	}
}

func (m *mesh) edit(sites []*meshSite, from, to string) {
	for _, s := range sites {
		if !strings.Contains(s.config, from) {
			m.t.Fatalf("the config of gateway %d has no %q", s.number, from)
		}
		s.config = strings.Replace(s.config, from, to, 1)
		s.gateway.Reload(s.config)
	}
}

func (m *mesh) compare(observer *meshSite) {
	m.await("only the observer's own sources are missing from BGP", func() bool {
		missing := slices.DeleteFunc(observer.gateway.Sources(""), func(s api.Source) bool { return s.Only != "msdp" })
		isRemote := func(s api.Source) bool { return s.RP != observer.loopback() }
		return len(missing) == len(observer.sources) && !slices.ContainsFunc(missing, isRemote)
	})
}

func (m *mesh) awaitExpiry() {
	for _, s := range m.sites {
		m.awaitFor(shortestHold+lab.Patience, "the mesh's SAs have expired", func() bool {
			return !strings.Contains(s.gateway.CLI("show", "sources"), "not to BGP: filter_to_bgp")
		})
	}
	m.awaitRefresh(func(_, here *meshSite) string { return here.gatewayAddress() })
}

func (m *mesh) removeGateways(lines string) {
	m.configureRouters(lines, meshSites-1)
	m.expectNoFault()
	for _, s := range m.sites {
		s.listener = nil
		s.gateway.Stop(syscall.SIGTERM)
	}
}

func TestMigrationGuideForwardsAndBack(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	steps := migrationSteps(t)
	if len(steps) != len(migrationActions) {
		t.Fatalf("the page has %d steps, want %d", len(steps), len(migrationActions))
	}
	m := startMesh(t)
	m.startSources()
	m.follow(steps)
	m.awaitRefresh(func(home, _ *meshSite) string { return home.loopback().String() })
	m.expectNoFault()
}

func indexOfStep(t *testing.T, steps []migrationStep, title string) int {
	i := slices.IndexFunc(steps, func(step migrationStep) bool { return step.title == title })
	if i < 0 {
		t.Fatalf("the page has no step %q", title)
	}
	return i
}

func (m *mesh) awaitWrongRoute() {
	lab.Eventually(m.t, "a gateway announces another site's source", func() bool {
		return slices.ContainsFunc(m.sites, func(s *meshSite) bool {
			return slices.ContainsFunc(s.wrongRoutes(), func(e lab.RouteEvent) bool { return !e.IsWithdrawn })
		})
	})
}

// The next three tests show that each of the page's warnings is needed, and that the watch would notice.

func TestMigrationLosesSourcesIfFRRPeersFromTheLink(t *testing.T) {
	t.Parallel()
	steps, m := migrationSteps(t), startMesh(t)
	m.startSources()
	home := m.sites[0]
	peering := steps[indexOfStep(t, steps, "Peer each C-RP with its gateway")]
	home.frr.Configure(strings.Replace(peering.code, "source 203.0.113.1", "source 198.51.100.9", 1))

	flow := m.register(home)
	lab.Throughout(t, 2*time.Second, "the other C-RPs discard the SA", func() bool {
		return m.sites[1].frr.RPOf(flow)+m.sites[2].frr.RPOf(flow) == ""
	})
}

func TestMigrationMakesFalseRoutesWithoutTheWait(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	steps, m := migrationSteps(t), startMesh(t)
	m.follow(steps[:indexOfStep(t, steps, "Wait until the mesh's SAs have expired")])
	m.take(steps[indexOfStep(t, steps, "Remove the filter")])
	m.awaitWrongRoute()
}

func TestMigrationMakesFalseRoutesIfTheMeshComesBeforeTheFilter(t *testing.T) {
	lab.Long(t)
	t.Parallel()
	steps, m := migrationSteps(t), startMesh(t)
	for _, step := range steps[:indexOfStep(t, steps, "Put the filter back")] {
		m.take(step) // with no source yet, there is nothing to wait for
	}
	m.startSources()
	m.awaitRoutes()

	for _, s := range m.sites {
		s.frr.Configure(s.fromPage.Replace(steps[indexOfStep(t, steps, "Restore the mesh")].code))
	}
	m.awaitWrongRoute()
}

func TestObserverListsDifferencesAndSendsNothing(t *testing.T) {
	p := lab.NewPlant(t)
	remoteRP := lab.IP("203.0.113.2")
	g := p.WithScriptedPE(p.VPN(1, observeOnly), lab.SARoutes(1, remoteRP, 10, lab.Flows(2, 2)...))
	p.CRP(1).AnnounceAs(remoteRP, lab.Flows(1, 2)...)
	g.WaitSources(3)
	lab.Eventually(t, "one source is known to both sides", func() bool { return g.VPN().OnlyBGP == 1 })

	lab.ExpectText(t, g.CLI("show", "differences"), `^blue +msdp +\(10.0.0.1,`, `^blue +bgp +\(10.0.0.3,`)
	lab.ExpectText(t, g.CLI("show", "vpns"), "observing.*1 only in MSDP, 1 only in BGP")
	for _, peer := range g.Peers("") {
		if peer.RoutesSent != 0 || peer.Sent["source_active"] != 0 {
			t.Errorf("an observer has announced something: %+v", peer)
		}
	}
}
