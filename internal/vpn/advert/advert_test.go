package advert

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"sagw/internal/bgp/wire"
	"sagw/internal/mcast"
	"sagw/internal/settings"
	"sagw/internal/settings/settingstest"
	"sagw/internal/vpn/health"
	"sagw/internal/vpn/upstream"
	"sagw/meshgroup"
)

var (
	ip = netip.MustParseAddr

	start = time.Unix(1e9, 0)
	flow  = mcast.SG{Source: ip("10.1.0.1"), Group: ip("239.1.1.1")}
)

const announcing = "pim.interfaces = ['eth1']\nforwarding.vni = 7\n" +
	"upstream = { announce = true, local = [{ prefix = '10.1.0.0/16', interface = 'eth1' }] }\n"

// A table stands in for BGP's.
type table map[wire.NLRI]*wire.Attrs

func (b table) set(n *wire.NLRI, attrs *wire.Attrs) {
	b[*n] = attrs
	if attrs == nil {
		delete(b, *n)
	}
}

func (b table) expect(t *testing.T, when string, want ...string) {
	t.Helper()
	var got []string
	for n := range b {
		kind := n.Type.String()
		if n.Prefix.IsValid() {
			kind = "prefix"
		}
		got = append(got, fmt.Sprint(kind, " ", n.RD))
	}
	slices.Sort(got)
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("%s: %q, want %q", when, got, want)
	}
}

func TestSourceKeepsItsOldRDUntilBGPHasCarriedTheNewOne(t *testing.T) {
	c, routes := settingstest.VPN(t, ""), table{}
	sources := meshgroup.New(start, meshgroup.Config{RegisterHoldTime: time.Hour}, meshgroup.Hooks{})
	s := NewSources(c, sources)
	at := func(d time.Duration) table {
		s.Advance(start.Add(d))
		sources.Advance(start.Add(d))
		s.Next(start.Add(d), routes.set)
		return routes
	}
	sources.ReceiveRegister(start, flow, ip("10.0.1.2"), ip("10.0.9.1"), false)
	at(0).expect(t, "at first", "source_active 65000:1")

	s.Reconfigure(start, settingstest.VPNWithRD(t, "65000:2", ""))
	at(0).expect(t, "while the address routes go ahead", "source_active 65000:1")
	at(addressLead).expect(t, "after them", "source_active 65000:1", "source_active 65000:2")
	at(time.Minute).expect(t, "while BGP is down", "source_active 65000:1", "source_active 65000:2")
	s.SetBGPSynced(start.Add(time.Minute), true)
	at(time.Minute+rdOverlap).expect(t, "in the end", "source_active 65000:2")
	if _, hasTimer := s.Deadline(); hasTimer || len(s.oldRDs) > 0 {
		t.Error("the old RD is not forgotten")
	}
}

func newOwn(c *settings.VPN) *Own {
	routes := upstream.New(nil)
	routes.Configure(c.Upstream)
	return NewOwn(Surroundings{Health: &health.Health{}, Sources: meshgroup.New(start, c.Sources, meshgroup.Hooks{}), Upstream: routes, Queue: &Queue{}})
}

func TestOwnRoutesFollowTheHealth(t *testing.T) {
	c, routes := settingstest.VPN(t, announcing), table{}
	own := newOwn(c)
	with := func(h health.Health) table {
		*own.around.Health = h
		own.Announce(start, c)
		own.around.Queue.Drain(routes.set)
		return routes
	}
	with(health.Health{}).expect(t, "in health", "intra_as_ipmsi 65000:1", "prefix 65000:1")
	with(health.Health{Unreachable: []netip.Prefix{c.Upstream.Local[0].Prefix}}).expect(t, "without the way", "intra_as_ipmsi 65000:1")
	with(health.Health{CannotForward: true}).expect(t, "without the tunnel")
}

func TestRoutesOfTheLastRunAreRetractedAfterAFewAttempts(t *testing.T) {
	c, retracted := settingstest.VPN(t, announcing), table{}
	own := newOwn(c)
	own.around.Health.CannotForward = true
	own.Announce(start, c)
	own.NoteAttempt(start)
	at := func(d time.Duration) table {
		own.Advance(start.Add(d))
		own.TakeRetractions(retracted.set)
		return retracted
	}
	at(retractionDelay-time.Millisecond).expect(t, "before the delay")
	at(retractionDelay).expect(t, "after it", "intra_as_ipmsi 65000:1", "prefix 65000:1")
}

func TestAddressRouteIsReadAsItWasWritten(t *testing.T) {
	c := settingstest.VPN(t, "msdp = { local_address = '10.0.0.1', peer = [{ address = '10.0.0.2' }] }\n")
	routes := addressRoutes(c, []netip.Addr{ip("10.0.9.1")})
	if len(routes) != 1 || !IsAddressRoute(&routes[0].nlri.NLRI) || routes[0].nlri.Source != ip("10.0.0.1") {
		t.Fatalf("the routes are %+v", routes)
	}
	want := &meshgroup.GatewayUse{Peers: []netip.Addr{ip("10.0.0.2")}, KeepsRPs: true, RecentRPs: []netip.Addr{ip("10.0.9.1")}}
	if got := GatewayUseOf(c, routes[0].attrs); !reflect.DeepEqual(got, want) {
		t.Errorf("it says %+v", got)
	}
}
