package gateway_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/pim"
)

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func expectAnswered(t *testing.T, m *machine, want ...netip.Addr) {
	t.Helper()
	got := m.stoppedSources()
	if !slices.Equal(got, want) {
		t.Errorf("Register-Stops were sent for %v, want %v", got, want)
	}
}

func TestPanicCostsOnePIMPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		start(t, m, blueConfig)

		m.register(source(1))
		m.reads <- func() pim.Packet { panic("a bug in the decoder") }
		m.register(source(2))

		expectAnswered(t, m, source(1), source(2))
	})
}

func (b *bench) sourceRoutes() int {
	routes, _ := b.Speaker().Routes(nil, 0, func(n *wire.NLRI) bool { return n.Group == group })
	return len(routes)
}

//rfc:4724 [4.1] After our restart, End-of-RIB waits until the routes are back
func TestEndOfRIBWaitsForRouteRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sources = 10
		m := newMachine()
		b := start(t, m, blueConfig+"convert.route_rate = 1")
		for n := range byte(sources) {
			m.register(source(n + 1))
		}

		pass(6 * time.Second) // twice end_of_rib_delay
		routes := b.sourceRoutes()
		if routes >= sources {
			t.Fatalf("%d routes are out, so none waits for the rate", routes)
		}
		if !b.Status().HoldsEndOfRIB {
			t.Errorf("End-of-RIB is sent with %d of %d routes out", routes, sources)
		}

		pass(5 * time.Second)
		routes = b.sourceRoutes()
		if routes != sources {
			t.Fatalf("%d routes are out, want %d", routes, sources)
		}
		if b.Status().HoldsEndOfRIB {
			t.Error("End-of-RIB is still held with all routes out")
		}
	})
}

func TestPIMSocketFailureIsNamedAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failure := errors.New("no raw socket to be had")
		m := newMachine()
		m.setListenError(failure)
		b := start(t, m, blueConfig)

		pass(5 * time.Second) // so that several retries fail too
		problems := b.problems()
		if !slices.Equal(problems, []string{failure.Error()}) {
			t.Errorf("the problems are %q, want only %q", problems, failure)
		}

		m.setListenError(nil)
		pass(time.Second)
		problems = b.problems()
		if len(problems) != 0 {
			t.Errorf("problems are left after a retry: %q", problems)
		}
		m.register(source(1))
		expectAnswered(t, m, source(1))
	})
}

func TestReloadOfASNChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMachine()
		b := start(t, m, blueConfig)
		m.register(source(1))
		vpns := slices.Clone(b.VPNs())
		want := b.Status()
		want.ReloadFailed = true
		want.ReloadsRefused = 1

		// The new name alone would be applied, and would replace the VPN.
		b.file = strings.NewReplacer("asn = 65000", "asn = 65001", "blue", "red").Replace(blueConfig)
		changes, _, err := b.Reload()
		synctest.Wait()

		namesTheKey := err != nil && strings.Contains(err.Error(), "bgp.asn: a change here needs a restart")
		if !namesTheKey {
			t.Errorf("the error is %v, want a refusal of bgp.asn", err)
		}
		if len(changes.Summary) != 0 {
			t.Errorf("changes are reported: %q", changes.Summary)
		}
		if b.Status() != want {
			t.Errorf("the status is %+v, want %+v", b.Status(), want)
		}
		if !slices.Equal(b.VPNs(), vpns) {
			t.Error("the VPNs were replaced")
		}
		if b.sourceRoutes() != 1 {
			t.Errorf("%d routes are out, want the one from before the reload", b.sourceRoutes())
		}
		m.register(source(2))
		expectAnswered(t, m, source(1), source(2))
	})
}
